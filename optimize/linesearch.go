package optimize

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"
)

const (
	sufficientDecrease = 1e-4
	maxTrials          = 30
)

// roundingError bounds the error of an objective that is a sum of many terms.
func roundingError(objective float64) float64 { return 1e-12 * (math.Abs(objective) + 100) }

// searchLine sets the trial point to a share of the step at which the merit function is lower, if there is one.
func (s *search) searchLine(ctx context.Context) (arrival Iteration, moved bool) {
	merit := s.merit(s.here)
	slope := floats.Dot(s.here.Gradient, s.step)
	for i := range s.Rows {
		r, value := &s.Rows[i], s.here.Rows[i]
		slope += s.penalties[i] * (math.Abs(r.excess(value+s.change(i, s.step))) - math.Abs(r.excess(value)))
	}
	slope = min(slope, 0)
	try := func(t float64) (rise float64, ok bool) {
		arrival.Trials++
		arrival.Fraction, arrival.Step = t, s.moveTrial(t)
		if arrival.Step == 0 || s.evaluate(s.trial, s.there) != nil {
			return math.Inf(1), false
		}
		rise = s.merit(s.there) - merit
		// Close to the optimum, the gain of a whole step is lost in rounding.
		return rise, rise <= sufficientDecrease*t*slope || t == 1 && rise <= roundingError(merit)
	}
	for t := 1.0; arrival.Trials < maxTrials && ctx.Err() == nil; {
		rise, ok := try(t)
		if !ok && t == 1 && !math.IsInf(rise, 1) && s.holdsRows() {
			ok = s.tryCorrection(try)
		}
		if ok {
			return arrival, true
		}
		if -slope*t < roundingError(merit) && !math.IsInf(rise, 1) {
			break
		}
		// The minimum of the parabola through what is known, within safe bounds.
		t *= min(max(-slope*t/(2*(rise-slope*t)), 0.15), 0.5)
	}
	return arrival, false
}

// tryCorrection retries a whole step, bent to follow the held rows, whose curvature can make a good step look bad.
func (s *search) tryCorrection(try func(t float64) (float64, bool)) bool {
	straight := s.scratch[0]
	copy(straight, s.step)
	values := make([]float64, len(s.Rows))
	for i := range values {
		values[i] = s.there.Rows[i] - s.change(i, straight)
	}
	if s.solveModel(values, 1) {
		if _, ok := try(1); ok {
			return true
		}
	}
	copy(s.step, straight)
	return false
}

// holdsRows reports whether the last quadratic model held a constraint or a kink.
func (s *search) holdsRows() bool {
	for _, h := range s.qp.held {
		if h.row < len(s.Rows) {
			return true
		}
	}
	return false
}

// change is the first-order change of a row over a step.
func (s *search) change(row int, step []float64) float64 {
	r := linearRow{variables: s.Rows[row].Variables, slopes: s.here.Slopes[row]}
	change, _ := r.at(step)
	return change
}

func (s *search) merit(e *Evaluation) float64 {
	merit := e.Value
	for i := range s.Rows {
		merit += s.penalties[i] * math.Abs(s.Rows[i].excess(e.Rows[i]))
	}
	return merit
}

// moveTrial sets the trial point a share t of the step away, and returns the largest change. A whole step onto a limit
// lands on it exactly.
func (s *search) moveTrial(t float64) (largest float64) {
	for j, x := range s.x {
		switch d := t * s.step[j]; {
		case d <= s.Lower[j]-x:
			s.trial[j] = s.Lower[j]
		case d >= s.Upper[j]-x:
			s.trial[j] = s.Upper[j]
		default:
			s.trial[j] = min(max(x+d, s.Lower[j]), s.Upper[j])
		}
		largest = max(largest, math.Abs(s.trial[j]-x))
	}
	return largest
}
