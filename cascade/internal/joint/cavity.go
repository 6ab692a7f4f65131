package joint

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/priors"
)

// SetPrior replaces the priors of a job's model by all that the tree says of its place, but for the rows of the view
// own, which are the ones that the job fits. The densities give way to one Gaussian factor; limits and constants stay.
// The model's rates and multipliers must each have a smoothing of their own.
func (p *Posterior) SetPrior(model *dismod.Model, own View, frozen []Frozen) error {
	s, err := p.Layout.newSite(p.root, own)
	if err != nil {
		return err
	}
	state := p.States[own.Node]
	if err := s.linearise(state); err != nil {
		return err
	}
	var j matrix
	s.jacobian(&j, state)
	precision, err := product(j.transposed(), product(j.transposed(), p.covariance(own.Node)).transposed()).inverse()
	if err != nil {
		return err
	}
	floats.Sub(precision.Data, s.curvature.Data)

	for _, rate := range model.Rates {
		flatten(smoothingNamed(model, rate.Parent))
	}
	for _, multiplier := range model.Multipliers {
		flatten(smoothingNamed(model, multiplier.Smoothing))
	}
	var factor dismod.Factor
	var free []int
	var slopes []float64
	for k, u := range p.Layout.Unknowns {
		value, prior := s.point[s.variable[k]], priorOf(model, u.Key)
		if isFrozen(frozen, u.Key) {
			*prior = priors.Constant(value)
			continue
		}
		if prior.Mean = prior.Clamp(value); u.Log {
			prior.Eta = new(u.Eta)
		}
		free, slopes = append(free, k), append(slopes, u.slope(value))
		factor.Coordinates = append(factor.Coordinates, dismod.Coordinate{Variable: u.Key, Log: u.Log, Offset: u.Eta, Centre: u.coordinate(value)})
		// The mode is where the other rows' slope cancels that of the job's own.
		factor.Slope = append(factor.Slope, -s.gradient[k]*u.slope(value))
	}
	precision = precision.pick(free)
	for a, slope := range slopes {
		floats.Mul(precision.row(a), slopes)
		floats.Scale(slope, precision.row(a))
	}
	precision.mirror()
	if factor.Precision, model.Factors = precision.Data, nil; len(free) > 0 {
		model.Factors = []dismod.Factor{factor}
	}
	return nil
}

func priorOf(m *dismod.Model, key dismod.Key) *priors.Prior {
	name := m.Rates[key.Rate].Parent
	if key.Kind == dismod.GroupMultiplier {
		name = m.Multipliers[key.Multiplier].Smoothing
	}
	return &smoothingNamed(m, name).Points[key.Point].Value
}

// flatten keeps only the limits of a grid's priors.
func flatten(grid *priors.Smoothing) {
	if grid == nil {
		return
	}
	limits := func(p *priors.Prior) *priors.Prior {
		if p == nil || p.Lower == nil && p.Upper == nil {
			return nil
		}
		return &priors.Prior{Mean: p.Mean, Lower: p.Lower, Upper: p.Upper}
	}
	grid.MulStdValue, grid.MulStdDAge, grid.MulStdDTime = nil, nil, nil
	for k := range grid.Points {
		point := &grid.Points[k]
		point.Value.Density, point.DAge, point.DTime = priors.Uniform, limits(point.DAge), limits(point.DTime)
	}
}

// Level returns the mean over a rate's grid of the log of a node's rate over its parent's, at equal covariates.
// It is false if the rate cannot differ between places.
func (p *Posterior) Level(node int, contrasts []float64, rate dismod.Rate) (float64, bool) {
	terms, first := p.Layout.terms(node)
	l, sum := lens{contrasts: contrasts}, 0.0
	for k := range terms {
		if t := &terms[k]; t.Rate == rate && t.Shape == level {
			sum += l.loading(t) * (p.States[node][first+k] - p.States[p.Nodes[node].Parent][first+k])
		}
	}
	return sum, slices.ContainsFunc(terms, func(t term) bool { return t.Rate == rate })
}
