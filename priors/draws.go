package priors

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
)

// Recentre returns the value prior p with its mean at fit, within the limits, and its standard deviation factor times
// the root mean square distance of the draws from that mean. With an Eta the distance is between logarithms, and the
// result is in the variable's own units.
//
// A constant prior is returned as it is. A uniform prior, and one whose draws show no spread, keep their Std.
func (p Prior) Recentre(fit float64, draws []float64, factor float64) Prior {
	if p.IsConstant() {
		return p
	}
	mean, sum := p.Clamp(fit), 0.0
	for _, y := range draws {
		distance := y - mean
		if p.Eta != nil {
			distance = math.Log((max(y, -*p.Eta/5) + *p.Eta) / (mean + *p.Eta))
		}
		sum += distance * distance
	}
	std := math.Sqrt(sum / float64(len(draws)))
	if p.Eta != nil {
		std = (mean + *p.Eta) * math.Expm1(std)
	}
	return p.with(mean, factor*std)
}

// Estimate returns p with the mean and standard deviation that suit the draws: by maximum likelihood for the Gaussian,
// Laplace and Student densities, censored or not, and as the draws' own moments for the others. The mean is then
// moved within the limits.
//
// A constant prior is returned as it is. A uniform prior, and one whose draws show no spread, keep their Std.
func (p Prior) Estimate(draws []float64) Prior {
	if p.IsConstant() || len(draws) == 0 {
		return p
	}
	mean, std := stat.PopMeanStdDev(draws, nil)
	switch p.Density {
	case Laplace, CenLaplace:
		mean, std = fitLaplace(draws)
	case Students:
		mean, std = fitStudents(draws, p.Nu, mean, std)
	}
	if slices.Min(draws) == slices.Max(draws) { // rounding can leave them a spread
		std = 0
	}
	return p.with(p.Clamp(mean), std)
}

// Difference returns the quantity that p, as a difference prior, describes for two neighbouring values: their
// difference, or under a log density that of their logarithms.
func (p Prior) Difference(from, to float64) float64 {
	if p.Density.IsLog() {
		return math.Log((to + *p.Eta) / (from + *p.Eta))
	}
	return to - from
}

// with keeps the old mean or standard deviation where the new one is not legal.
func (p Prior) with(mean, std float64) Prior {
	if finite(mean) {
		p.Mean = mean
	}
	if p.Density != Uniform && std > 0 && finite(std) {
		p.Std = std
	}
	return p
}

func fitLaplace(draws []float64) (median, std float64) {
	sorted := slices.Sorted(slices.Values(draws))
	n := len(sorted)
	median = (sorted[(n-1)/2] + sorted[n/2]) / 2
	for _, y := range sorted {
		std += math.Abs(y - median)
	}
	return median, math.Sqrt2 * std / float64(n)
}

// fitStudents is the EM algorithm for a Student density as a scale mixture of Gaussians. It starts at the moments.
func fitStudents(draws []float64, nu, location, scale float64) (mean, std float64) {
	weights := make([]float64, len(draws))
	for range 1000 {
		if !(scale > 0) {
			break
		}
		for k, y := range draws {
			z := (y - location) / scale
			weights[k] = (nu + 1) / (nu + z*z)
		}
		// Dividing by the sum of the weights, which is their number at the optimum, converges faster.
		nextLocation, nextScale := stat.PopMeanStdDev(draws, weights)
		change := math.Abs(nextLocation-location) + math.Abs(nextScale-scale)
		if location, scale = nextLocation, nextScale; change <= 1e-12*scale {
			break
		}
	}
	return location, scale * math.Sqrt(nu/(nu-2))
}
