package dismod

import (
	"math"

	"github.com/epicascade/epicascade/priors"
)

// A shape is a negative log density rho(r) of a residual r of unit variance.
type shape uint8

const (
	gaussian shape = iota
	laplace        // rho is only the constant; the kink is the optimiser's to hold
	students
	gaussianTail // the mass below r, for censored values
	laplaceTail
	binomial // r is minus the probability
)

func shapeOf(density priors.Density, censored bool) shape {
	switch {
	case density == priors.Binomial:
		return binomial
	case density.IsStudents():
		return students
	case density.IsLaplace() && censored:
		return laplaceTail
	case density.IsLaplace():
		return laplace
	case censored:
		return gaussianTail
	}
	return gaussian
}

// normalised reports whether the density is divided by its scale.
func (s shape) normalised() bool { return s <= students }

// A curve holds a function's value and its first three derivatives.
type curve [4]float64

var halfLogTwoPi = math.Log(2*math.Pi) / 2

// studentsCurve leaves out the constant, as dismod_at does. Weight is that of iteratively reweighted least squares.
func studentsCurve(r, nu float64) (rho curve, weight float64) {
	a := nu - 2 + r*r
	weight = (nu + 1) / a
	return curve{
		(nu + 1) / 2 * math.Log1p(r*r/(nu-2)), weight * r, weight * (a - 2*r*r) / a, weight * 2 * r * (4*r*r - 3*a) / (a * a),
	}, weight
}

// gaussianTailCurve is -log Phi(r). Far into the tail, where Phi underflows and the derivatives cancel, it uses
// Laplace's continued fraction for the inverse Mills ratio m = phi/Phi.
func gaussianTailCurve(r float64) curve {
	if r > -5 {
		mass := math.Erfc(-r/math.Sqrt2) / 2
		m := math.Exp(-r*r/2-halfLogTwoPi) / mass
		return curve{-math.Log(mass), -m, m * (m + r), m * (1 - (m+r)*(2*m+r))}
	}
	second := 0.0
	for k := 40.0; k >= 2; k-- {
		second = k / (second - r)
	}
	first := 1 / (second - r) // m + r
	m := first - r
	return curve{r*r/2 + halfLogTwoPi + math.Log(m), -m, m * first, m * first * (second - 2*first)}
}

func laplaceTailCurve(r float64) curve {
	if r <= 0 {
		return curve{math.Ln2 - math.Sqrt2*r, -math.Sqrt2}
	}
	above := math.Exp(-math.Sqrt2*r) / 2
	odds := above / (1 - above)
	second := 2 * odds * (1 + odds)
	return curve{-math.Log1p(-above), -math.Sqrt2 * odds, second, -math.Sqrt2 * second * (1 + 2*odds)}
}

// binomialCurve is that of a probability -r, without the binomial coefficient.
func binomialCurve(r, successes, trials float64) (rho curve) {
	if r > 0 || r < -1 {
		return curve{math.NaN()}
	}
	if p, n := -r, successes; n > 0 {
		rho = curve{-n * math.Log(p), n / p, n / (p * p), 2 * n / (p * p * p)}
	}
	if q, n := 1+r, trials-successes; n > 0 {
		rho = curve{rho[0] - n*math.Log1p(r), rho[1] - n/q, rho[2] + n/(q*q), rho[3] - 2*n/(q*q*q)}
	}
	return rho
}

// logChoose is dismod_at's Stirling approximation of the binomial coefficient, so that objectives can be compared.
func logChoose(n, k float64) float64 {
	logFactorial := func(x float64) float64 {
		if x <= math.E {
			return 0
		}
		return x*math.Log(x) - x
	}
	return logFactorial(n) - logFactorial(k) - logFactorial(n-k)
}

// widen returns a standard deviation under a noise effect, with its first two derivatives in that effect.
func (n NoiseEffect) widen(std, effect float64) curve {
	switch n {
	case AddStdScaleAll:
		return curve{std * (1 + effect), std}
	case AddStdScaleNone:
		return curve{std + effect, 1}
	}
	slope := 1.0 // of the variance
	if n == AddVarScaleAll {
		slope = std * std
	}
	sigma := math.Sqrt(std*std + slope*effect)
	first := slope / (2 * sigma)
	return curve{sigma, first, -first * first / sigma}
}

// onLogScale turns a standard deviation about a value, with its derivatives, into one of the value's logarithm.
func onLogScale(sigma curve, value float64) curve {
	if !(value > 0) {
		return curve{math.NaN()}
	}
	first := sigma[1] / (value + sigma[0])
	return curve{math.Log1p(sigma[0] / value), first, sigma[2]/(value+sigma[0]) - first*first}
}
