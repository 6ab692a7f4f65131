package optimize_test

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distmv"

	"github.com/epicascade/epicascade/optimize"
)

// A measurement is the sum of some variables, with standard normal noise.
type measurement struct {
	variables []int
	value     float64
}

func (m measurement) Variables() []int { return m.variables }

func (m measurement) Gradient(x, gradient []float64) float64 {
	r := -m.value
	for _, j := range m.variables {
		r += x[j]
	}
	copy(gradient, slices.Repeat([]float64{r}, len(gradient)))
	return (r*r + math.Log(2*math.Pi)) / 2
}

func (m measurement) HessianTimes(x, directions, gradient, products []float64) float64 {
	n := len(m.variables)
	for i := range products {
		products[i] = floats.Sum(directions[i/n*n:][:n])
	}
	return m.Gradient(x, gradient)
}

func (m measurement) Probe(_ []float64, probes []optimize.Probe, products, gradients []float64) {
	for i := range products {
		products[i], gradients[i] = floats.Sum(probes[i/len(m.variables)].Direction), 0
	}
}

func (m measurement) GaussNewton(_, h []float64) { copy(h, slices.Repeat([]float64{1}, len(h))) }

// For a linear Gaussian model the approximation is exact. Here x[0] is fixed; x[1] and x[2] share a block.
func TestLaplaceIsExactForALinearModel(t *testing.T) {
	limits := unlimited(4)
	l := optimize.NewLaplace(optimize.MixedModel{
		Terms: []optimize.Term{
			measurement{[]int{1}, 0}, measurement{[]int{2}, 0}, measurement{[]int{3}, 0},
			measurement{[]int{0, 1}, 2}, measurement{[]int{0, 1, 2}, -1}, measurement{[]int{0, 3}, 4},
		},
		Fixed: []int{0}, Random: []int{1, 2, 3}, Lower: limits.Lower, Upper: limits.Upper,
	})
	x, gradient, hessian, gaussNewton := []float64{0.7, 0, 0, 0}, []float64{0}, []float64{0}, []float64{0}
	value, err := l.Gradient(x, gradient)
	if err != nil || l.GaussNewton(x, gaussNewton) != nil || l.Hessian(t.Context(), x, nil, hessian) != nil {
		t.Fatal("an evaluation failed:", err)
	}

	marginal, _ := distmv.NewNormal([]float64{0.7, 0.7, 0.7}, mat.NewSymDense(3, []float64{2, 1, 0, 1, 3, 0, 0, 0, 2}), nil)
	data := []float64{2, -1, 4}
	const precision = 0.6 + 0.5 // the sum of the entries of the inverse covariance
	want := []float64{-marginal.LogProb(data), floats.Sum(marginal.ScoreInput(nil, data)), precision, precision, (4 - 0.7) / 2}
	if got := []float64{value, gradient[0], hessian[0], gaussNewton[0], x[3]}; !floats.EqualApprox(got, want, 1e-9) {
		t.Errorf("the value, gradient, two curvatures and last mode are %v, want %v", got, want)
	}
	if blocks := l.Blocks(); len(blocks) != 2 || !slices.Equal(blocks[0].Hessian, []float64{3, 1, 1, 2}) {
		t.Errorf("the blocks are %v", blocks)
	}
}
