package joint

import (
	"fmt"
	"slices"

	"github.com/epicascade/epicascade/dismod"
)

// A site is the rows of one node and sex.
type site struct {
	*lens
	problem *dismod.Problem
	// point is where the rows were last evaluated. It holds the constants too.
	point []float64
	// variable gives each unknown's number in the problem, and unknown is its inverse.
	variable []int
	unknown  map[int]int
	// efficiency is the rows' information over their Gauss-Newton matrix.
	efficiency float64

	// The rows' negative log likelihood at that point, and its derivatives in the values of the unknowns.
	value     float64
	gradient  []float64
	curvature matrix
}

// newSite compiles a view whose model holds the rows of one node and sex.
func (l *layout) newSite(root *dismod.Model, v View) (*site, error) {
	problem, err := dismod.Compile(v.Model)
	if err != nil {
		return nil, err
	}
	s := &site{lens: l.newLens(root, v), problem: problem, point: slices.Clone(problem.PriorMeans()), unknown: map[int]int{}}
	s.gradient, s.efficiency = make([]float64, len(l.Unknowns)), efficiency(v.Model.Data)
	if s.variable, err = l.locate(problem); err != nil {
		return nil, err
	}
	for k, i := range s.variable {
		s.unknown[i] = k
	}
	return s, nil
}

// efficiency averages over the rows. The reweighted least squares of a Student row overstate its information by
// (nu+3)/(nu+1).
func efficiency(data []dismod.Datum) float64 {
	loss := 0.0
	for i := range data {
		if d := &data[i]; d.Density.IsStudents() {
			loss += 2 / (d.Nu + 3) / float64(len(data))
		}
	}
	return 1 - loss
}

// locate returns the number of each unknown in a problem.
func (l *layout) locate(p *dismod.Problem) ([]int, error) {
	numbers := make([]int, len(l.Unknowns))
	for k, u := range l.Unknowns {
		var ok bool
		if numbers[k], ok = p.Index(u.Key); !ok {
			return nil, fmt.Errorf("the joint hand-off needs the root's grids, and a %v at age %v, time %v is missing", u.Key.Kind, u.Age, u.Time)
		}
	}
	return numbers, nil
}

// linearise evaluates the rows at a state.
func (s *site) linearise(state []float64) error {
	values := s.gradient
	s.values(values, state)
	for k, i := range s.variable {
		s.point[i] = values[k]
	}
	all, err := s.problem.Information(s.point)
	if err != nil {
		return err
	}
	own := all[len(all)-1]
	s.value = own.Value
	clear(s.gradient)
	s.curvature.reset(len(values), len(values))
	var columns, unknowns []int
	for a, i := range own.Variables {
		if k, ok := s.unknown[i]; ok {
			columns, unknowns = append(columns, a), append(unknowns, k)
			s.gradient[k] = own.Gradient[a]
		}
	}
	for n, k := range unknowns {
		row := s.curvature.row(k)
		for m, a := range columns {
			row[unknowns[m]] = s.efficiency * own.GaussNewton.At(columns[n], a)
		}
	}
	return nil
}

// A workspace saves a task from allocating for each site.
type workspace struct {
	jacobian, half, transposed matrix
	leaf                       message
}

// addTo adds what the rows say of the last coordinates of the state, as many as the message has.
func (s *site) addTo(m *message, state []float64, w *workspace) {
	s.jacobian(&w.jacobian, state)
	j := w.jacobian.from(len(state) - len(m.gradient))
	j.addTimes(m.gradient, 1, s.gradient)
	w.half.reset(j.Rows, j.Cols)
	w.half.addProduct(1, j, s.curvature)
	w.transposed.setTransposed(w.half)
	m.precision.addUpper(j, w.transposed)
}
