package joint

import (
	"errors"
	"slices"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/lapack/lapack64"
)

var errNotFinite = errors.New("the information in the data is not finite")

// A matrix is stored by rows. Unlike mat.Dense it may be empty, and its products skip zeros, of which the maps from
// a state to a model's variables mostly consist.
type matrix struct {
	Rows, Cols int
	Data       []float64
}

func newMatrix(rows, cols int) matrix { return matrix{rows, cols, make([]float64, rows*cols)} }

// reset makes m a zero matrix, in its own storage if that is large enough.
func (m *matrix) reset(rows, cols int) {
	m.Rows, m.Cols, m.Data = rows, cols, slices.Grow(m.Data[:0], rows*cols)[:rows*cols]
	clear(m.Data)
}

func (m matrix) row(i int) []float64 { return m.Data[i*m.Cols : (i+1)*m.Cols] }

// from returns the rows from the ith on, which share m's storage.
func (m matrix) from(i int) matrix { return matrix{m.Rows - i, m.Cols, m.Data[i*m.Cols:]} }

func (m matrix) clone() matrix { return matrix{m.Rows, m.Cols, slices.Clone(m.Data)} }

func (m *matrix) setTransposed(a matrix) {
	m.reset(a.Cols, a.Rows)
	for i := range a.Rows {
		for j, v := range a.row(i) {
			m.Data[j*a.Rows+i] = v
		}
	}
}

func (m matrix) transposed() (t matrix) {
	t.setTransposed(m)
	return t
}

// addProduct adds alpha·a·b.
func (m matrix) addProduct(alpha float64, a, b matrix) {
	for i := range a.Rows {
		sum := m.row(i)
		for l, v := range a.row(i) {
			if v != 0 {
				floats.AddScaled(sum, alpha*v, b.row(l))
			}
		}
	}
}

// addUpper adds the upper triangle of a·b.
func (m matrix) addUpper(a, b matrix) {
	for i := range a.Rows {
		sum := m.row(i)[i:]
		for l, v := range a.row(i) {
			if v != 0 {
				floats.AddScaled(sum, v, b.row(l)[i:])
			}
		}
	}
}

// subtractGram subtracts the upper triangle of w'·w.
func (m matrix) subtractGram(w matrix) {
	for i := range m.Rows {
		sum := m.row(i)[i:]
		for l := range w.Rows {
			if row := w.row(l)[i:]; row[0] != 0 {
				floats.AddScaled(sum, -row[0], row)
			}
		}
	}
}

// mirror copies the upper triangle to the lower.
func (m matrix) mirror() {
	for i := range m.Rows {
		for j := range i {
			m.Data[i*m.Cols+j] = m.Data[j*m.Cols+i]
		}
	}
}

func product(a, b matrix) matrix {
	p := newMatrix(a.Rows, b.Cols)
	p.addProduct(1, a, b)
	return p
}

// addTimes adds alpha·m·x to y.
func (m matrix) addTimes(y []float64, alpha float64, x []float64) {
	for i := range m.Rows {
		y[i] += alpha * floats.Dot(m.row(i), x)
	}
}

func (m matrix) triangular() blas64.Triangular {
	return blas64.Triangular{Uplo: blas.Upper, Diag: blas.NonUnit, N: m.Rows, Stride: max(m.Cols, 1), Data: m.Data}
}

// factorise replaces the upper triangle by its Cholesky factor.
func (m matrix) factorise() error {
	symmetric := blas64.Symmetric{Uplo: blas.Upper, N: m.Rows, Stride: max(m.Cols, 1), Data: m.Data}
	if _, ok := lapack64.Potrf(symmetric); !ok {
		return errNotFinite
	}
	return nil
}

// solve replaces b by u⁻¹·b, or by u'⁻¹·b, for the upper triangle u.
func (m matrix) solve(t blas.Transpose, b matrix) {
	blas64.Trsm(blas.Left, t, 1, m.triangular(), blas64.General{Rows: b.Rows, Cols: b.Cols, Stride: max(b.Cols, 1), Data: b.Data})
}

func (m matrix) solveVector(t blas.Transpose, x []float64) {
	blas64.Trsv(t, m.triangular(), blas64.Vector{N: len(x), Inc: 1, Data: x})
}

// inverseOfFactor returns (u'·u)⁻¹.
func (m matrix) inverseOfFactor() matrix {
	inverse := m.clone()
	lapack64.Potri(inverse.triangular())
	inverse.mirror()
	return inverse
}

// inverse inverts a symmetric matrix. If rounding has left it short of positive definite, its diagonal is raised.
func (m matrix) inverse() (matrix, error) {
	for ridge := 1e-14; ridge < 1e-2; ridge *= 100 {
		u := m.clone()
		for i := range u.Rows {
			u.row(i)[i] *= 1 + ridge
		}
		if u.factorise() == nil {
			return u.inverseOfFactor(), nil
		}
	}
	return matrix{}, errNotFinite
}

// pick returns the given rows and columns.
func (m matrix) pick(indices []int) matrix {
	p := newMatrix(len(indices), len(indices))
	for a, i := range indices {
		for b, j := range indices {
			p.row(a)[b] = m.row(i)[j]
		}
	}
	return p
}
