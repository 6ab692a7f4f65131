package amis

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

const (
	emTolerance = 1e-5 // on the relative change of the log likelihood
	maxEMSteps  = 1000
	// A component is singular if, in some direction, it has less than this share
	// of the sample's variance: it has closed in on repeats of a few points.
	minVariance = 1e-8
)

// An em fits Gaussian mixtures to a cloud by expectation-maximisation.
//
// A Gaussian's log density is linear in the features 1, x_i and x_i·x_k, and the
// M step needs only their weighted sums, the moments. So both steps are long
// vector operations, whatever the dimension.
type em struct {
	*cloud
	features [][]float64 // 1; then for each i, x_i and its products with x_0 to x_i
	weighted [][]float64
	density  [][]float64 // by component, then point
	sum      []float64

	coefficients, row []float64
	inverse           [][]float64
}

func newEM(c *cloud) *em {
	dim, n := len(c.x), len(c.count)
	e := &em{cloud: c, features: [][]float64{slices.Repeat([]float64{1}, n)}}
	for i, x := range c.x {
		e.features = append(e.features, x)
		for _, y := range c.x[:i+1] {
			e.features = append(e.features, floats.MulTo(make([]float64, n), x, y))
		}
	}
	e.weighted, e.density, e.sum = rows(len(e.features), n), rows(maxComponents, n), make([]float64, n)
	e.coefficients, e.row, e.inverse = make([]float64, len(e.features)), make([]float64, dim), rows(dim, dim)
	return e
}

// fit fits g components, starting from a partition. It returns nil if one becomes singular.
//
// Plain EM creeps along ridges, so steps are lengthened for as long as that
// raises the likelihood. Only a plain step can end the fit.
func (e *em) fit(labels []int, g int) (mixture []component, logLikelihood float64) {
	dim, width := len(e.x), len(e.features)
	for range g {
		mixture = append(mixture, component{Mean: make([]float64, dim), Root: make([]float64, dim*dim)})
	}
	at, plain := make([]float64, g*width), make([]float64, g*width) // the moments now, and a plain step on
	for s, k := range labels {
		for f, feature := range e.features {
			plain[k*width+f] += e.count[s] * feature[s]
		}
	}
	logLikelihood = math.Inf(-1)
	for step, stretch := 0, 1.0; ; step++ {
		for i := range at {
			at[i] = plain[i] + (stretch-1)*(plain[i]-at[i])
		}
		now := e.evaluate(mixture, at)
		if !(now > logLikelihood) && stretch > 1 {
			stretch = 1
			continue
		}
		if math.IsNaN(now) || math.IsInf(now, 0) {
			return nil, 0
		}
		settled := now-logLikelihood <= stretch*emTolerance*(1+math.Abs(now))
		if settled && stretch == 1 || step >= maxEMSteps {
			return mixture, now
		}
		if stretch *= 1.6; settled || step == 0 {
			stretch = 1
		}
		logLikelihood = now
		e.moments(plain)
	}
}

// evaluate sets the mixture from moments, and returns its log likelihood, or NaN
// if it is singular. It leaves count over density in e.sum.
func (e *em) evaluate(mixture []component, moments []float64) float64 {
	fill(e.sum, 1e-300) // for a point 37 standard deviations from every component
	for k := range mixture {
		if !e.maximise(&mixture[k], moments[k*len(e.features):]) {
			return math.NaN()
		}
		e.expand(&mixture[k])
		density := e.density[k]
		clear(density)
		for f, feature := range e.features {
			floats.AddScaled(density, e.coefficients[f], feature)
		}
		exponentiate(density)
		floats.Add(e.sum, density)
	}
	logLikelihood, product := 0.0, 1.0 // the product spares most of the logarithms
	for s, count := range e.count {
		sum := e.sum[s]
		e.sum[s] = count / sum
		if next := product * sum; count == 1 && next > 1e-300 && next < 1e300 {
			product = next
		} else if count == 1 {
			logLikelihood, product = logLikelihood+math.Log(product), sum
		} else {
			logLikelihood += count * math.Log(sum)
		}
	}
	return logLikelihood + math.Log(product)
}

// moments is the E step, for the mixture last evaluated.
func (e *em) moments(dst []float64) {
	for f, feature := range e.features {
		floats.MulTo(e.weighted[f], feature, e.sum)
	}
	for i := range dst {
		dst[i] = floats.Dot(e.density[i/len(e.features)], e.weighted[i%len(e.features)])
	}
}

// maximise is the M step for one component, and reports whether it is regular.
func (e *em) maximise(c *component, moments []float64) bool {
	dim, mass, f := len(e.x), moments[0], 1
	c.Weight = mass / e.total
	for i := range dim {
		c.Mean[i] = moments[f] / mass
		row := c.Root[i*dim:]
		for k := range i + 1 {
			row[k] = moments[f+1+k]/mass - c.Mean[i]*c.Mean[k] - floats.Dot(row[:k], c.Root[k*dim:][:k])
			if k < i {
				row[k] /= c.Root[k*dim+k]
			}
		}
		if !(mass > 0 && row[i] > minVariance) {
			return false
		}
		row[i] = math.Sqrt(row[i])
		f += i + 2
	}
	return true
}

// expand sets the coefficients of the features in the log of a component's
// weight times its density.
func (e *em) expand(c *component) {
	dim := len(e.x)
	for i, column := range e.inverse { // of the root
		clear(e.row)
		e.row[i] = 1
		c.solve(column, e.row)
	}
	c.solve(e.row, c.Mean)
	e.coefficients[0] = math.Log(c.Weight) - c.logRootDeterminant() - (float64(dim)*math.Log(2*math.Pi)+floats.Dot(e.row, e.row))/2
	f := 1
	for i, column := range e.inverse {
		e.coefficients[f] = floats.Dot(column, e.row)
		for k, other := range e.inverse[:i+1] {
			e.coefficients[f+1+k] = -floats.Dot(column, other)
		}
		e.coefficients[f+1+i] /= 2
		f += i + 2
	}
}
