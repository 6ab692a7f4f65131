package optimize

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/epicascade/epicascade/internal/parallel"
)

// A Term is one summand of a negative log density f(x). Its methods get the whole of x; their other slices are indexed
// like Variables, with one direction or matrix row after another, and results overwrite them. Different terms are used
// from different threads.
type Term interface {
	// Variables lists the fixed and random effects that the term depends on.
	Variables() []int
	// Gradient returns the value and sets the gradient.
	Gradient(x, gradient []float64) float64
	// HessianTimes also sets products to the Hessian times each direction.
	HessianTimes(x, directions, gradient, products []float64) float64
	// Probe sets, for each probe, a row of products to Hv and a row of gradients to the gradient of v'Hv.
	Probe(x []float64, probes []Probe, products, gradients []float64)
	// GaussNewton sets h to a positive semi-definite approximation of the Hessian.
	GaussNewton(x, h []float64)
}

// A Probe is a direction v, which moves random effects only, at the point where one of a term's variables is shifted.
type Probe struct {
	Direction []float64
	Variable  int // an index in the term's Variables
	Shift     float64
}

// A MixedModel is a negative log density f(theta, u) of fixed effects theta and random effects u, both parts of x.
type MixedModel struct {
	Terms         []Term
	Fixed, Random []int
	// Lower and Upper limit the random effects. They are indexed like x.
	Lower, Upper []float64
	// Inner controls the search for the mode of the random effects, which is always by Newton's method.
	Inner Settings
	// Workers is the most threads to use; 0 means all cores. It does not change the results.
	Workers int
}

// Laplace evaluates the Laplace approximation of a mixed model's marginal, and its exact derivatives:
//
//	L(theta) = f(theta, û) + log det f_uu(theta, û)/2 - n log(2 pi)/2
//
// where û(theta) minimises f. An effect that a limit stops counts in the determinant, but does not move with theta.
//
// Terms that share no random effect fall into separate blocks of f_uu. With the inverse of a block written V V', the
// gradient of its log determinant is that of the sum of v' f_uu v over the columns v, held constant. So no third
// derivative is ever stored. Gradients and matrices are indexed like MixedModel.Fixed.
type Laplace struct {
	model  MixedModel
	blocks []*block
	// place holds, for each random effect, its block and its number there.
	place map[int][2]int
	// outer and inner are the threads over the blocks and within each.
	outer, inner int
}

// ErrNotConvex reports random effects whose Hessian is not positive definite at their mode.
var ErrNotConvex = errors.New("the random effects have no single mode: their Hessian is not positive definite")

// NewLaplace analyses the structure of a model.
func NewLaplace(model MixedModel) *Laplace {
	model.Inner = model.Inner.withDefaults()
	l := &Laplace{model: model, blocks: splitIntoBlocks(&model), place: map[int][2]int{}}
	largest, total := 0, 0
	for i, b := range l.blocks {
		for k, v := range b.random {
			l.place[v] = [2]int{i, k}
		}
		largest, total = max(largest, len(b.terms)), total+len(b.terms)
	}
	// Threads go over the blocks, unless one block would keep the others waiting.
	if l.outer, l.inner = parallel.Workers(model.Workers), 1; 2*largest*l.outer > total {
		l.outer, l.inner = 1, l.outer
	}
	for _, b := range l.blocks {
		b.workers = l.inner
	}
	return l
}

func (l *Laplace) each(body func(b *block) error) error {
	outer := l.outer
	if len(l.model.Random) == 0 {
		outer = max(l.outer, l.inner)
	}
	return parallel.For(outer, len(l.blocks), func(i int) error { return body(l.blocks[i]) })
}

// Mode moves the random effects of x to their mode, starting from where they are, and returns f there.
func (l *Laplace) Mode(x []float64) (float64, error) {
	if err := l.each(func(b *block) error { return b.findMode(x) }); err != nil {
		return 0, err
	}
	value := 0.0
	for _, b := range l.blocks {
		b.finishMode(x)
		value += b.value
	}
	return value, nil
}

// Converged reports whether the last search for the mode ended within its tolerance.
func (l *Laplace) Converged() bool {
	return !slices.ContainsFunc(l.blocks, func(b *block) bool { return !b.converged })
}

// Gradient moves the random effects of x to their mode, sets the gradient of L and returns L.
func (l *Laplace) Gradient(x, gradient []float64) (float64, error) {
	err := l.each(func(b *block) error {
		if err := b.findMode(x); err != nil {
			return err
		}
		if !b.factor() {
			return ErrNotConvex
		}
		// A determinant that the last tiny step would change this much is noise, and could pass for a great gain.
		if b.differentiateDeterminant(x); math.Abs(b.determinantChange()) > 1 {
			return ErrNotConvex
		}
		b.finishMode(x)
		return nil
	})
	if err != nil {
		return 0, err
	}
	clear(gradient)
	value := -float64(len(l.model.Random)) / 2 * math.Log(2*math.Pi)
	for _, b := range l.blocks {
		value += b.value + b.whole.halfLogDet() + b.determinantChange()
		floats.Add(b.gradient, b.determinant)
		for i, slope := range b.throughMode(b.gradient) {
			gradient[b.fixed[i]] += slope
		}
	}
	return value, nil
}

// Remember keeps the derivatives of the mode at the point evaluated last, for [Laplace.Follow].
func (l *Laplace) Remember() {
	for _, b := range l.blocks {
		b.remembered = append(b.remembered[:0], b.sensitivity...)
	}
}

// Follow moves the random effects of x as their mode would move, to first order and by at most 2, under a change of
// the fixed effects from the remembered point. That makes a good start for the next evaluation.
func (l *Laplace) Follow(x, change []float64) {
	for _, b := range l.blocks {
		if len(b.remembered) == 0 {
			continue
		}
		for k, v := range b.random {
			move := 0.0
			for i, j := range b.fixed {
				move += b.remembered[k*len(b.fixed)+i] * change[j]
			}
			x[v] += min(max(move, -firstReach), firstReach)
		}
	}
}

// AddSensitivity adds to slopes the derivatives of a random effect's mode at the point last evaluated.
func (l *Laplace) AddSensitivity(slopes []float64, variable int) {
	at := l.place[variable]
	b := l.blocks[at[0]]
	for i, slope := range b.sensitivityRow(at[1]) {
		slopes[b.fixed[i]] += slope
	}
}

// A Block is a diagonal block of f_uu.
type Block struct {
	Variables []int
	// Hessian is by rows.
	Hessian []float64
}

// Blocks returns f_uu at the point last evaluated.
func (l *Laplace) Blocks() []Block {
	var list []Block
	for _, b := range l.blocks {
		if len(b.random) > 0 {
			list = append(list, Block{slices.Clone(b.random), slices.Clone(b.hessian)})
		}
	}
	return list
}
