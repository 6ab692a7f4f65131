package optimize

import (
	"errors"
	"math"
)

// A Problem is to minimise a smooth function plus the absolute values of some rows, within limits on the variables and
// on the other rows. The function should be a negative log density, since distances are read as standard deviations.
type Problem struct {
	// Lower and Upper limit the variables; they may be infinite.
	Lower, Upper []float64
	// Reach is the largest sensible step in each variable; nil or infinite means any.
	Reach []float64
	Rows  []Row

	// Evaluate fills e, whose slices have their lengths. An error at a trial point shortens the step.
	Evaluate func(x []float64, e *Evaluation) error
	// Accept, which may be nil, is called when the search moves to the point evaluated last.
	Accept func()
	// GaussNewton, which may be nil, adds to h a positive semi-definite approximation of the smooth function's
	// Hessian, by rows. Hessian, which only Newton's method needs, adds the exact Hessian of the smooth function plus
	// the rows times their multipliers. Both are called at the point evaluated last.
	GaussNewton func(x, h []float64) error
	Hessian     func(x, multipliers, h []float64) error
}

// A Row is a smooth function of a few variables: a constraint, or the inside of a kink.
type Row struct {
	Variables []int
	// Absolute adds the row's absolute value to the objective. Otherwise the row is kept within Lower and Upper.
	Absolute     bool
	Lower, Upper float64
}

// excess is the signed distance of a row's value from its limits, or from 0 for a kink.
func (r *Row) excess(value float64) float64 {
	if r.Absolute {
		return value
	}
	return value - min(max(value, r.Lower), r.Upper)
}

// An Evaluation holds the smooth function and the rows at one point.
type Evaluation struct {
	Value    float64
	Gradient []float64
	Rows     []float64
	// Slopes holds each row's derivatives with respect to its variables.
	Slopes [][]float64
}

// NewEvaluation returns an evaluation with the lengths that p needs.
func (p *Problem) NewEvaluation() *Evaluation {
	e := &Evaluation{Gradient: make([]float64, len(p.Lower)), Rows: make([]float64, len(p.Rows))}
	for _, r := range p.Rows {
		e.Slopes = append(e.Slopes, make([]float64, len(r.Variables)))
	}
	return e
}

// ErrNotFinite reports an objective, or a derivative of it, that is infinite or not a number.
var ErrNotFinite = errors.New("the objective or a derivative is not finite")

func (p *Problem) evaluate(x []float64, e *Evaluation) error {
	if err := p.Evaluate(x, e); err != nil {
		return err
	}
	finite := allFinite(e.Value) && allFinite(e.Gradient...) && allFinite(e.Rows...)
	for _, slopes := range e.Slopes {
		finite = finite && allFinite(slopes...)
	}
	if !finite {
		return ErrNotFinite
	}
	return nil
}

// Objective returns the whole objective at an evaluation, and the largest violation of a constraint.
func (p *Problem) Objective(e *Evaluation) (objective, violation float64) {
	objective = e.Value
	for i := range p.Rows {
		if size := math.Abs(p.Rows[i].excess(e.Rows[i])); p.Rows[i].Absolute {
			objective += size
		} else {
			violation = max(violation, size)
		}
	}
	return objective, violation
}

// lagrangian sets g to the gradient of the smooth function plus the rows times their multipliers.
func (p *Problem) lagrangian(g []float64, e *Evaluation, multipliers []float64) {
	copy(g, e.Gradient)
	for i, r := range p.Rows {
		for k, j := range r.Variables {
			g[j] += multipliers[i] * e.Slopes[i][k]
		}
	}
}

// Settings control a minimisation. The zero value works.
type Settings struct {
	Method Method
	// Tolerance is the distance from the optimum, in standard deviations, at which to stop; 1e-8 by default.
	Tolerance float64
	// MaxIterations is 100 by default. A negative number allows none.
	MaxIterations int
}

func (s Settings) withDefaults() Settings {
	if !(s.Tolerance > 0) {
		s.Tolerance = 1e-8
	}
	if s.MaxIterations == 0 {
		s.MaxIterations = 100
	}
	return s
}

// A Result is the outcome of a minimisation.
type Result struct {
	X      []float64
	Status Status
	// Trace has an entry for the start and for each iteration; the last describes X.
	Trace []Iteration
	// LimitMultipliers and RowMultipliers are positive at an upper limit and negative at a lower one.
	LimitMultipliers, RowMultipliers []float64
}
