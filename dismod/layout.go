package dismod

import (
	"math"
	"slices"

	"github.com/epicascade/epicascade/priors"
)

// A block is the run of variables on one smoothing's grid. The zero value stands for the function 0.
type block struct {
	*priors.Smoothing
	start int
}

// A multiplierLayout is a multiplier with its names resolved.
type multiplierLayout struct {
	*Multiplier
	covariate, group int
	fixed            block
	random           []block // by subgroup, or nil
}

// layout says where each function's variables are.
type layout struct {
	variables  []Variable
	starts     map[Key]block // by the key of the first point
	parentRate [numRates]block
	childRate  [numRates][]block // by child, or nil
	effects    []multiplierLayout
}

// numberVariables lays the variables out in the order of dismod_at's var table.
func (p *Problem) numberVariables() {
	m := p.model
	p.starts = map[Key]block{}
	p.variables = make([]Variable, 0, p.countVariables())
	p.numberChildEffects()
	for i := range m.Multipliers {
		e := &m.Multipliers[i]
		group := max(0, slices.Index(p.groups, e.Group))
		p.effects = append(p.effects, multiplierLayout{Multiplier: e, covariate: p.covariates[e.Covariate], group: group})
	}
	onRates, onIntegrands := p.sortMultipliers()
	for _, i := range slices.Concat(onRates, onIntegrands) {
		p.numberSubgroupEffects(i)
	}
	for i := range m.Smoothings {
		for k, prior := range mulStdPriors(&m.Smoothings[i]) {
			if prior != nil {
				key := Key{Kind: MulStdValue + Kind(k), Owner: m.Smoothings[i].Name}
				p.starts[key] = block{start: len(p.variables)}
				v := Variable{Key: key, Smoothing: i, Prior: *prior}
				v.Lower, v.Upper = prior.Limits()
				p.variables = append(p.variables, v)
			}
		}
	}
	for r := range Rate(numRates) {
		p.parentRate[r] = p.addBlock(Key{Kind: ParentRate, Rate: r}, m.Rates[r].Parent, nil)
	}
	for _, i := range slices.Concat(onIntegrands, onRates) {
		e := &p.effects[i]
		e.fixed = p.addBlock(Key{Kind: GroupMultiplier, Multiplier: i}, e.Smoothing, e.Bound)
	}
}

// countVariables is exact for the usual model, and only saves copying.
func (p *Problem) countVariables() int {
	n := numRates * len(p.children)
	for i := range p.model.Smoothings {
		n += len(p.model.Smoothings[i].Points)
	}
	return n
}

func mulStdPriors(s *priors.Smoothing) [3]*priors.Prior {
	return [3]*priors.Prior{s.MulStdValue, s.MulStdDAge, s.MulStdDTime}
}

func (p *Problem) numberChildEffects() {
	m := p.model
	bounds := slices.Repeat([]*float64{new(0.0)}, len(p.children))
	for _, i := range p.subset {
		if k := p.Child(m.Data[i].Node); k >= 0 && !m.Data[i].HoldOut {
			bounds[k] = m.Options.BoundRandom
		}
	}
	for r := range Rate(numRates) {
		rate := &m.Rates[r]
		if rate.Child == "" && len(rate.PerChild) == 0 {
			continue
		}
		smoothings := slices.Repeat([]string{rate.Child}, len(p.children))
		for _, pair := range rate.PerChild {
			smoothings[p.Child(pair.Node)] = pair.Smoothing
		}
		for k, child := range p.children {
			p.childRate[r] = append(p.childRate[r],
				p.addBlock(Key{Kind: ChildEffect, Rate: r, Owner: child}, smoothings[k], bounds[k]))
		}
	}
}

func (p *Problem) numberSubgroupEffects(i int) {
	e := &p.effects[i]
	if e.SubgroupSmoothing == "" {
		return
	}
	e.random = make([]block, len(p.groupOf))
	for s, group := range p.groupOf {
		if group != e.group {
			continue
		}
		key := Key{Kind: SubgroupEffect, Multiplier: i}
		if len(p.model.Subgroups) > 0 {
			key.Owner = p.model.Subgroups[s].Name
		}
		e.random[s] = p.addBlock(key, e.SubgroupSmoothing, p.model.Options.BoundRandom)
	}
}

func (p *Problem) sortMultipliers() (onRates, onIntegrands []int) {
	for i, e := range p.effects {
		if e.Type == RateValue {
			onRates = append(onRates, i)
		} else {
			onIntegrands = append(onIntegrands, i)
		}
	}
	order := p.model.Options.IntegrandOrder
	rank := func(i int) int {
		if k := slices.Index(order, p.effects[i].Integrand); k >= 0 {
			return k
		}
		return len(order) + int(p.effects[i].Integrand)
	}
	slices.SortStableFunc(onRates, func(i, j int) int { return int(p.effects[i].Rate - p.effects[j].Rate) })
	slices.SortStableFunc(onIntegrands, func(i, j int) int { return rank(i) - rank(j) })
	return onRates, onIntegrands
}

// addBlock appends the variables of a smoothing, with their limits narrowed to [-bound, bound].
func (p *Problem) addBlock(key Key, smoothing string, bound *float64) block {
	s := p.smoothing(smoothing)
	if s == nil {
		return block{}
	}
	b, index := block{s, len(p.variables)}, p.smoothings[smoothing]
	p.starts[key] = b
	limit := math.Inf(1)
	if bound != nil {
		limit = *bound
	}
	for key.Point = range s.Points {
		v := Variable{Key: key, Smoothing: index, Prior: s.Points[key.Point].Value}
		v.Age, v.Time = s.Ages[key.Point/len(s.Times)], s.Times[key.Point%len(s.Times)]
		v.Lower, v.Upper = v.Prior.Limits()
		if !key.Kind.IsRandom() {
			v.Lower, v.Upper = max(v.Lower, 0-limit), min(v.Upper, limit)
		} else if v.Lower < v.Upper {
			v.Lower, v.Upper = min(max(v.Lower, 0-limit), limit), max(min(v.Upper, limit), 0-limit)
		}
		p.variables = append(p.variables, v)
	}
	return b
}

// Variables lists the variables in the order of dismod_at's var table: the random effects, then the fixed ones.
// The caller must not change the list.
func (p *Problem) Variables() []Variable { return p.variables }

// Index returns the number of a variable. The points of one grid have consecutive numbers.
func (p *Problem) Index(key Key) (int, bool) {
	point := key.Point
	key.Point = 0
	b, ok := p.starts[key]
	if !ok || point != 0 && (point < 0 || b.Smoothing == nil || point >= len(b.Points)) {
		return 0, false
	}
	return b.start + point, true
}

// PriorMeans returns the point at which every variable has its prior mean.
func (p *Problem) PriorMeans() []float64 {
	x := make([]float64, len(p.variables))
	for j := range x {
		x[j] = p.variables[j].Prior.Mean
	}
	return x
}

// Limits returns the limits of the variables in a fit of the given effects.
func (p *Problem) Limits(effects Effects) (lower, upper []float64) {
	lower, upper = make([]float64, len(p.variables)), make([]float64, len(p.variables))
	for j := range p.variables {
		if v := &p.variables[j]; effects != Fixed || !v.Kind.IsRandom() || v.Prior.IsConstant() {
			lower[j], upper[j] = v.Lower, v.Upper
		}
	}
	return lower, upper
}

// WithoutMeasValue returns a copy of a point in which the MeasValue multipliers are zero.
func (p *Problem) WithoutMeasValue(x []float64) []float64 {
	x = slices.Clone(x)
	for j := range min(len(x), len(p.variables)) {
		v := &p.variables[j]
		if (v.Kind == GroupMultiplier || v.Kind == SubgroupEffect) && p.effects[v.Multiplier].Type == MeasValue {
			x[j] = 0
		}
	}
	return x
}
