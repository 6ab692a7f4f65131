package amis

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/samber/lo"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

const maxComponents = 10

// A component is a part of a mixture. Its fields are exported for gob.
type component struct {
	Weight float64
	Mean   []float64
	Root   []float64 // the lower Cholesky factor of the covariance or scale, by rows
}

// solve stores in dst, which may be x, the inverse of the root times x.
func (c *component) solve(dst, x []float64) {
	for i, z := range x {
		row := c.Root[i*len(x):]
		for k, earlier := range dst[:i] {
			z -= row[k] * earlier
		}
		dst[i] = z / row[i]
	}
}

// distance returns the squared Mahalanobis distance of x.
func (c *component) distance(x, scratch []float64) float64 {
	c.solve(scratch, floats.SubTo(scratch, x, c.Mean))
	return floats.Dot(scratch, scratch)
}

func (c *component) logRootDeterminant() float64 {
	sum := 0.0
	for i := range c.Mean {
		sum += math.Log(c.Root[i*len(c.Mean)+i])
	}
	return sum
}

// fitProposal resamples the points by weight and returns the mixture with the
// best BIC, or nil if the points span too few dimensions for any.
func fitProposal(points [][]float64, weights []float64, samples int, degreesOfFreedom float64, random *rand.Rand) *proposal {
	best := newCloud(points, resample(weights, samples, random.Float64())).bestMixture(maxComponents)
	if best == nil {
		// A few points hold all the weight. Search around them, on a tenth of the pool's scale.
		whole := newCloud(points, lo.Range(len(points))).bestMixture(1)
		if whole == nil {
			return nil
		}
		floats.Scale(0.1, whole[0].Root)
		for _, j := range resample(weights, maxComponents, random.Float64()) {
			best = append(best, component{Weight: 1.0 / maxComponents, Mean: points[j], Root: whole[0].Root})
		}
	}
	return &proposal{Components: best, DegreesOfFreedom: degreesOfFreedom}
}

// A cloud is a sample, standardised, with its repeats merged.
type cloud struct {
	x        [][]float64 // by coordinate, then point
	count    []float64
	total    float64
	mean, sd []float64 // of the coordinates as they were
}

// newCloud takes the chosen points; repeats must be adjacent.
func newCloud(points [][]float64, chosen []int) *cloud {
	c := &cloud{x: make([][]float64, len(points[0])), total: float64(len(chosen))}
	for s, j := range chosen {
		if s > 0 && j == chosen[s-1] {
			c.count[len(c.count)-1]++
			continue
		}
		c.count = append(c.count, 1)
		for i, x := range points[j] {
			c.x[i] = append(c.x[i], x)
		}
	}
	for _, x := range c.x {
		mean, sd := stat.PopMeanStdDev(x, c.count)
		c.mean, c.sd = append(c.mean, mean), append(c.sd, sd)
		floats.AddConst(-mean, x)
		floats.Scale(1/sd, x)
	}
	return c
}

// bestMixture returns the Gaussian mixture with the largest BIC, in the original
// coordinates, or nil if all are singular.
func (c *cloud) bestMixture(most int) (best []component) {
	dim := len(c.x)
	if len(c.count) <= dim || !(slices.Min(c.sd) > 0) {
		return nil
	}
	merges := make([]merge, len(c.count)-1)
	if most > 1 {
		merges = c.agglomerate()
	}
	e, bestBIC := newEM(c), math.Inf(-1)
	for g := 1; g <= min(most, int(c.total)/(dim+1), len(c.count)); g++ {
		mixture, logLikelihood := e.fit(cut(merges, g), g)
		parameters := g - 1 + g*dim + g*dim*(dim+1)/2
		if bic := 2*logLikelihood - float64(parameters)*math.Log(c.total); mixture != nil && bic > bestBIC {
			best, bestBIC = mixture, bic
		}
	}
	for _, part := range best {
		for i, sd := range c.sd {
			part.Mean[i] = c.mean[i] + sd*part.Mean[i]
			floats.Scale(sd, part.Root[i*dim:][:dim])
		}
	}
	return best
}
