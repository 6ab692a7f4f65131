package dismod

import (
	"context"
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/epicascade/epicascade/optimize"
)

// logReach is the longest step of a variable on a log scale.
const logReach = 2

// A marginal is the objective of a posterior's free fixed effects, on their scales of optimisation.
// Its rows are the limited differences, then the zero sums, then the kinks.
type marginal struct {
	*posterior
	outer       optimize.Problem
	place       map[int]int // of each free fixed effect
	differences []priorEntry
	sums        [][]int
	kinked      []*piece

	// x is the point evaluated last. These are its scaled fixed effects, the derivative of each fixed effect with
	// respect to its scaled value, and its evaluation.
	scaled, stretch []float64
	last            *optimize.Evaluation
	// Each search for the random effects starts from the point that was accepted last, never from a step too far.
	accepted, acceptedScaled []float64
	acceptedMode             bool
	change                   []float64
}

var errNoMode = errors.New("the search for the random effects did not converge")

func (q *posterior) newMarginal(ctx context.Context) *marginal {
	n := len(q.fixed)
	m := &marginal{
		posterior: q, place: make(map[int]int, n),
		scaled: make([]float64, n), stretch: make([]float64, n),
		change: make([]float64, n), differences: q.limitedDifferences(q.effects), sums: q.zeroSums(q.effects),
	}
	all := make([]int, n)
	for i, j := range q.fixed {
		m.place[j], all[i] = i, i
		m.scaled[i] = q.toScale(j, q.x[j])
		m.outer.Lower, m.outer.Upper = append(m.outer.Lower, q.toScale(j, q.lower[j])), append(m.outer.Upper, q.toScale(j, q.upper[j]))
		if m.outer.Reach = append(m.outer.Reach, logReach); q.variables[j].Prior.Eta == nil {
			m.outer.Reach[i] = math.Inf(1)
		}
	}
	m.accepted, m.acceptedScaled = slices.Clone(q.x), slices.Clone(m.scaled)
	for _, e := range m.differences {
		lower, upper := e.Limits()
		m.outer.Rows = append(m.outer.Rows, optimize.Row{Variables: m.places(e.variable, e.next), Lower: lower, Upper: upper})
	}
	for range m.sums {
		m.outer.Rows = append(m.outer.Rows, optimize.Row{Variables: all})
	}
	for _, piece := range q.pieces {
		before, variables := len(m.outer.Rows), m.places(piece.variables...)
		for i := range piece.terms {
			if piece.terms[i].shape == laplace {
				m.outer.Rows = append(m.outer.Rows, optimize.Row{Variables: variables, Absolute: true})
			}
		}
		if len(m.outer.Rows) > before {
			m.kinked = append(m.kinked, piece)
		}
	}
	m.outer.Evaluate, m.outer.Accept, m.outer.GaussNewton = m.evaluate, m.accept, m.gaussNewton
	m.outer.Hessian = func(_, multipliers, h []float64) error { return m.hessian(ctx, multipliers, h) }
	return m
}

// places returns the places of those variables that are free fixed effects.
func (m *marginal) places(variables ...int) (list []int) {
	for _, j := range variables {
		if i, ok := m.place[j]; ok {
			list = append(list, i)
		}
	}
	return list
}

func (q *posterior) toScale(variable int, x float64) float64 {
	if eta := q.variables[variable].Prior.Eta; eta != nil {
		return math.Log(x + *eta)
	}
	return x
}

// moveTo sets x, with the random effects where their mode is expected. Limits and unchanged values are met exactly.
func (m *marginal) moveTo(scaled []float64) {
	copy(m.x, m.accepted)
	for i, j := range m.fixed {
		switch eta := m.variables[j].Prior.Eta; {
		case scaled[i] == m.acceptedScaled[i]:
		case scaled[i] <= m.outer.Lower[i]:
			m.x[j] = m.lower[j]
		case scaled[i] >= m.outer.Upper[i]:
			m.x[j] = m.upper[j]
		case eta != nil:
			m.x[j] = min(max(math.Exp(scaled[i])-*eta, m.lower[j]), m.upper[j])
		default:
			m.x[j] = scaled[i]
		}
		// Effects follow the logarithm of a rate.
		from, to := m.accepted[j], m.x[j]
		if m.change[i] = to - from; m.variables[j].Kind == ParentRate && from > 0 && to > 0 && len(m.random) > 0 {
			m.change[i] = from * math.Log(to/from)
		}
	}
	m.laplace.Follow(m.x, m.change)
}

func (m *marginal) evaluate(scaled []float64, e *optimize.Evaluation) (err error) {
	m.moveTo(scaled)
	if e.Value, err = m.laplace.Gradient(m.x, e.Gradient); err != nil {
		return err
	}
	if m.acceptedMode && !m.laplace.Converged() {
		return errNoMode
	}
	copy(m.scaled, scaled)
	for i, j := range m.fixed {
		if m.stretch[i] = 1; m.variables[j].Prior.Eta != nil {
			m.stretch[i] = m.x[j] + *m.variables[j].Prior.Eta
		}
	}
	m.last = e
	floats.Mul(e.Gradient, m.stretch)
	m.evaluateRows(e)
	for row, slopes := range e.Slopes {
		for k, i := range m.outer.Rows[row].Variables {
			slopes[k] *= m.stretch[i]
		}
	}
	return nil
}

func (m *marginal) accept() {
	copy(m.accepted, m.x)
	copy(m.acceptedScaled, m.scaled)
	m.acceptedMode = m.laplace.Converged()
	m.laplace.Remember()
}

func (m *marginal) evaluateRows(e *optimize.Evaluation) {
	row := 0
	for _, d := range m.differences {
		e.Rows[row] = m.x[d.next] - m.x[d.variable]
		for k, i := range m.outer.Rows[row].Variables {
			if e.Slopes[row][k] = 1; m.fixed[i] == d.variable {
				e.Slopes[row][k] = -1
			}
		}
		row++
	}
	for _, sum := range m.sums {
		e.Rows[row] = 0
		clear(e.Slopes[row])
		for _, j := range sum {
			e.Rows[row] += m.x[j]
			m.laplace.AddSensitivity(e.Slopes[row], j)
		}
		row++
	}
	for _, piece := range m.kinked {
		w := piece.differentiate(m.x)
		for i := range piece.terms {
			t, r := &piece.terms[i], w.locals[0][i].r
			if t.shape != laplace {
				continue
			}
			// Random effects come first among a piece's variables, and no kink depends on them.
			numerator, scale := w.termSlopes(i, len(piece.variables))
			first := len(piece.variables) - len(e.Slopes[row])
			floats.Scale(math.Sqrt2*t.count, floats.AddScaledTo(e.Slopes[row], numerator[first:], -r, scale[first:]))
			e.Rows[row] = math.Sqrt2 * t.count * r
			row++
		}
		w.release()
	}
}

// rescale carries a matrix of second derivatives to the scaled variables, but for the part that comes from the gradient.
func (m *marginal) rescale(h []float64) {
	for i, stretch := range m.stretch {
		row := h[i*len(m.stretch):][:len(m.stretch)]
		floats.Mul(row, m.stretch)
		floats.Scale(stretch, row)
	}
}

func (m *marginal) gaussNewton(_, h []float64) error {
	err := m.laplace.GaussNewton(m.x, h)
	m.rescale(h)
	return err
}

// hessian sets h to the Hessian of the Lagrangian at the point evaluated last.
func (m *marginal) hessian(ctx context.Context, multipliers, h []float64) error {
	weights := make([]float64, len(m.x))
	rest := multipliers[len(m.differences):]
	for k, sum := range m.sums {
		for _, j := range sum {
			weights[j] += rest[k]
		}
	}
	m.setKinkSlopes(rest[len(m.sums):])
	err := m.laplace.Hessian(ctx, m.x, weights, h)
	m.setKinkSlopes(make([]float64, len(rest)))
	m.rescale(h)

	gradient := slices.Clone(m.last.Gradient)
	for row, r := range m.outer.Rows {
		for k, i := range r.Variables {
			gradient[i] += multipliers[row] * m.last.Slopes[row][k]
		}
	}
	for i, j := range m.fixed {
		if m.variables[j].Prior.Eta != nil {
			h[i*len(m.fixed)+i] += gradient[i]
		}
	}
	return err
}

func (m *marginal) setKinkSlopes(slopes []float64) {
	for _, piece := range m.kinked {
		for i := range piece.terms {
			if t := &piece.terms[i]; t.shape == laplace {
				t.kinkSlope, slopes = slopes[0], slopes[1:]
			}
		}
	}
}
