package optimize

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/epicascade/epicascade/internal/parallel"
)

// A block holds the terms that are joined by random effects, or one term that has none. Its vectors run over its fixed
// effects and then its random effects.
type block struct {
	model   *MixedModel
	terms   []*blockTerm
	fixed   []int // places in MixedModel.Fixed
	random  []int // places in x
	workers int

	value    float64
	gradient []float64
	rows     []float64 // the Hessian's rows for the random effects
	hessian  []float64 // f_uu

	moving      []int // the random effects that no limit stops
	step        []float64
	converged   bool
	whole, part cholesky  // of f_uu, and of its moving part
	sensitivity []float64 // du/dtheta, by rows
	remembered  []float64
	inverse     []float64
	determinant []float64 // the partial derivatives of log det f_uu / 2

	matrix, slopes, start, damped, column []float64
}

// A blockTerm is a term with its results, which are summed in a fixed order whatever the threads.
type blockTerm struct {
	Term
	places []int // of its variables in the block's vectors
	random []int // which of its variables are random effects
	part   []int // their numbers among the block's random effects

	value                          float64
	gradient, directions, products []float64
	gradients                      []float64
	probes                         []Probe
	factor                         cholesky  // of the term's part of the inverse of f_uu; its columns are the directions
	thirds                         []float64 // for each variable, the derivative of the term's part of f_uu
}

func splitIntoBlocks(model *MixedModel) []*block {
	fixedPlace := map[int]int{}
	for i, v := range model.Fixed {
		fixedPlace[v] = i
	}
	leaders := map[int]int{}
	for _, v := range model.Random {
		leaders[v] = v
	}
	leader := func(v int) int {
		for leaders[v] != v {
			leaders[v] = leaders[leaders[v]]
			v = leaders[v]
		}
		return v
	}
	firstRandom := make([]int, len(model.Terms))
	for i, t := range model.Terms {
		firstRandom[i] = -1
		for _, v := range t.Variables() {
			if _, random := leaders[v]; random && firstRandom[i] < 0 {
				firstRandom[i] = v
			} else if random {
				leaders[leader(v)] = leader(firstRandom[i])
			}
		}
	}

	var blocks []*block
	byLeader := map[int]*block{}
	for _, v := range model.Random {
		b := byLeader[leader(v)]
		if b == nil {
			b = &block{model: model}
			blocks, byLeader[leader(v)] = append(blocks, b), b
		}
		b.random = append(b.random, v)
	}
	for i, t := range model.Terms {
		if firstRandom[i] < 0 {
			blocks = append(blocks, &block{model: model, terms: []*blockTerm{{Term: t}}})
			continue
		}
		b := byLeader[leader(firstRandom[i])]
		b.terms = append(b.terms, &blockTerm{Term: t})
	}
	for _, b := range blocks {
		b.number(fixedPlace)
	}
	return blocks
}

// number gives the block's variables their places, and allocates its vectors.
func (b *block) number(fixedPlace map[int]int) {
	for _, t := range b.terms {
		for _, v := range t.Variables() {
			if i, fixed := fixedPlace[v]; fixed {
				b.fixed = append(b.fixed, i)
			}
		}
	}
	slices.Sort(b.fixed)
	b.fixed = slices.Compact(b.fixed)
	for _, t := range b.terms {
		t.places, t.gradient = make([]int, len(t.Variables())), make([]float64, len(t.Variables()))
		for k, v := range t.Variables() {
			if i, fixed := fixedPlace[v]; fixed {
				t.places[k], _ = slices.BinarySearch(b.fixed, i)
				continue
			}
			number := slices.Index(b.random, v)
			t.places[k], t.random, t.part = len(b.fixed)+number, append(t.random, k), append(t.part, number)
		}
	}
	k, n := len(b.random), b.size()
	b.gradient, b.determinant, b.rows = make([]float64, n), make([]float64, n), make([]float64, k*n)
	b.hessian, b.step, b.start = make([]float64, k*k), make([]float64, k), make([]float64, k)
	b.sensitivity, b.slopes = make([]float64, k*len(b.fixed)), make([]float64, len(b.fixed))
	b.moving = make([]int, 0, k)
}

func (b *block) size() int { return len(b.fixed) + len(b.random) }

func (b *block) sensitivityRow(k int) []float64 { return b.sensitivity[k*len(b.fixed):][:len(b.fixed)] }

func (b *block) eachTerm(body func(t *blockTerm)) {
	_ = parallel.For(b.workers, len(b.terms), func(i int) error { // the body cannot fail
		body(b.terms[i])
		return nil
	})
}

// linearise sets the value, the gradient and the Hessian's random rows at x, and reports whether they are finite.
func (b *block) linearise(x []float64) bool {
	b.eachTerm(func(t *blockTerm) {
		if len(t.random) == 0 {
			t.value = t.Gradient(x, t.gradient)
			return
		}
		n := len(t.places)
		t.directions, t.products = resize(t.directions, len(t.random)*n), resize(t.products, len(t.random)*n)
		for a, k := range t.random {
			t.directions[a*n+k] = 1
		}
		t.value = t.HessianTimes(x, t.directions, t.gradient, t.products)
	})
	b.value = 0
	clear(b.gradient)
	clear(b.rows)
	for _, t := range b.terms {
		b.value += t.value
		scatter(b.gradient, t.places, t.gradient)
		for a, k := range t.part {
			scatter(b.rows[k*b.size():], t.places, t.products[a*len(t.places):])
		}
	}
	b.takeHessian()
	return allFinite(b.value) && allFinite(b.gradient...) && allFinite(b.rows...)
}

func (b *block) takeHessian() {
	k := len(b.random)
	for a := range k {
		copy(b.hessian[a*k:][:k], b.rows[a*b.size()+len(b.fixed):])
	}
	symmetrise(b.hessian, k)
}

func scatter(sum []float64, places []int, values []float64) {
	for i, place := range places {
		sum[place] += values[i]
	}
}

// findMoving lists the effects that are not pressed against a limit.
func (b *block) findMoving(x []float64) {
	b.moving = b.moving[:0]
	for k, v := range b.random {
		slope := b.gradient[len(b.fixed)+k]
		if stopped := x[v] <= b.model.Lower[v] && slope > 0 || x[v] >= b.model.Upper[v] && slope < 0; !stopped {
			b.moving = append(b.moving, k)
		}
	}
}

// solveMoving sets the moving entries of dst, which are stride apart, to minus the factored part's inverse times
// those of src, and the others to 0.
func (b *block) solveMoving(dst []float64, dstStride int, src []float64, srcStride int) {
	b.column = resize(b.column, len(b.moving))
	for i, k := range b.moving {
		b.column[i] = -src[k*srcStride]
	}
	b.part.solve(b.column)
	for k := range b.random {
		dst[k*dstStride] = 0
	}
	for i, k := range b.moving {
		dst[k*dstStride] = b.column[i]
	}
}

// factor factors f_uu and sets the sensitivity of the mode. It reports whether f_uu is positive definite.
func (b *block) factor() bool {
	k := len(b.random)
	if !b.whole.factor(b.hessian, k, nil) || !b.part.factor(b.hessian, k, b.moving) {
		return false
	}
	if k > 0 {
		for i := range b.fixed {
			b.solveMoving(b.sensitivity[i:], len(b.fixed), b.rows[i:], b.size())
		}
	}
	return true
}

// throughMode turns partial derivatives into derivatives with respect to the fixed effects, along the mode.
func (b *block) throughMode(partial []float64) []float64 {
	copy(b.slopes, partial)
	for k := range b.random {
		floats.AddScaled(b.slopes, partial[len(b.fixed)+k], b.sensitivityRow(k))
	}
	return b.slopes
}

// differentiateDeterminant sets determinant, after factor. Each term needs only its own part of the inverse of f_uu.
func (b *block) differentiateDeterminant(x []float64) {
	k := len(b.random)
	if k == 0 {
		return
	}
	b.inverse = resize(b.inverse, k*k)
	for a := range k {
		b.inverse[a*k+a] = 1
		b.whole.solve(b.inverse[a*k:][:k])
	}
	b.eachTerm(func(t *blockTerm) {
		if !t.factor.factor(b.inverse, k, t.part) {
			t.gradient[0] = math.NaN()
			return
		}
		n, m := len(t.places), len(t.random)
		t.directions = resize(t.directions, m*n)
		for row, place := range t.random {
			for column := range row + 1 {
				t.directions[column*n+place] = t.factor.l[row*m+column]
			}
		}
		t.probe(x, 0, []float64{0})
		clear(t.gradient)
		for gradient := range slices.Chunk(t.gradients, n) {
			floats.Add(t.gradient, gradient)
		}
	})
	clear(b.determinant)
	for _, t := range b.terms {
		scatter(b.determinant, t.places, t.gradient)
	}
	floats.Scale(0.5, b.determinant)
}

// determinantChange is the effect, to first order, of the last Newton step, which is not evaluated.
func (b *block) determinantChange() float64 { return floats.Dot(b.determinant[len(b.fixed):], b.step) }

// probe probes the term along all its directions, for each shift of the variables from first on.
func (t *blockTerm) probe(x []float64, first int, shifts []float64) {
	n := len(t.places)
	t.probes = t.probes[:0]
	for k, shift := range shifts {
		for direction := range slices.Chunk(t.directions, n) {
			t.probes = append(t.probes, Probe{direction, first + k, shift})
		}
	}
	t.products, t.gradients = resize(t.products, len(t.probes)*n), resize(t.gradients, len(t.probes)*n)
	t.Probe(x, t.probes, t.products, t.gradients)
}
