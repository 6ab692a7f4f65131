package joint

import (
	"context"
	"math"
	"slices"

	"github.com/epicascade/epicascade/dismod"
)

// pooledFit fits one set of rates to a share of all the rows. It only has to land near the optimum, so a failure
// leaves the prior means. The curvature may be nil.
func pooledFit(ctx context.Context, s *Study) (*dismod.Problem, []float64, *dismod.Hessian, error) {
	const enough = 600
	model := *s.Root
	model.Data = nil
	fitted := slices.DeleteFunc(slices.Clone(s.Root.Data), func(d dismod.Datum) bool { return d.HoldOut })
	for k := range min(len(fitted), enough) {
		model.Data = append(model.Data, fitted[k*len(fitted)/min(len(fitted), enough)])
	}
	problem, err := dismod.Compile(&model)
	if err != nil {
		return nil, nil, nil, err
	}
	opts := dismod.FitOptions{Effects: dismod.Fixed, Tolerance: 0.1, Workers: s.Workers}
	fit, err := problem.Fit(ctx, opts)
	if err != nil {
		return problem, problem.PriorMeans(), nil, ctx.Err()
	}
	opts.Start = fit.Values
	h, _ := problem.GaussNewton(ctx, opts)
	return problem, fit.Values, h, ctx.Err()
}

// An offset is the Eta of one point of a rate.
type offset struct {
	Key dismod.Key
	Eta float64
}

// logOffsets gives a log scale to the rates that have none and that are well away from zero. A level effect trades off
// against the root's rate along a curve, which only that scale makes straight.
func logOffsets(p *dismod.Problem, values []float64, h *dismod.Hessian) []offset {
	if h == nil {
		return nil
	}
	var keys []dismod.Key
	least := map[dismod.Rate]float64{}
	for k, i := range h.Free {
		v := p.Variables()[i]
		if v.Kind == dismod.ParentRate && v.Prior.Eta == nil && v.Lower >= 0 && values[i]*math.Sqrt(h.Fixed.At(k, k)) > 3 {
			keys = append(keys, v.Key)
			if old, ok := least[v.Rate]; !ok || values[i] < old {
				least[v.Rate] = values[i]
			}
		}
	}
	var offsets []offset
	for _, key := range keys {
		offsets = append(offsets, offset{key, least[key.Rate] / 100})
	}
	return offsets
}

// priorModel returns the root's priors on the fixed effects, without data, children or unused smoothings.
func priorModel(root *dismod.Model, offsets []offset) *dismod.Model {
	m := &dismod.Model{
		Ages: root.Ages, Covariates: root.Covariates, Subgroups: root.Subgroups, Options: root.Options,
		Multipliers: slices.Clone(root.Multipliers),
	}
	m.Options.ZeroSumRates, m.Options.ZeroSumGroups = nil, nil
	use := func(name string) {
		if grid := smoothingNamed(root, name); grid != nil && smoothingNamed(m, name) == nil {
			m.Smoothings = append(m.Smoothings, *grid)
			m.Smoothings[len(m.Smoothings)-1].Points = slices.Clone(grid.Points)
		}
	}
	for r := range m.Rates {
		m.Rates[r].Parent = root.Rates[r].Parent
		use(m.Rates[r].Parent)
	}
	for k := range m.Multipliers {
		m.Multipliers[k].SubgroupSmoothing = ""
		use(m.Multipliers[k].Smoothing)
	}
	for _, o := range offsets {
		priorOf(m, o.Key).Eta = new(o.Eta)
	}
	return m
}

// factor turns a message about the root's state, whose increment is integrated out, into a term of the root's prior.
func (l *layout) factor(m *message, state []float64) dismod.Factor {
	n := len(l.Unknowns)
	f := dismod.Factor{Slope: slices.Clone(m.gradient[:n])}
	m.precision.mirror()
	for k, u := range l.Unknowns {
		f.Coordinates = append(f.Coordinates, dismod.Coordinate{Variable: u.Key, Log: u.Log, Offset: u.Eta, Centre: state[k]})
		f.Precision = append(f.Precision, m.precision.row(k)[:n]...)
	}
	return f
}

// withFactor compiles the prior model with one more term.
func withFactor(prior *dismod.Model, f dismod.Factor) (*dismod.Problem, error) {
	model := *prior
	if len(f.Coordinates) > 0 {
		model.Factors = []dismod.Factor{f}
	}
	return dismod.Compile(&model)
}

// rootCovariance returns the covariance of the root's state before its increment. An undetermined variable gets a weak
// prior, as it does in the draws.
func (l *layout) rootCovariance(h *dismod.Hessian, variables []dismod.Variable, undetermined []dismod.Variable) (matrix, error) {
	precision := newMatrix(len(h.Free), len(h.Free))
	for a, i := range h.Free {
		for b := range h.Free {
			precision.row(a)[b] = h.Fixed.At(a, b)
		}
		if slices.ContainsFunc(undetermined, func(v dismod.Variable) bool { return v.Key == variables[i].Key }) || precision.row(a)[a] <= 0 {
			precision.row(a)[a]++
		}
	}
	all, err := precision.inverse()
	if err != nil {
		return matrix{}, err
	}
	var free []int
	for _, u := range l.Unknowns {
		free = append(free, slices.Index(h.Free, u.Index))
	}
	unknowns, covariance := all.pick(free), newMatrix(l.size(), l.size())
	for k := range free {
		copy(covariance.row(k), unknowns.row(k))
	}
	return covariance, nil
}
