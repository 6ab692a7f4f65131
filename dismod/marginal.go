package dismod

import (
	"context"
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
	optimize.Problem
	place       map[int]int // of each free fixed effect
	differences []priorEntry
	sums        [][]int
	kinked      []*piece

	// latest is the last point that could be evaluated, and lowest the one with the least value. Until then both are
	// the start.
	latest, lowest anchor
	last           *optimize.Evaluation // that of latest
	change         []float64
}

// An anchor is a point whose random effects are at their mode.
type anchor struct {
	x, scaled []float64
	stretch   []float64 // the derivative of each fixed effect with respect to its scaled value
	value     float64
}

func (a *anchor) set(b *anchor) {
	*a = anchor{append(a.x[:0], b.x...), append(a.scaled[:0], b.scaled...), append(a.stretch[:0], b.stretch...), b.value}
}

func (q *posterior) newMarginal(ctx context.Context) *marginal {
	n := len(q.fixed)
	m := &marginal{
		posterior: q, place: make(map[int]int, n),
		latest: anchor{slices.Clone(q.x), make([]float64, n), make([]float64, n), math.Inf(1)},
		change: make([]float64, n), differences: q.limitedDifferences(q.effects), sums: q.zeroSums(q.effects),
	}
	all := make([]int, n)
	for i, j := range q.fixed {
		m.place[j], all[i] = i, i
		m.latest.scaled[i] = q.toScale(j, q.x[j])
		m.Lower, m.Upper = append(m.Lower, q.toScale(j, q.lower[j])), append(m.Upper, q.toScale(j, q.upper[j]))
		if m.Reach = append(m.Reach, logReach); q.variables[j].Prior.Eta == nil {
			m.Reach[i] = math.Inf(1)
		}
	}
	m.lowest.set(&m.latest)
	for _, e := range m.differences {
		lower, upper := e.Limits()
		m.Rows = append(m.Rows, optimize.Row{Variables: m.places(e.variable, e.next), Lower: lower, Upper: upper})
	}
	for range m.sums {
		m.Rows = append(m.Rows, optimize.Row{Variables: all})
	}
	for _, piece := range q.pieces {
		before, variables := len(m.Rows), m.places(piece.variables...)
		for i := range piece.terms {
			if piece.terms[i].shape == laplace {
				m.Rows = append(m.Rows, optimize.Row{Variables: variables, Absolute: true})
			}
		}
		if len(m.Rows) > before {
			m.kinked = append(m.kinked, piece)
		}
	}
	m.Evaluate, m.Problem.GaussNewton = m.evaluate, m.gaussNewton
	m.Problem.Hessian = func(_, multipliers, h []float64) error { return m.hessian(ctx, multipliers, h) }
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
	from := &m.latest
	if floats.Distance(scaled, m.lowest.scaled, 1) < floats.Distance(scaled, from.scaled, 1) {
		from = &m.lowest // the latest was a step too far
	}
	copy(m.x, from.x)
	for i, j := range m.fixed {
		m.change[i] = from.stretch[i] * (scaled[i] - from.scaled[i])
		switch eta := m.variables[j].Prior.Eta; {
		case scaled[i] == from.scaled[i]:
		case scaled[i] <= m.Lower[i]:
			m.x[j] = m.lower[j]
		case scaled[i] >= m.Upper[i]:
			m.x[j] = m.upper[j]
		case eta != nil:
			m.x[j] = min(max(math.Exp(scaled[i])-*eta, m.lower[j]), m.upper[j])
		default:
			m.x[j] = scaled[i]
		}
	}
	m.laplace.Follow(m.x, m.change)
}

func (m *marginal) evaluate(scaled []float64, e *optimize.Evaluation) (err error) {
	m.moveTo(scaled)
	if e.Value, err = m.laplace.Gradient(m.x, e.Gradient); err != nil {
		return err
	}
	m.latest.set(&anchor{m.x, scaled, m.latest.stretch, e.Value})
	for i, j := range m.fixed {
		if m.latest.stretch[i] = 1; m.variables[j].Prior.Eta != nil {
			m.latest.stretch[i] = m.x[j] + *m.variables[j].Prior.Eta
		}
	}
	if m.last = e; e.Value < m.lowest.value {
		m.lowest.set(&m.latest)
	}
	floats.Mul(e.Gradient, m.latest.stretch)
	m.evaluateRows(e)
	for row, slopes := range e.Slopes {
		for k, i := range m.Rows[row].Variables {
			slopes[k] *= m.latest.stretch[i]
		}
	}
	return nil
}

func (m *marginal) evaluateRows(e *optimize.Evaluation) {
	row := 0
	for _, d := range m.differences {
		e.Rows[row] = m.x[d.next] - m.x[d.variable]
		for k, i := range m.Rows[row].Variables {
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
	for i, stretch := range m.latest.stretch {
		row := h[i*len(m.latest.stretch):][:len(m.latest.stretch)]
		floats.Mul(row, m.latest.stretch)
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
	for row, r := range m.Rows {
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
