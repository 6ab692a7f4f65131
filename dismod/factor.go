package dismod

import (
	"errors"
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/epicascade/epicascade/optimize"
)

func (p *Problem) checkFactor(f *Factor) error {
	n := len(f.Coordinates)
	if len(f.Precision) != n*n || f.Slope != nil && len(f.Slope) != n {
		return fmt.Errorf("it has %d coordinates, %d precisions and %d slopes", n, len(f.Precision), len(f.Slope))
	}
	if !finite(floats.Sum(f.Precision) + floats.Sum(f.Slope)) {
		return errors.New("a precision or a slope is not finite")
	}
	seen := make(map[int]bool, n)
	for _, c := range f.Coordinates {
		j, ok := p.Index(c.Variable)
		switch {
		case !ok:
			return fmt.Errorf("the model has no variable %+v", c.Variable)
		case seen[j]:
			return fmt.Errorf("%v appears twice", p.variables[j])
		case !finite(c.Centre + c.Offset):
			return fmt.Errorf("%v has the centre %v and the offset %v", p.variables[j], c.Centre, c.Offset)
		case c.Log && c.Variable.Kind.IsRandom():
			return fmt.Errorf("%v is a random effect, so it cannot be on a log scale", p.variables[j])
		}
		seen[j] = true
	}
	return nil
}

// A factorTerm is a Factor as a function of the free variables. It implements optimize.Term.
type factorTerm struct {
	*Factor
	indices   []int // the variable of each coordinate
	free      []int // the coordinates whose variables are free
	variables []int
	// For each coordinate: its distance from the centre, its first two derivatives, and the term's derivative in it.
	z, first, second, pull []float64
	along                  []float64
}

func (p *Problem) newFactorTerm(f *Factor, free []bool) *factorTerm {
	vector := func() []float64 { return make([]float64, len(f.Coordinates)) }
	t := &factorTerm{Factor: f, z: vector(), first: vector(), second: vector(), pull: vector(), along: vector()}
	for k, c := range f.Coordinates {
		j, _ := p.Index(c.Variable)
		if t.indices = append(t.indices, j); free[j] {
			t.free, t.variables = append(t.free, k), append(t.variables, j)
		}
	}
	return t
}

func (t *factorTerm) Variables() []int { return t.variables }

func (t *factorTerm) row(k int) []float64 { return t.Precision[k*len(t.z):][:len(t.z)] }

func (t *factorTerm) setCoordinate(k int, x float64) {
	c := &t.Coordinates[k]
	t.z[k], t.first[k], t.second[k] = x-c.Centre, 1, 0
	if x += c.Offset; c.Log {
		t.z[k], t.first[k], t.second[k] = math.Log(x)-c.Centre, 1/x, -1/(x*x)
	}
}

func (t *factorTerm) evaluate(x []float64) (value float64) {
	for k, j := range t.indices {
		t.setCoordinate(k, x[j])
	}
	for k, z := range t.z {
		t.pull[k] = floats.Dot(t.row(k), t.z)
		if value += z * t.pull[k] / 2; t.Slope != nil {
			t.pull[k] += t.Slope[k]
			value += z * t.Slope[k]
		}
	}
	return value
}

func (t *factorTerm) Gradient(x, gradient []float64) float64 {
	value := t.evaluate(x)
	for i, k := range t.free {
		gradient[i] = t.pull[k] * t.first[k]
	}
	return value
}

func (t *factorTerm) HessianTimes(x, directions, gradient, products []float64) float64 {
	value, n := t.Gradient(x, gradient), len(t.free)
	for i := 0; i < len(directions); i += n {
		t.multiply(directions[i:], products[i:])
	}
	return value
}

// multiply sets product to the Hessian times a direction.
func (t *factorTerm) multiply(direction, product []float64) {
	clear(t.along)
	for i, k := range t.free {
		if direction[i] != 0 {
			floats.AddScaled(t.along, direction[i]*t.first[k], t.row(k))
		}
	}
	for i, k := range t.free {
		product[i] = t.first[k]*t.along[k] + t.pull[k]*t.second[k]*direction[i]
	}
}

// Probe gives no gradients, since the term is quadratic in the random effects, with constant coefficients.
func (t *factorTerm) Probe(x []float64, probes []optimize.Probe, products, gradients []float64) {
	n := len(t.free)
	for i, probe := range probes {
		t.evaluate(x)
		k := t.free[probe.Variable]
		t.setCoordinate(k, x[t.indices[k]]+probe.Shift)
		t.multiply(probe.Direction, products[i*n:])
	}
	clear(gradients)
}

func (t *factorTerm) GaussNewton(x, h []float64) {
	t.evaluate(x)
	for i, k := range t.free {
		for j, l := range t.free {
			h[i*len(t.free)+j] = t.first[k] * t.row(k)[l] * t.first[l]
		}
	}
}
