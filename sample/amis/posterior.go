package amis

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

// Weights returns the weight of each simulation at location l. They sum to 1,
// or are all 0 if the location's ESS is.
func (r *Result) Weights(l int) []float64 {
	weights := make([]float64, len(r.Parameters))
	r.weigher.weigh(weights, l, make([]float64, len(weights)))
	return weights
}

// A Posterior is the pool as one location weighs it.
type Posterior struct {
	pool    *Pool
	weights []float64
}

// Posterior returns location l's posterior, or ErrNoSupport if its ESS is 0.
func (r *Result) Posterior(l int) (*Posterior, error) {
	if l < 0 || l >= len(r.ESS) {
		return nil, fmt.Errorf("amis: there is no location %d in a map of %d", l, len(r.ESS))
	}
	if r.ESS[l] == 0 {
		return nil, fmt.Errorf("amis: %s: %w", describe(r.weigher.locations, l), ErrNoSupport)
	}
	return &Posterior{r.Pool, r.Weights(l)}, nil
}

// Resample returns the indices of n simulations in rising order, drawn
// systematically: each appears n times its weight, rounded up or down.
func (p *Posterior) Resample(n int, seed uint64) []int {
	return resample(p.weights, max(n, 0), newRandom(seed, math.MaxUint64).Float64())
}

// resample inverts the cumulative weights at (u+k)/n.
func resample(weights []float64, n int, u float64) []int {
	last := len(weights) - 1
	for last > 0 && weights[last] == 0 {
		last--
	}
	chosen, total := make([]int, n), floats.Sum(weights)
	j, cumulative := 0, weights[0]
	for k := range chosen {
		for j < last && cumulative <= (u+float64(k))/float64(n)*total {
			j++
			cumulative += weights[j]
		}
		chosen[k] = j
	}
	return chosen
}

// Parameter returns the distribution of parameter i.
func (p *Posterior) Parameter(i int) Distribution {
	return p.Of(func(j int) float64 { return p.pool.Parameters[j][i] })
}

// Prevalence returns the distribution of the simulated prevalence at time t.
func (p *Posterior) Prevalence(t int) Distribution {
	return p.Of(func(j int) float64 { return p.pool.Prevalence[j][t] })
}

// Of returns the distribution of any function of a simulation's index. It is
// called only for simulations with weight, and those that give NaN are left out.
func (p *Posterior) Of(value func(simulation int) float64) Distribution {
	var d Distribution
	for j, weight := range p.weights {
		if weight == 0 {
			continue
		}
		if x := value(j); !math.IsNaN(x) {
			d.values, d.weights = append(d.values, x), append(d.weights, weight)
		}
	}
	stat.SortWeighted(d.values, d.weights)
	return d
}

// A Distribution is a weighted sample of one quantity. If it has no values,
// its summaries are NaN.
type Distribution struct{ values, weights []float64 }

// Mean returns the weighted mean.
func (d Distribution) Mean() float64 { return stat.Mean(d.values, d.weights) }

// SD returns the weighted standard deviation.
func (d Distribution) SD() float64 { return stat.PopStdDev(d.values, d.weights) }

// Median returns Quantile(0.5).
func (d Distribution) Median() float64 { return d.Quantile(0.5) }

// Quantile returns the least value that has a share q of the weight at or below
// it, or NaN unless q is from 0 to 1.
func (d Distribution) Quantile(q float64) float64 {
	if len(d.values) == 0 || !(q >= 0 && q <= 1) {
		return math.NaN()
	}
	wanted := q * floats.Sum(d.weights)
	for k, weight := range d.weights {
		if wanted -= weight; wanted <= 0 && q < 1 {
			return d.values[k]
		}
	}
	return d.values[len(d.values)-1]
}

// Exceedance returns the probability of a value above the threshold.
func (d Distribution) Exceedance(threshold float64) float64 {
	above, _ := slices.BinarySearch(d.values, math.Nextafter(threshold, math.Inf(1)))
	return floats.Sum(d.weights[above:]) / floats.Sum(d.weights)
}
