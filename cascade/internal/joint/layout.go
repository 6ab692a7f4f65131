package joint

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/epicascade/epicascade/dismod"
)

// An unknown is a variable of the root that all places share: a point of a rate's grid or of a multiplier's.
type unknown struct {
	Key dismod.Key
	// Index is its number in the root's problem.
	Index     int
	Age, Time float64
	// Log says that its coordinate is log(x + Eta), and not x.
	Log bool
	Eta float64
}

func (u *unknown) coordinate(x float64) float64 {
	if u.Log {
		return math.Log(x + u.Eta)
	}
	return x
}

func (u *unknown) value(coordinate float64) float64 {
	if u.Log {
		return math.Exp(coordinate) - u.Eta
	}
	return coordinate
}

// slope is the derivative of the value x in its coordinate.
func (u *unknown) slope(x float64) float64 {
	if u.Log {
		return x + u.Eta
	}
	return 1
}

// A layout names the coordinates of a node's state: the unknowns, then the coefficient of each term, summed from the
// root down. The root's increment is in Terms[:RootTerms], and that of every other node in Terms[FirstPlaceTerm:].
type layout struct {
	Unknowns                  []unknown
	Terms                     []term
	RootTerms, FirstPlaceTerm int
}

func (l *layout) size() int { return len(l.Unknowns) + len(l.Terms) }

// terms returns those of a node's increment, and the coordinate of the first.
func (l *layout) terms(node int) (terms []term, first int) {
	if node == 0 {
		return l.Terms[:l.RootTerms], len(l.Unknowns)
	}
	return l.Terms[l.FirstPlaceTerm:], len(l.Unknowns) + l.FirstPlaceTerm
}

func newLayout(s *Study, root *dismod.Problem) layout {
	var l layout
	for i, v := range root.Variables() {
		if (v.Kind == dismod.ParentRate || v.Kind == dismod.GroupMultiplier) && v.Lower < v.Upper {
			u := unknown{Key: v.Key, Index: i, Age: v.Age, Time: v.Time, Log: v.Prior.Eta != nil}
			if u.Log {
				u.Eta = *v.Prior.Eta
			}
			l.Unknowns = append(l.Unknowns, u)
		}
	}
	var rootOnly, bySex, shared []term
	for r, model := range s.Root.Rates {
		rate, grid := dismod.Rate(r), smoothingNamed(s.Root, model.Parent)
		if grid == nil {
			continue
		}
		first := slices.IndexFunc(l.Unknowns, func(u unknown) bool { return u.Key.Kind == dismod.ParentRate && u.Key.Rate == rate })
		for _, t := range basis(rate, grid) {
			t.First = first
			if s.LevelsOnly {
				if t.Shape == level && effectVariance(s.Root, rate) > 0 {
					shared = append(shared, t)
				}
				continue
			}
			inPlaces := t.Order <= placeOrder && len(s.Nodes) > 1
			if inPlaces {
				shared = append(shared, t)
			}
			for t.Contrast = range s.Contrasts {
				if inPlaces {
					bySex = append(bySex, t)
				} else {
					rootOnly = append(rootOnly, t)
				}
			}
		}
	}
	l.Terms = slices.Concat(rootOnly, bySex, shared)
	l.FirstPlaceTerm, l.RootTerms = len(rootOnly), len(rootOnly)+len(bySex)
	return l
}

// A View is one model's way of seeing a node's state.
type View struct {
	Node int
	// Contrasts has the weight of each contrast of the sexes; nil means zeros, for both sexes together.
	Contrasts []float64
	// Model has the root's grids and multipliers, and covariate references of its own.
	Model *dismod.Model
}

// A lens maps a state to the values that a view gives the unknowns. A multiplier has the root's value, and a rate the
// root's times exp of the terms and of the effect of moving the covariates to the view's references.
type lens struct {
	*layout
	contrasts []float64
	// offset is the constant multipliers' part of each unknown's log effect, and shifts the free multipliers'.
	offset []float64
	shifts []shift
}

// A shift adds weight times the value of a multiplier to the log effect on a rate. Both are indices of unknowns.
type shift struct {
	rate, multiplier int
	weight           float64
}

func (l *layout) newLens(root *dismod.Model, v View) *lens {
	out := &lens{layout: l, contrasts: v.Contrasts, offset: make([]float64, len(l.Unknowns))}
	for m, multiplier := range root.Multipliers {
		// A row's group is the first unless it says otherwise, and other groups' effects cannot be part of the rate.
		if multiplier.Group != "" && len(root.Subgroups) > 0 && multiplier.Group != root.Subgroups[0].Group {
			continue
		}
		j := covariateNamed(root, multiplier.Covariate)
		if move := v.Model.Covariates[j].Reference - root.Covariates[j].Reference; move != 0 {
			out.addShifts(root, m, func(_, _ float64) float64 { return move })
		}
	}
	return out
}

func covariateNamed(m *dismod.Model, name string) int {
	return slices.IndexFunc(m.Covariates, func(c dismod.Covariate) bool { return c.Name == name })
}

// addShifts adds to a rate the effect of multiplier m, for a covariate that has moved by a function of age and time.
func (l *lens) addShifts(root *dismod.Model, m int, move func(age, time float64) float64) {
	multiplier := &root.Multipliers[m]
	grid := smoothingNamed(root, multiplier.Smoothing)
	if grid == nil || multiplier.Type != dismod.RateValue {
		return
	}
	tent := dismod.Surface{Ages: grid.Ages, Times: grid.Times, Values: make([]float64, len(grid.Points))}
	for k, point := range grid.Points {
		key := dismod.Key{Kind: dismod.GroupMultiplier, Multiplier: m, Point: k}
		source := slices.IndexFunc(l.Unknowns, func(u unknown) bool { return u.Key == key })
		tent.Values[k] = 1
		for i, u := range l.Unknowns {
			if u.Key.Kind != dismod.ParentRate || u.Key.Rate != multiplier.Rate {
				continue
			}
			weight := tent.At(u.Age, u.Time) * move(u.Age, u.Time)
			if source >= 0 && weight != 0 {
				l.shifts = append(l.shifts, shift{i, source, weight})
			} else if point.Value.IsConstant() {
				l.offset[i] += weight * point.Value.Mean
			}
		}
		tent.Values[k] = 0
	}
}

// loading returns the weight of a term in the view.
func (l *lens) loading(t *term) float64 {
	switch {
	case t.Contrast < 0:
		return 1
	case l.contrasts == nil:
		return 0
	default:
		return l.contrasts[t.Contrast]
	}
}

// effects sets the log effect on each unknown.
func (l *lens) effects(effects, state []float64) {
	copy(effects, l.offset)
	for _, s := range l.shifts {
		effects[s.rate] += s.weight * l.Unknowns[s.multiplier].value(state[s.multiplier])
	}
	for c := range l.Terms {
		t := &l.Terms[c]
		if weight := l.loading(t) * state[len(l.Unknowns)+c]; weight != 0 {
			floats.AddScaled(effects[t.First:t.First+len(t.Values)], weight, t.Values)
		}
	}
}

// values sets the value of each unknown.
func (l *lens) values(values, state []float64) {
	l.effects(values, state)
	for i := range values {
		values[i] = l.Unknowns[i].value(state[i]) * math.Exp(values[i])
	}
}

// jacobian sets the derivative of each value (columns) in each coordinate of the state (rows).
func (l *lens) jacobian(j *matrix, state []float64) {
	n := len(l.Unknowns)
	j.reset(l.size(), n)
	values := make([]float64, n)
	l.effects(values, state)
	for i := range values {
		u := &l.Unknowns[i]
		x, factor := u.value(state[i]), math.Exp(values[i])
		j.row(i)[i], values[i] = u.slope(x)*factor, x*factor
	}
	for _, s := range l.shifts {
		u := &l.Unknowns[s.multiplier]
		j.row(s.multiplier)[s.rate] += s.weight * values[s.rate] * u.slope(u.value(state[s.multiplier]))
	}
	for c := range l.Terms {
		t := &l.Terms[c]
		row := j.row(n + c)[t.First : t.First+len(t.Values)]
		floats.MulTo(row, t.Values, values[t.First:t.First+len(row)])
		floats.Scale(l.loading(t), row)
	}
}
