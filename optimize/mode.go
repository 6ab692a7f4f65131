package optimize

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// firstReach limits the first steps of random effects, which usually are logarithms.
const firstReach = 2.0

// findMode runs Newton's method on the block's random effects, projected onto their limits. It stops with the block
// linearised at x and one tiny step left over, which finishMode takes without another evaluation.
func (b *block) findMode(x []float64) error {
	for k, v := range b.random {
		b.start[k], b.step[k] = x[v], 0
	}
	b.move(x, 0)
	if !b.linearise(x) {
		return ErrNotFinite
	}
	// The last step squares the error of the mode, but the gradient of the determinant is taken before it.
	tolerance := min(1e-7, math.Sqrt(b.model.Inner.Tolerance))
	reach, previous := firstReach, math.Inf(1)
	for iteration := 0; ; iteration++ {
		b.findMoving(x)
		distance, convex := b.newtonStep()
		atRounding := distance < roundingDistance && distance > previous/2
		if b.converged = distance <= tolerance || atRounding; b.converged {
			if !convex {
				clear(b.step)
			}
			return nil
		}
		previous = distance
		t := min(1, reach/floats.Norm(b.step, math.Inf(1)))
		taken := 0.0
		if iteration < b.model.Inner.MaxIterations {
			taken = b.searchLine(x, t)
		}
		if taken == 0 {
			b.converged = distance < roundingDistance
			clear(b.step)
			return nil
		}
		if taken == t && t < 1 {
			reach *= 2
		}
	}
}

// newtonStep sets the step and returns its length in standard deviations. Where f is not convex, the step is damped.
func (b *block) newtonStep() (distance float64, convex bool) {
	k, slopes := len(b.random), b.gradient[len(b.fixed):]
	convex = b.part.factor(b.hessian, k, b.moving)
	if !convex {
		b.damped = resize(b.damped, k*k)
		floor := 1e-12 * max(floats.Norm(b.hessian, math.Inf(1)), 1e-100)
		for ridge := 1e-3; ; ridge *= 4 {
			copy(b.damped, b.hessian)
			for a := range k {
				b.damped[a*k+a] += ridge * max(math.Abs(b.hessian[a*k+a]), floor)
			}
			if b.part.factor(b.damped, k, b.moving) || math.IsInf(ridge, 1) {
				break
			}
		}
	}
	b.solveMoving(b.step, 1, slopes, 1)
	return math.Sqrt(math.Abs(floats.Dot(b.step, slopes))), convex
}

// searchLine moves x by at most t times the step, and returns the share taken: 0 if f falls nowhere.
func (b *block) searchLine(x []float64, t float64) float64 {
	for k, v := range b.random {
		b.start[k] = x[v]
	}
	value := b.value
	for range maxTrials {
		if b.move(x, t); b.linearise(x) && b.value <= value+roundingError(value) {
			return t
		}
		t *= 0.3
	}
	b.move(x, 0)
	b.linearise(x)
	return 0
}

func (b *block) move(x []float64, t float64) {
	for k, v := range b.random {
		x[v] = min(max(b.start[k]+t*b.step[k], b.model.Lower[v]), b.model.Upper[v])
	}
}

// finishMode takes the last step, and updates the value and the gradient to first order.
func (b *block) finishMode(x []float64) {
	for k, v := range b.random {
		b.start[k] = x[v]
	}
	b.move(x, 1)
	b.value += floats.Dot(b.step, b.gradient[len(b.fixed):]) / 2
	for k, step := range b.step {
		floats.AddScaled(b.gradient, step, b.rows[k*b.size():][:b.size()])
	}
}
