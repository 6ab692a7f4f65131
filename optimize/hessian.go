package optimize

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// GaussNewton adds to h the Gauss-Newton matrix of f at x, with the random effects eliminated. It should follow a call
// of [Laplace.Gradient] at x.
func (l *Laplace) GaussNewton(x, h []float64) error {
	err := l.each(func(b *block) error {
		b.assemble(func(t *blockTerm, matrix []float64) { t.GaussNewton(x, matrix) })
		return b.eliminate()
	})
	if err == nil {
		l.gather(h)
	}
	return err
}

// Hessian adds to h the Hessian at x of L plus the sum of weights times the mode of the random effects. The weights
// are indexed like x, and may be nil. It should follow a call of [Laplace.Gradient] at x.
//
// The part that comes from f is exact. The rest needs fourth derivatives, and comes from differences of its exact
// gradient, to about six digits.
func (l *Laplace) Hessian(ctx context.Context, x, weights, h []float64) error {
	err := l.each(func(b *block) error {
		b.assemble(func(t *blockTerm, matrix []float64) {
			n := len(t.places)
			t.directions = resize(t.directions, n*n)
			for i := range n {
				t.directions[i*n+i] = 1
			}
			t.HessianTimes(x, t.directions, t.gradient, matrix)
		})
		return b.eliminate()
	})
	if err != nil {
		return err
	}
	n := len(l.model.Fixed)
	exact := make([]float64, n*n)
	l.gather(exact)
	floats.Add(h, exact)
	if len(l.model.Random) == 0 {
		return nil
	}
	steps := make([]float64, n)
	for j, v := range l.model.Fixed {
		// A millionth of the variable, but within reason of its standard deviation given the others.
		steps[j] = 1e-6 * max(math.Abs(x[v]), 1e-3)
		if deviation := 1 / math.Sqrt(math.Abs(exact[j*n+j])); deviation < 1e3 {
			steps[j] = 1e-6 * min(max(math.Abs(x[v]), deviation/100), deviation)
		}
	}
	if err := l.each(func(b *block) error { return b.difference(ctx, x, weights, steps) }); err != nil {
		return err
	}
	l.gather(h)
	return nil
}

// gather adds each block's matrix over its fixed effects to h.
func (l *Laplace) gather(h []float64) {
	n := len(l.model.Fixed)
	for _, b := range l.blocks {
		for a, i := range b.fixed {
			scatter(h[i*n:], b.fixed, b.matrix[a*b.size():])
		}
	}
	symmetrise(h, n)
}

// assemble sets the block's matrix to the sum of its terms' matrices.
func (b *block) assemble(fill func(t *blockTerm, matrix []float64)) {
	b.eachTerm(func(t *blockTerm) {
		t.products = resize(t.products, len(t.places)*len(t.places))
		fill(t, t.products)
	})
	b.matrix = resize(b.matrix, b.size()*b.size())
	for _, t := range b.terms {
		for a, place := range t.places {
			scatter(b.matrix[place*b.size():], t.places, t.products[a*len(t.places):])
		}
	}
}

// eliminate replaces the fixed effects' part of the matrix by its Schur complement.
func (b *block) eliminate() error {
	n, fixed := b.size(), len(b.fixed)
	if !allFinite(b.matrix...) {
		return ErrNotFinite
	}
	for last := len(b.moving) - 1; last >= 0; last-- {
		p := fixed + b.moving[last]
		pivot := b.matrix[p*n:][:p+1]
		if !(pivot[p] > 0) {
			continue // the Gauss-Newton matrix knows nothing of this effect
		}
		for i := range p {
			floats.AddScaled(b.matrix[i*n:][:p], -pivot[i]/pivot[p], pivot[:p])
		}
	}
	return nil
}

// difference sets the block's matrix to the derivative, along the mode, of the gradient of its half log determinant
// plus its weighted mode.
func (b *block) difference(ctx context.Context, at, weights, steps []float64) error {
	clear(b.matrix)
	if len(b.random) == 0 {
		return nil
	}
	x := slices.Clone(at)
	gradient := func() ([]float64, error) {
		if !b.linearise(x) {
			return nil, ErrNotFinite
		}
		if !b.factor() {
			return nil, ErrNotConvex
		}
		b.differentiateDeterminant(x)
		for k, v := range b.random {
			if weights != nil {
				b.determinant[len(b.fixed)+k] += weights[v]
			}
		}
		return b.throughMode(b.determinant), ctx.Err()
	}
	base, err := gradient()
	if err != nil {
		return err
	}
	base, sensitivity, hessian := slices.Clone(base), slices.Clone(b.sensitivity), slices.Clone(b.hessian)
	for i, j := range b.fixed {
		v := b.model.Fixed[j]
		x[v] += steps[j]
		step := x[v] - at[v]
		for k, u := range b.random {
			x[u] = at[u] + step*sensitivity[k*len(b.fixed)+i]
		}
		moved, err := gradient()
		if err != nil {
			return err
		}
		row := b.matrix[i*b.size():][:len(b.fixed)]
		floats.Scale(1/step, floats.SubTo(row, moved, base))
		x[v] = at[v]
	}
	b.sensitivity, b.hessian = sensitivity, hessian
	return nil
}
