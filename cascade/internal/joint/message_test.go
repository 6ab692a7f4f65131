package joint

import (
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"
)

// A parent with a standard normal prior and one child: eliminating, solving the parent and descending must give what
// one dense solve of both gives.
func TestLinkMatchesDenseSolve(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := rapid.IntRange(1, 7).Draw(t, "size")
		first := rapid.IntRange(0, n).Draw(t, "first")
		k := rapid.IntRange(0, n-first).Draw(t, "increments")
		rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		normals := func(count int) []float64 {
			x := make([]float64, count)
			for i := range x {
				x[i] = rng.NormFloat64()
			}
			return x
		}
		rows := matrix{3, n, normals(3 * n)}
		m := message{product(rows.transposed(), rows), normals(n)}
		increment, variances := normals(k), normals(k)
		floats.Mul(variances, variances)
		floats.AddConst(0.01, variances)

		// The child's state is lift times the parent's state and the increment.
		lift := mat.NewDense(n, n+k, nil)
		for i := range n {
			lift.Set(i, i, 1)
		}
		for i := range k {
			lift.Set(first+i, n+i, 1)
		}
		var precision, covariance, childCovariance mat.Dense
		var gradient, change, childChange mat.VecDense
		precision.Product(lift.T(), mat.NewDense(n, n, m.precision.Data), lift)
		gradient.MulVec(lift.T(), mat.NewVecDense(n, m.gradient))
		for i, v := range slices.Concat(slices.Repeat([]float64{1}, n), variances) {
			precision.Set(i, i, precision.At(i, i)+1/v)
			if i >= n {
				gradient.SetVec(i, gradient.AtVec(i)+increment[i-n]/v)
			}
		}
		if err := covariance.Inverse(&precision); err != nil {
			t.Fatal(err)
		}
		gradient.ScaleVec(-1, &gradient)
		change.MulVec(&covariance, &gradient)
		childChange.MulVec(lift, &change)
		childCovariance.Product(lift, &covariance, lift.T())

		var l link
		if err := l.eliminate(&m, first, increment, variances); err != nil {
			t.Fatal(err)
		}
		for i := range n {
			m.precision.row(i)[i]++
		}
		parent, err := m.precision.inverse()
		if err != nil {
			t.Fatal(err)
		}
		dx := make([]float64, n)
		parent.addTimes(dx, -1, m.gradient)
		de := l.step(dx)
		state, ofIncrement := l.spread(parent)
		if !floats.EqualApprox(slices.Concat(dx, de), slices.Concat(childChange.RawVector().Data, change.RawVector().Data[n:]), 1e-8) {
			t.Errorf("the means are %v and %v, want %v and the end of %v", dx, de, childChange, change)
		}
		if !floats.EqualApprox(state.Data, childCovariance.RawMatrix().Data, 1e-8) {
			t.Errorf("the child's covariance is %v, want %v", state, childCovariance)
		}
		if k > 0 && !mat.EqualApprox(mat.NewDense(k, k, ofIncrement.Data), covariance.Slice(n, n+k, n, n+k), 1e-8) {
			t.Errorf("the increment's covariance is %v, want the end of %v", ofIncrement, covariance)
		}
	})
}
