package optimize_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/optimize/functions"
	"pgregory.net/rapid"

	"github.com/epicascade/epicascade/optimize"
)

var inf = math.Inf(1)

func unlimited(n int) *optimize.Problem {
	return &optimize.Problem{Lower: slices.Repeat([]float64{-inf}, n), Upper: slices.Repeat([]float64{inf}, n)}
}

func rosenbrock() *optimize.Problem {
	p := unlimited(2)
	p.Evaluate = func(x []float64, e *optimize.Evaluation) error {
		e.Value = functions.ExtendedRosenbrock{}.Func(x)
		functions.ExtendedRosenbrock{}.Grad(e.Gradient, x)
		return nil
	}
	return p
}

func ExampleMinimize() {
	problem := rosenbrock()
	problem.Upper[0] = 0.5
	result, err := optimize.Minimize(context.Background(), problem, []float64{-1.2, 1}, optimize.Settings{})
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Printf("%v at %.6f; the limit pushes with %.4f\n", result.Status, result.X, result.LimitMultipliers[0])
	// Output: converged at [0.500000 0.250000]; the limit pushes with 1.0000
}

func minimize(t rapid.TB, p *optimize.Problem, start []float64, settings optimize.Settings, want optimize.Status) *optimize.Result {
	t.Helper()
	result, err := optimize.Minimize(context.Background(), p, start, settings)
	if err != nil || result.Status != want {
		t.Fatalf("the result is %+v with the error %v; want the status %v", result, err, want)
	}
	return result
}

func TestQuasiNewtonNeedsOnlyGradients(t *testing.T) {
	result := minimize(t, rosenbrock(), []float64{-1.2, 1}, optimize.Settings{}, optimize.Converged)
	if !floats.EqualApprox(result.X, []float64{1, 1}, 1e-7) {
		t.Errorf("the minimum is at %v", result.X)
	}
	if result = minimize(t, rosenbrock(), []float64{-1.2, 1}, optimize.Settings{MaxIterations: 3}, optimize.IterationLimit); len(result.Trace) != 4 {
		t.Errorf("3 iterations leave %d entries", len(result.Trace))
	}
}

func TestFailedEvaluationShortensTheStep(t *testing.T) {
	p, undefined := unlimited(1), errors.New("undefined")
	p.Evaluate = func(x []float64, e *optimize.Evaluation) error {
		if x[0] <= 0 {
			return undefined
		}
		e.Value, e.Gradient[0] = 100*x[0]-math.Log(x[0]), 100-1/x[0]
		return nil
	}
	if x := minimize(t, p, []float64{1}, optimize.Settings{}, optimize.Converged).X[0]; math.Abs(x-0.01) > 1e-9 {
		t.Errorf("the minimum is at %v", x)
	}
	if _, err := optimize.Minimize(t.Context(), p, []float64{-1}, optimize.Settings{}); !errors.Is(err, undefined) {
		t.Errorf("a bad start gives the error %v", err)
	}
}

func TestWrongGradientStalls(t *testing.T) {
	p := unlimited(1)
	p.Evaluate = func(x []float64, e *optimize.Evaluation) error {
		e.Value, e.Gradient[0] = x[0]*x[0], -2*x[0]
		return nil
	}
	minimize(t, p, []float64{1}, optimize.Settings{}, optimize.Stalled)
}

func TestCurvedConstraint(t *testing.T) {
	p := unlimited(2)
	p.Rows = []optimize.Row{{Variables: []int{0, 1}, Lower: 25, Upper: 25}}
	p.Evaluate = func(x []float64, e *optimize.Evaluation) error {
		e.Value, e.Gradient[0], e.Gradient[1] = 3*x[0]+4*x[1], 3, 4
		e.Rows[0], e.Slopes[0][0], e.Slopes[0][1] = floats.Dot(x, x), 2*x[0], 2*x[1]
		return nil
	}
	result := minimize(t, p, []float64{1, -2}, optimize.Settings{}, optimize.Converged)
	if !floats.EqualApprox(append(result.X, result.RowMultipliers...), []float64{-3, -4, 0.5}, 1e-7) {
		t.Errorf("the minimum is at %v with the multiplier %v", result.X, result.RowMultipliers)
	}
	p.Lower, p.Upper = []float64{-1, -1}, []float64{1, 1}
	minimize(t, p, []float64{0.5, 0.5}, optimize.Settings{}, optimize.Infeasible)
}

// A convex problem's optimum is known by the conditions of Karush, Kuhn and Tucker.
func TestConvexProblemsMeetTheOptimalityConditions(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n, m := rapid.IntRange(1, 8).Draw(t, "variables"), rapid.IntRange(1, 20).Draw(t, "rows")
		r := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		noise := func(n int) []float64 {
			x := make([]float64, n)
			for i := range x {
				x[i] = r.NormFloat64()
			}
			return x
		}
		var h mat.Dense
		root := mat.NewDense(n+1, n, noise((n+1)*n))
		h.Mul(root.T(), root)
		pull, offsets, slopes, all := noise(n), make([]float64, m), make([][]float64, m), r.Perm(n)
		slices.Sort(all)
		floats.Scale(10, pull)
		p := unlimited(n)
		for j := range n { // 0 is feasible
			p.Lower[j], p.Upper[j] = []float64{-inf, -1, 0}[r.IntN(3)], []float64{inf, 1}[r.IntN(2)]
		}
		for i := range m {
			if slopes[i] = noise(n); i > 0 && r.IntN(5) == 0 {
				slopes[i] = slopes[i-1]
			}
			p.Rows = append(p.Rows, optimize.Row{Variables: all, Absolute: r.IntN(2) == 0, Lower: -float64(r.IntN(8)), Upper: float64(r.IntN(2))})
			if p.Rows[i].Absolute {
				offsets[i] = float64(r.IntN(3) - 1)
			}
		}
		p.Evaluate = func(x []float64, e *optimize.Evaluation) error {
			mat.NewVecDense(n, e.Gradient).MulVec(&h, mat.NewVecDense(n, x))
			e.Value = floats.Dot(x, e.Gradient)/2 + floats.Dot(x, pull)
			floats.Add(e.Gradient, pull)
			for i := range m {
				e.Rows[i] = offsets[i] + floats.Dot(slopes[i], x)
				copy(e.Slopes[i], slopes[i])
			}
			return nil
		}
		p.GaussNewton = func(_, matrix []float64) error {
			floats.Add(matrix, h.RawMatrix().Data)
			return nil
		}
		p.Hessian = func(x, _, matrix []float64) error { return p.GaussNewton(x, matrix) }
		method := optimize.Method(rapid.IntRange(0, 1).Draw(t, "method"))
		checkOptimality(t, p, minimize(t, p, noise(n), optimize.Settings{Method: method}, optimize.Converged))
	})
}

func checkOptimality(t *rapid.T, p *optimize.Problem, result *optimize.Result) {
	const tolerance = 1e-5
	e := p.NewEvaluation()
	if err := p.Evaluate(result.X, e); err != nil {
		t.Fatal(err)
	}
	complementary := func(value, lower, upper, multiplier float64) {
		if value < lower-tolerance || value > upper+tolerance ||
			multiplier > tolerance && value < upper-tolerance || multiplier < -tolerance && value > lower+tolerance {
			t.Fatalf("%v in [%v, %v] has the multiplier %v in %+v", value, lower, upper, multiplier, result)
		}
	}
	for i, row := range p.Rows {
		if floats.AddScaled(e.Gradient, result.RowMultipliers[i], e.Slopes[i]); row.Absolute {
			complementary(result.RowMultipliers[i], -1, 1, e.Rows[i])
		} else {
			complementary(e.Rows[i], row.Lower, row.Upper, result.RowMultipliers[i])
		}
	}
	for j, x := range result.X {
		complementary(x, p.Lower[j], p.Upper[j], -e.Gradient[j])
	}
}
