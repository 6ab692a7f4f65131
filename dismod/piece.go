package dismod

import (
	"math"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"

	"github.com/epicascade/epicascade/internal/graph"
)

// A piece is the sum of one shard's terms, as a function of the free variables. It implements optimize.Term.
type piece struct {
	program   *graph.Program
	terms     []term
	variables []int
	slots     []graph.Slot // of the variables
	// kinkWeight is the weight of Laplace densities in the Gauss-Newton matrix.
	kinkWeight float64
}

func newPiece(program *graph.Program, terms []term, free []bool) *piece {
	p := &piece{program: program, terms: terms}
	for _, in := range program.Inputs {
		if free[in.Variable] {
			p.variables, p.slots = append(p.variables, in.Variable), append(p.slots, in.Slot)
		}
	}
	return p
}

// A workspace is the memory of one evaluation. Few exist, so they stay in the cache.
type workspace struct {
	graph.Sweep
	locals []local
	// slopes holds two rows for each term: the derivatives of r's numerator and of d, both over d.
	slopes []float64
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

// sweepAt returns a workspace, to be released, with a program's inputs at x in every lane.
func sweepAt(program *graph.Program, x []float64, order int) *workspace {
	w := workspaces.Get().(*workspace)
	w.Start(program, order)
	for _, in := range program.Inputs {
		value := w.Value(in.Slot)
		clear(value)
		value[0] = graph.Broadcast(x[in.Variable])
	}
	return w
}

func (w *workspace) release() { workspaces.Put(w) }

// evaluate sets the locals after a forward sweep, and returns the piece's value.
func (p *piece) evaluate(w *workspace) float64 {
	w.locals = slices.Grow(w.locals[:0], len(p.terms))[:len(p.terms)]
	value := 0.0
	for i := range p.terms {
		p.terms[i].evaluate(&w.locals[i], &w.Sweep)
		value += w.locals[i].value
	}
	return value
}

// sweep runs forward and back along the directions, four at a time. After each four it calls collect with the number of
// the first and their count.
func (p *piece) sweep(x, directions []float64, order int, collect func(w *workspace, first, lanes int)) float64 {
	w := sweepAt(p.program, x, order)
	defer w.release()
	n, count, value := len(p.slots), 1, 0.0
	if order > 0 {
		count = len(directions) / n
	}
	for first := 0; first < count; first += graph.Lanes {
		lanes := min(graph.Lanes, count-first)
		if order > 0 {
			for k, slot := range p.slots {
				along := &w.Value(slot)[1]
				for i := range lanes {
					along[i] = directions[(first+i)*n+k]
				}
			}
		}
		if w.Forward(); first == 0 {
			value = p.evaluate(w)
		}
		w.ClearAdjoints()
		for i := range p.terms {
			p.terms[i].seed(&w.locals[i], &w.Sweep, order, lanes)
		}
		w.Backward()
		collect(w, first, lanes)
	}
	return value
}

func (p *piece) Variables() []int { return p.variables }

func (p *piece) Gradient(x, gradient []float64) float64 {
	return p.sweep(x, nil, 0, func(w *workspace, _, _ int) {
		for k, slot := range p.slots {
			gradient[k] = w.Adjoint(slot)[0][0]
		}
	})
}

func (p *piece) HessianTimes(x, directions, gradient, products []float64) float64 {
	if len(directions) == 0 {
		return p.Gradient(x, gradient)
	}
	return p.sweep(x, directions, 1, func(w *workspace, first, lanes int) {
		for k, slot := range p.slots {
			adjoint := w.Adjoint(slot)
			gradient[k] = adjoint[0][0]
			for i := range lanes {
				products[(first+i)*len(p.slots)+k] = adjoint[1][i]
			}
		}
	})
}

func (p *piece) CurvatureGradient(x, directions, gradient []float64) {
	clear(gradient)
	if len(directions) == 0 {
		return
	}
	p.sweep(x, directions, 2, func(w *workspace, _, lanes int) {
		for k, slot := range p.slots {
			for _, second := range w.Adjoint(slot)[2][:lanes] {
				gradient[k] += second
			}
		}
	})
}

// differentiate returns a workspace, to be released, with the locals and the slopes at x.
func (p *piece) differentiate(x []float64) *workspace {
	w, n := sweepAt(p.program, x, 1), len(p.slots)
	w.slopes = slices.Grow(w.slopes[:0], 2*n*len(p.terms))[:2*n*len(p.terms)]
	for first := 0; first < max(n, 1); first += graph.Lanes {
		batch := p.slots[first:min(first+graph.Lanes, n)]
		for i, slot := range batch {
			w.Value(slot)[1][i] = 1
		}
		if w.Forward(); first == 0 {
			p.evaluate(w)
		}
		for k := range p.terms {
			t, l := &p.terms[k], &w.locals[k]
			plus, minus, spread := &w.Value(t.plus)[1], &w.Value(t.minus)[1], &w.Value(t.spread)[1]
			numerator, scale := w.termSlopes(k, n)
			for i := range batch {
				numerator[first+i] = (l.plus[1]*plus[i] + l.minus[1]*minus[i]) * l.precision
				scale[first+i] = l.d[1] * spread[i] * l.precision
			}
		}
		for i, slot := range batch {
			w.Value(slot)[1][i] = 0
		}
	}
	return w
}

func (w *workspace) termSlopes(term, n int) (numerator, scale []float64) {
	return w.slopes[2*term*n:][:n], w.slopes[(2*term+1)*n:][:n]
}

func (p *piece) GaussNewton(x, h []float64) {
	clear(h)
	n := len(p.slots)
	if n == 0 {
		return
	}
	w := p.differentiate(x)
	defer w.release()
	addOuter := func(weight float64, slopes []float64) {
		for i, slope := range slopes {
			if slope != 0 {
				floats.AddScaled(h[i*n:][:i+1], weight*slope, slopes[:i+1])
			}
		}
	}
	for k := range p.terms {
		t, l := &p.terms[k], &w.locals[k]
		numerator, scale := w.termSlopes(k, n)
		if t.shape == laplace {
			l.weight = p.kinkWeight * t.count
		}
		addOuter(l.weight, numerator)
		if t.spread != graph.Zero {
			// On average this is Fisher's 2, and it grows with the residual so that steps in d stay moderate.
			addOuter(1.5*l.kappa+math.Abs(l.r*l.rho[1])/2, scale)
		}
	}
	for i := range n {
		for j := range i {
			h[j*n+i] = h[i*n+j]
		}
	}
}
