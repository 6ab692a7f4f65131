package amis

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"
)

// A batch is the simulations of one iteration. Its fields are exported for gob.
type batch struct {
	Size     int
	Proposal *proposal // nil for the prior
}

// A proposal is a mixture of Student's t distributions, cut to the prior's support.
type proposal struct {
	Components       []component
	DegreesOfFreedom float64
	AcceptedMass     float64 // the share of the mixture that lies in the support
}

// massTrials sets the standard error of AcceptedMass: at most 0.005.
const massTrials = 10_000

func (b *batch) draw(parameters [][]float64, prior Prior, random *rand.Rand) error {
	q := b.Proposal
	if q == nil {
		for _, theta := range parameters {
			prior.Draw(theta, random)
		}
		return nil
	}
	theta, normal := make([]float64, prior.Dim()), make([]float64, prior.Dim())
	accepted, trials := 0, 0
	for ; accepted < len(parameters) || trials < massTrials; trials++ {
		if trials >= massTrials*(10+accepted) {
			return errors.New("hardly any proposed parameters have a positive prior density; the prior must be continuous")
		}
		q.draw(theta, normal, random)
		if prior.LogProb(theta) > math.Inf(-1) {
			if accepted < len(parameters) {
				copy(parameters[accepted], theta)
			}
			accepted++
		}
	}
	q.AcceptedMass = float64(accepted) / float64(trials)
	return nil
}

func (q *proposal) draw(theta, normal []float64, random *rand.Rand) {
	c := &q.Components[0]
	for g, u := 1, random.Float64()-c.Weight; g < len(q.Components) && u >= 0; g++ {
		c = &q.Components[g]
		u -= c.Weight
	}
	stretch := math.Sqrt(q.DegreesOfFreedom / distuv.ChiSquared{K: q.DegreesOfFreedom, Src: random}.Rand())
	for i := range theta {
		normal[i] = stretch * random.NormFloat64()
		theta[i] = c.Mean[i]
		for k, root := range c.Root[i*len(theta):][:i+1] {
			theta[i] += root * normal[k]
		}
	}
}

// addRatios adds, for each point, scale times the proposal's density over the prior's.
func (q *proposal) addRatios(sums []float64, scale float64, points [][]float64, logPrior []float64) {
	dim, nu := len(q.Components[0].Mean), q.DegreesOfFreedom
	power := (nu + float64(dim)) / 2
	above, _ := math.Lgamma(power)
	below, _ := math.Lgamma(nu / 2)
	scratch := make([]float64, dim)
	for _, c := range q.Components {
		logPeak := math.Log(scale*c.Weight/q.AcceptedMass) + above - below - float64(dim)/2*math.Log(nu*math.Pi) - c.logRootDeterminant()
		for j, theta := range points {
			sums[j] += math.Exp(logPeak - power*math.Log(1+c.distance(theta, scratch)/nu) - logPrior[j])
		}
	}
}

func (q *proposal) hasDim(dim int) bool {
	return len(q.Components) > 0 && !slices.ContainsFunc(q.Components, func(c component) bool {
		return len(c.Mean) != dim || len(c.Root) != dim*dim
	})
}

// ratios keeps, for each simulation, the sum over batches of the batch's density
// over the prior's, so that an iteration adds only its own terms.
type ratios struct {
	logPrior, sums []float64
	batches        int
}

// update returns the ratio of the prior to the mixture of all proposals, which
// is 1 while the pool has only its first batch.
func (r *ratios) update(pool *Pool, prior Prior) ([]float64, error) {
	known := len(r.sums)
	for _, theta := range pool.Parameters[known:] {
		logPrior := prior.LogProb(theta)
		if math.IsNaN(logPrior) || math.IsInf(logPrior, 0) {
			return nil, fmt.Errorf("the prior's log density is %g at %v, which was drawn from it", logPrior, theta)
		}
		r.logPrior, r.sums = append(r.logPrior, logPrior), append(r.sums, 0)
	}
	for k, b := range pool.batches {
		from := 0
		if k < r.batches {
			from = known
		}
		scale := float64(b.Size) / float64(pool.batches[0].Size)
		if b.Proposal != nil {
			b.Proposal.addRatios(r.sums[from:], scale, pool.Parameters[from:], r.logPrior[from:])
			continue
		}
		for j := from; j < len(r.sums); j++ {
			r.sums[j] += scale
		}
	}
	r.batches = len(pool.batches)
	ratio := make([]float64, len(r.sums))
	for j, sum := range r.sums {
		ratio[j] = 1 / sum
	}
	return ratio, nil
}
