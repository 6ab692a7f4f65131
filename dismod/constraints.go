package dismod

import "slices"

// A Constraint requires Lower <= sum of the variables Plus - sum of the variables Minus <= Upper.
type Constraint struct {
	Plus, Minus  []int
	Lower, Upper float64
}

// Constraints lists the limits on differences, then the zero sums, of a fit of the given effects.
func (p *Problem) Constraints(effects Effects) []Constraint {
	var list []Constraint
	for _, e := range p.limitedDifferences(effects) {
		lower, upper := e.Limits()
		list = append(list, Constraint{[]int{e.next}, []int{e.variable}, lower, upper})
	}
	for _, sum := range p.zeroSums(effects) {
		list = append(list, Constraint{Plus: sum})
	}
	return list
}

func (p *Problem) isFree(variable int) bool {
	return p.variables[variable].Lower < p.variables[variable].Upper
}

// limitedDifferences lists the difference priors that have a limit and a free fixed effect.
func (p *Problem) limitedDifferences(effects Effects) (list []priorEntry) {
	p.eachPrior(func(e priorEntry) {
		if e.kind == valuePrior || effects == Random || p.variables[e.variable].Kind.IsRandom() {
			return
		}
		if lower, upper := e.Limits(); (finite(lower) || finite(upper)) && (p.isFree(e.variable) || p.isFree(e.next)) {
			list = append(list, e)
		}
	})
	return list
}

// zeroSums lists the sets of free random effects that must sum to zero.
func (p *Problem) zeroSums(effects Effects) (list [][]int) {
	if effects != Both {
		return nil
	}
	for _, set := range p.zeroSumSets() {
		if set = slices.DeleteFunc(set, func(j int) bool { return !p.isFree(j) }); len(set) > 0 {
			list = append(list, set)
		}
	}
	return list
}

// zeroSumSets lists, for each grid point of each rate and multiplier with a zero sum, all its effects.
func (p *Problem) zeroSumSets() (list [][]int) {
	add := func(blocks []block) {
		first := len(list)
		for _, b := range blocks {
			if b.Smoothing == nil {
				continue
			}
			for k := range b.Points {
				if first+k == len(list) {
					list = append(list, nil)
				}
				list[first+k] = append(list[first+k], b.start+k)
			}
		}
	}
	for r := range Rate(numRates) {
		if slices.Contains(p.model.Options.ZeroSumRates, r) {
			add(p.childRate[r])
		}
	}
	for _, m := range p.effects {
		if slices.Contains(p.model.Options.ZeroSumGroups, p.groups[m.group]) {
			add(m.random)
		}
	}
	return list
}
