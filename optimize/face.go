package optimize

import (
	"math"

	"gonum.org/v1/gonum/floats"
	gonum "gonum.org/v1/gonum/optimize"
)

// A face is the set of points with certain variables on their limits. While no other row is active and no kink is
// crossed, the problem is smooth and unconstrained there. gonum's BFGS then takes the steps, with no more factoring, in
// coordinates z = L'x that make the model's curvature the identity.
type face struct {
	open      bool
	free      []int
	factor    cholesky
	method    gonum.BFGS
	at        gonum.Location
	last      []float64 // the free variables when at was set
	direction []float64
}

// openFace starts a face at the current point, if the step just proposed stays on one.
func (s *search) openFace() {
	f := &s.face
	if s.model.source != secant || s.model.unscaled || s.unsettled || s.holdsRows() || !s.keepsRows() {
		return
	}
	f.free = f.free[:0]
	for j := range s.x {
		if s.limitMultipliers[j] == 0 {
			f.free = append(f.free, j)
		}
	}
	n := len(f.free)
	if f.open = n > 0 && f.factor.factor(s.model.factored, len(s.x), f.free); !f.open {
		return
	}
	f.at.X, f.at.Gradient = resize(f.at.X, n), resize(f.at.Gradient, n)
	f.last, f.direction = resize(f.last, n), resize(f.direction, n)
	for k, j := range f.free {
		f.last[k] = s.x[j]
	}
	s.locateOnFace()
	f.method.InitDirection(&f.at, f.direction)
}

// locateOnFace updates the whitened point and gradient, and reports whether the held limits still push back.
func (s *search) locateOnFace() bool {
	f, g := &s.face, s.scratch[0]
	s.lagrangian(g, s.here, s.multipliers)
	for k, j := range f.free {
		floats.AddScaled(f.at.X[:k+1], s.x[j]-f.last[k], f.factor.l[k*f.factor.n:][:k+1])
		f.last[k], f.at.Gradient[k] = s.x[j], g[j]
	}
	f.factor.solveLower(f.at.Gradient)
	for j, multiplier := range s.limitMultipliers {
		if multiplier*g[j] > 0 {
			return false
		} else if multiplier != 0 {
			s.limitMultipliers[j] = -g[j]
		}
	}
	return true
}

// stepOnFace proposes the next step on the open face, or closes the face and returns false.
func (s *search) stepOnFace() bool {
	f := &s.face
	if f.open = f.open && s.locateOnFace(); !f.open {
		return false
	}
	f.method.NextDirection(&f.at, f.direction)
	decrease := -floats.Dot(f.at.Gradient, f.direction)
	s.distance = math.Sqrt(decrease)
	f.factor.solveUpper(f.direction)
	clear(s.step)
	for k, j := range f.free {
		lower, upper := s.room(j)
		s.step[j] = f.direction[k]
		f.open = f.open && lower <= s.step[j] && s.step[j] <= upper
	}
	// Whether the search is over is for the full model to say.
	f.open = f.open && s.distance > s.settings.Tolerance && s.keepsRows()
	return f.open
}

// keepsRows reports whether the constraints hold before and after the step, and each kink stays on its side.
func (s *search) keepsRows() bool {
	for i := range s.Rows {
		r := &s.Rows[i]
		for _, value := range [2]float64{s.here.Rows[i], s.here.Rows[i] + s.change(i, s.step)} {
			if r.Absolute && value*s.multipliers[i] <= 0 || !r.Absolute && r.excess(value) != 0 {
				return false
			}
		}
	}
	return true
}
