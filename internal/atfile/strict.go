package atfile

import (
	"math"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/sqlite"
)

// CheckStrictly applies the rules that dismod_at has and the engine does not need. The command keeps them, so that a
// database that it accepts works with either program.
func (f *File) CheckStrictly() error {
	r := new(report)
	type effect struct {
		kind      dismod.MultiplierType
		rate      dismod.Rate
		integrand dismod.Integrand
		covariate string
	}
	seen := map[effect]int{}
	for id, m := range f.Model.Multipliers {
		key := effect{m.Type, m.Rate, m.Integrand, m.Covariate}
		if earlier, ok := seen[key]; ok && m.Smoothing != "" {
			r.fail("mulcov", id, "mulcov_id %d has the same type, covariate, and rate or integrand", earlier)
		} else if m.Smoothing != "" {
			seen[key] = id
		}
	}
	for _, v := range f.Problem.Variables() {
		if v.Kind != dismod.ChildEffect || r.faults != nil {
			continue
		}
		for kind, id := range f.priorIDs(&v) {
			if id == null || kind == 0 && v.Prior.IsConstant() {
				continue
			}
			p := f.Prior[id]
			if density := f.density(p.Density); density.IsLaplace() || p.Lower > math.Inf(-1) || p.Upper < math.Inf(1) {
				r.fail("rate", int(v.Rate), "prior_id %d, a %s prior of its child effects, can have neither limits nor a "+
					"Laplace density", id, priorKinds[kind])
			}
		}
	}
	return r.err()
}

// CheckChildDensities refuses Laplace data at or below a child, even where they are held out, as dismod_at does.
func (f *File) CheckChildDensities() error {
	for _, id := range f.Problem.Subset() {
		density := f.density(f.Data[id].Density)
		if density.IsLaplace() && !density.IsCensored() && f.Problem.Child(f.Model.Data[id].Node) >= 0 {
			return sqlite.Errorf("data", id, "a row at or below a child cannot have the density %v", density)
		}
	}
	return nil
}
