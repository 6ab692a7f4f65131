package amis

import (
	"cmp"
	"errors"
	"fmt"
	"math"
)

// An Interval holds the values from Min to Max, inclusive. Either may be infinite.
type Interval struct{ Min, Max float64 }

// contains is false for NaN and for infinities.
func (i Interval) contains(x float64) bool { return x >= i.Min && x <= i.Max && !math.IsInf(x, 0) }

// Options tune a run. The zero value gives the defaults.
type Options struct {
	BatchSize     int     // simulations in an iteration; default 500
	TargetESS     float64 // wanted at every location; default 500
	MaxIterations int     // counting those of a resumed pool; default 12
	Seed          uint64  // decides the whole run, on any number of workers
	Workers       int     // default: all cores

	// Estimator turns samples of prevalence into a density; default Window{0.01}.
	Estimator Estimator
	// LogLikelihood, if set, replaces the map's density. It gets one of a
	// location's Samples as it is, unless that is empty or all NaN, and a valid
	// simulated prevalence. It is called concurrently.
	LogLikelihood func(data []float64, prevalence float64) float64
	// Boundaries hold the valid prevalences; default 0 to 1.
	Boundaries Interval
	// NoInducedPrior leaves out the division by the density that the prior
	// implies for prevalence. The map then acts as a likelihood, as in Bayes'
	// rule, and the weighted prevalence follows their product, not the map. It
	// suits a single parameter, whose prior the division would cancel.
	NoInducedPrior bool
	// ParameterBounds, if set, give no weight to simulations outside them.
	ParameterBounds []Interval

	MixtureSamples   int     // points resampled to fit a proposal; default 1000
	DegreesOfFreedom float64 // of a proposal's components; default 3
	// Focus, from 0 to 1, is the power of a location's shortfall in ESS that
	// sets its say in the next proposal. By default all short ones count alike.
	Focus float64
	// Explore draws again from the prior, instead of stopping with ErrNoSupport,
	// while the pool reaches none of the locations that are short.
	Explore bool

	// Resume is a pool to go on from, made with the same prior and simulator.
	// With the same map and options the result is that of an unbroken run.
	Resume *Pool
	// AfterIteration, if set, gets each result on the way, to report or to save.
	// An error stops the run.
	AfterIteration func(*Result) error
}

// isShort allows for rounding: n equal weights have an ESS of n.
func (o *Options) isShort(ess float64) bool { return ess < o.TargetESS*(1-1e-12) }

// complete checks the problem and the options, and fills in the defaults.
func (o Options) complete(p Problem) (Options, error) {
	if p.Prior == nil || p.Simulate == nil || len(p.Map) == 0 {
		return o, errors.New("a problem needs a prior, a simulator and a map with a location")
	}
	o.BatchSize = cmp.Or(o.BatchSize, 500)
	o.TargetESS = cmp.Or(o.TargetESS, 500)
	o.MaxIterations = cmp.Or(o.MaxIterations, 12)
	o.MixtureSamples = cmp.Or(o.MixtureSamples, 1000)
	o.DegreesOfFreedom = cmp.Or(o.DegreesOfFreedom, 3)
	o.Boundaries = cmp.Or(o.Boundaries, Interval{0, 1})
	if o.Estimator == nil {
		o.Estimator = Window{Width: 0.01}
	}

	var faults []error
	require := func(ok bool, format string, args ...any) {
		if !ok {
			faults = append(faults, fmt.Errorf(format, args...))
		}
	}
	dim, times := p.Prior.Dim(), len(p.Map[0].Samples)
	require(dim > 0, "the prior has no parameters")
	require(times > 0, "the map has no times")
	for l := range p.Map {
		if n := len(p.Map[l].Samples); n != times {
			require(false, "%s has %d times, but the first has %d", describe(p.Map, l), n, times)
			break
		}
	}
	if box, ok := p.Prior.(Uniform); ok {
		for i, side := range box {
			require(isPositive(side.Max-side.Min), "the prior of parameter %d is %v, which is not a finite range", i, side)
		}
	}
	require(o.BatchSize > 0, "BatchSize is %d, but must be positive", o.BatchSize)
	require(isPositive(o.TargetESS), "TargetESS is %g, but must be positive and finite", o.TargetESS)
	require(o.MaxIterations > 0, "MaxIterations is %d, but must be positive", o.MaxIterations)
	require(o.MixtureSamples > dim, "MixtureSamples is %d, but must exceed the %d parameters", o.MixtureSamples, dim)
	require(isPositive(o.DegreesOfFreedom), "DegreesOfFreedom is %g, but must be positive and finite", o.DegreesOfFreedom)
	require(o.Focus >= 0 && o.Focus <= 1, "Focus is %g, but must be from 0 to 1", o.Focus)
	require(o.Boundaries.Min < o.Boundaries.Max, "Boundaries are %v, but Min must be below Max", o.Boundaries)
	require(len(o.ParameterBounds) == 0 || len(o.ParameterBounds) == dim, "there are %d ParameterBounds for %d parameters", len(o.ParameterBounds), dim)
	for i, bound := range o.ParameterBounds {
		require(bound.Min < bound.Max, "ParameterBounds[%d] is %v, but Min must be below Max", i, bound)
	}
	if o.Resume != nil {
		require(o.Resume.hasShape(dim, times), "the pool to resume is not from a run with %d parameters and %d times", dim, times)
	}
	return o, errors.Join(append(faults, o.Estimator.check(o.Boundaries))...)
}

func isPositive(x float64) bool { return x > 0 && !math.IsInf(x, 1) }
