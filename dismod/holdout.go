package dismod

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
)

// A Subsample limits how many rows of one integrand are fitted. The rows form a bin for each child, descendants
// included, and one for the parent. The bins share the budget as evenly as their sizes allow.
type Subsample struct {
	Integrand Integrand
	// Max is the most rows to keep.
	Max int
	// MaxParent gives the parent's own rows a budget apart from Max; nil means that they share it.
	MaxParent *int
	// Balance names a covariate that splits each bin in three: the rows with either of BalanceValues, and the rest.
	// Empty means no split.
	Balance       string
	BalanceValues [2]float64
}

// HoldOut chooses at random the rows that a subsample leaves out, among those in the fit, and returns their indices
// in Model.Data in increasing order. To act on it, set their HoldOut in a copy of the model and compile that.
func (p *Problem) HoldOut(s Subsample, rng *rand.Rand) ([]int, error) {
	model := p.Model()
	if s.Max < 0 || s.MaxParent != nil && *s.MaxParent < 0 {
		return nil, fmt.Errorf("the number of %v rows to keep is negative", s.Integrand)
	}
	splits, covariate := 1, -1
	if s.Balance != "" {
		splits = 3
		covariate = slices.IndexFunc(model.Covariates, func(c Covariate) bool { return c.Name == s.Balance })
		if covariate < 0 {
			return nil, fmt.Errorf("there is no covariate %q to balance", s.Balance)
		}
	}
	bins := make([][]int, (1+len(p.Children()))*splits) // the parent's come first
	for _, i := range p.Subset() {
		datum := &model.Data[i]
		if datum.Integrand != s.Integrand || datum.HoldOut {
			continue
		}
		bin := (1 + p.Child(datum.Node)) * splits
		if covariate >= 0 && datum.Covariates != nil {
			bin += 1 + slices.Index(s.BalanceValues[:], datum.Covariates[covariate])
		}
		bins[bin] = append(bins[bin], i)
	}
	var held []int
	if s.MaxParent != nil {
		held = beyondBudget(bins[:splits], *s.MaxParent, rng)
		bins = bins[splits:]
	}
	held = append(held, beyondBudget(bins, s.Max, rng)...)
	slices.Sort(held)
	return held, nil
}

// beyondBudget visits the bins from the smallest, so that what one cannot use goes to the larger ones.
func beyondBudget(bins [][]int, budget int, rng *rand.Rand) (held []int) {
	// The first bins get the odd rows, so equal bins must not come in the order of their nodes or sexes.
	rng.Shuffle(len(bins), func(i, j int) { bins[i], bins[j] = bins[j], bins[i] })
	slices.SortStableFunc(bins, func(a, b []int) int { return cmp.Compare(len(a), len(b)) })
	for k, bin := range bins {
		left := len(bins) - k
		keep := min(len(bin), budget/left+min(budget%left, 1))
		budget -= keep
		if keep < len(bin) {
			rng.Shuffle(len(bin), func(i, j int) { bin[i], bin[j] = bin[j], bin[i] })
			held = append(held, bin[keep:]...)
		}
	}
	return held
}

// CovariateReach returns, for each of Model.Multipliers, the largest distance of its covariate from the reference over
// the covered data rows, held out or not. Only rows of its own integrand count for a measurement multiplier.
func (p *Problem) CovariateReach() []float64 {
	model, subset := p.Model(), p.Subset()
	reach := make([]float64, len(model.Multipliers))
	for k, m := range model.Multipliers {
		j := slices.IndexFunc(model.Covariates, func(c Covariate) bool { return c.Name == m.Covariate })
		for _, i := range subset {
			datum := &model.Data[i]
			if datum.Covariates == nil || m.Type != RateValue && datum.Integrand != m.Integrand {
				continue
			}
			// NaN, which stands for the reference, fails the comparison.
			if distance := math.Abs(datum.Covariates[j] - model.Covariates[j].Reference); distance > reach[k] {
				reach[k] = distance
			}
		}
	}
	return reach
}

// LimitEffect sets m.Bound so that the multiplier times a covariate within reach of its reference (see
// [Problem.CovariateReach]) is at most maxEffect in size. No reach, or an infinite maxEffect, removes the bound.
// A MeasNoise multiplier, whose effect is not a logarithm, is left as it is.
func (m *Multiplier) LimitEffect(maxEffect, reach float64) {
	switch {
	case m.Type == MeasNoise:
	case reach == 0 || math.IsInf(maxEffect/reach, 1):
		m.Bound = nil
	default:
		m.Bound = new(maxEffect / reach)
	}
}
