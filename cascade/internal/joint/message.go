package joint

import (
	"slices"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/floats"
)

// A message is what some rows say of a small change dx in a node's state: their negative log likelihood changes by
// gradient'·dx + dx'·precision·dx/2. Only the upper triangle of the precision is kept.
type message struct {
	precision matrix
	gradient  []float64
}

func (m *message) reset(n int) {
	m.precision.reset(n, n)
	m.gradient = slices.Grow(m.gradient[:0], n)[:n]
	clear(m.gradient)
}

func (m *message) add(other *message) {
	floats.Add(m.precision.Data, other.precision.Data)
	floats.Add(m.gradient, other.gradient)
}

// A link is the posterior of a node's increment e, which adds to some coordinates of its parent's state, given a change
// dx in that state: e changes by -U⁻¹(T + W·dx - noise), with standard normal noise.
type link struct {
	// First is the first of the coordinates.
	First int
	U, W  matrix
	T     []float64
}

// eliminate integrates out an increment, whose present value and prior variances are given. That turns a message about
// a node into one about its parent.
func (l *link) eliminate(m *message, first int, increment, variances []float64) error {
	k, n := len(increment), len(m.gradient)
	l.First = first
	l.U.reset(k, k)
	l.W.reset(k, n)
	l.T = append(l.T[:0], m.gradient[first:first+k]...)
	for i := range k {
		w, at := l.W.row(i), first+i
		for j := range at {
			w[j] = m.precision.Data[j*n+at]
		}
		copy(w[at:], m.precision.row(at)[at:])
		copy(l.U.row(i)[i:], w[at:])
		l.U.row(i)[i] += 1 / variances[i]
		l.T[i] += increment[i] / variances[i]
	}
	if err := l.U.factorise(); err != nil {
		return err
	}
	l.U.solve(blas.Trans, l.W)
	l.U.solveVector(blas.Trans, l.T)
	m.precision.subtractGram(l.W)
	for i, t := range l.T {
		floats.AddScaled(m.gradient, -t, l.W.row(i))
	}
	return nil
}

// descend takes a change in the parent's state and gives the change in the node's. On entry de holds the noise, or
// -T for the mean; on return it holds the change in the increment.
func (l *link) descend(dx, de []float64) {
	l.W.addTimes(de, -1, dx)
	l.U.solveVector(blas.NoTrans, de)
	floats.Add(dx[l.First:l.First+len(de)], de)
}

// step is descend for the mean.
func (l *link) step(dx []float64) (de []float64) {
	de = floats.ScaleTo(make([]float64, len(l.T)), -1, l.T)
	l.descend(dx, de)
	return de
}

// spread returns the covariances of the node's state and of its increment, given that of the parent's state.
func (l *link) spread(parent matrix) (state, increment matrix) {
	gain := l.W.clone()
	l.U.solve(blas.NoTrans, gain)
	cross := product(gain, parent) // minus the covariance of the increment with the parent's state
	increment = l.U.inverseOfFactor()
	increment.addUpper(gain, cross.transposed())
	increment.mirror()

	state = parent.clone()
	for i := range cross.Rows {
		at := l.First + i
		floats.Sub(state.row(at), cross.row(i))
		for j, c := range cross.row(i) {
			state.row(j)[at] -= c
		}
		floats.Add(state.row(at)[l.First:l.First+cross.Rows], increment.row(i))
	}
	return state, increment
}
