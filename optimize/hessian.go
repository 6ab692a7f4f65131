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
// The part that comes from f is exact. The rest needs fourth derivatives, and comes from differences of exact third
// derivatives, to about six digits.
func (l *Laplace) Hessian(ctx context.Context, x, weights, h []float64) error {
	err := l.each(func(b *block) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		b.assemble(func(t *blockTerm, matrix []float64) {
			n := len(t.places)
			t.directions = resize(t.directions, n*n)
			for i := range n {
				t.directions[i*n+i] = 1
			}
			t.HessianTimes(x, t.directions, t.gradient, matrix)
		})
		if len(b.random) > 0 {
			b.addDeterminantHessian(x, weights)
		}
		if !allFinite(b.matrix...) {
			return ErrNotFinite
		}
		return nil
	})
	if err == nil {
		l.gather(h)
	}
	return err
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
	b.addProducts()
}

func (b *block) addProducts() {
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

// addDeterminantHessian turns the matrix from the Hessian of f into that of f + G + weights'u along the mode, where
// G = log det f_uu / 2. With y = (theta, u), Z = dy/dtheta, W the inverse of f_uu and w = W (G_u + weights), that is
//
//	Z' (f + tr(W f_uu)/2 - w'f_u)_yy Z - tr(W dH_i W dH_j)/2
//
// with W and w held constant, and dH_i the derivative of f_uu along the mode. Each term is differenced in its own
// variables alone.
func (b *block) addDeterminantHessian(x, weights []float64) {
	n, fixed := b.size(), len(b.fixed)
	b.differentiateDeterminant(x)
	pull, minusW := slices.Clone(b.determinant[fixed:]), make([]float64, len(b.random))
	for k, v := range b.random {
		if weights != nil {
			pull[k] += weights[v]
		}
	}
	b.solveMoving(minusW, 1, pull, 1)
	b.eachTerm(func(t *blockTerm) {
		shifts := make([]float64, len(t.places))
		for k, v := range t.Variables() {
			shifts[k] = differenceStep(x[v], b.matrix[t.places[k]*(n+1)])
		}
		t.difference(x, shifts, minusW)
	})
	b.addProducts()

	for i := range n {
		row := b.matrix[i*n:][:n]
		copy(row, b.throughMode(row))
	}
	for i := range fixed {
		for k := range b.random {
			floats.AddScaled(b.matrix[i*n:][:fixed], b.sensitivityRow(k)[i], b.matrix[(fixed+k)*n:][:fixed])
		}
	}
	changes := b.whitenedChanges()
	for i := range fixed {
		for j := range i + 1 {
			b.matrix[i*n+j] = (b.matrix[i*n+j] + b.matrix[j*n+i] - floats.Dot(changes[i], changes[j])) / 2
			b.matrix[j*n+i] = b.matrix[i*n+j]
		}
	}
}

// differenceStep is a millionth of a variable, but within reason of the standard deviation that its curvature gives.
func differenceStep(x, curvature float64) float64 {
	size := max(math.Abs(x), 1e-3)
	if deviation := 1 / math.Sqrt(math.Abs(curvature)); deviation < 1e3 {
		size = min(max(math.Abs(x), deviation/100), deviation)
	}
	if x > 0 && x < size { // a rate that is far below its deviation may still bend on its own scale
		size = max(x, size/100)
	}
	return (x + 1e-6*size) - x
}

// difference sets products to the Hessian of the term's share of tr(W f_uu)/2 - w'f_u, and sets thirds.
func (t *blockTerm) difference(x, shifts, minusW []float64) {
	n, m := len(t.places), len(t.random)
	along := make([]float64, m) // -w in terms of the directions
	for a, k := range t.part {
		along[a] = minusW[k]
	}
	t.factor.solveLower(along)
	t.probe(x, 0, []float64{0})
	products, gradients := slices.Clone(t.products), slices.Clone(t.gradients)
	hessian := make([]float64, n*n)
	t.thirds = resize(t.thirds, n*m*m)
	const batch = 4
	for j, shift := range shifts {
		if j%batch == 0 {
			t.probe(x, j, shifts[j:min(j+batch, n)])
		}
		product, gradient := t.products[j%batch*m*n:][:m*n], t.gradients[j%batch*m*n:][:m*n]
		floats.Sub(product, products)
		floats.Sub(gradient, gradients)
		for a, k := range t.random {
			floats.AddScaled(hessian[j*n:][:n], 0.5/shift, gradient[a*n:][:n])
			floats.AddScaled(hessian[j*n:][:n], along[a]/shift, product[a*n:][:n])
			row := t.thirds[(j*m+a)*m:][:m]
			for c := range row {
				row[c] = product[c*n+k] / shift
			}
			t.factor.solveUpper(row)
		}
	}
	t.products = hessian
}

// whitenedChanges returns, for each fixed effect, L⁻¹ dH L'⁻¹, where f_uu = L L' and dH is its derivative along the mode.
func (b *block) whitenedChanges() [][]float64 {
	k, fixed := len(b.random), len(b.fixed)
	changes := make([][]float64, fixed)
	for i := range changes {
		change := make([]float64, k*k)
		for _, t := range b.terms {
			m := len(t.part)
			for j, place := range t.places {
				slope := 1.0
				if place >= fixed {
					slope = b.sensitivityRow(place - fixed)[i]
				} else if place != i {
					continue
				}
				for a, row := range t.part {
					for c, column := range t.part {
						change[row*k+column] += slope * t.thirds[(j*m+a)*m+c]
					}
				}
			}
		}
		for range 2 {
			for row := range slices.Chunk(change, k) {
				b.whole.solveLower(row)
			}
			transpose(change, k)
		}
		changes[i] = change
	}
	return changes
}
