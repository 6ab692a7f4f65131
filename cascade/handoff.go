package cascade

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/priors"
)

// A HandOff turns a parent's posterior into a child's prior.
type HandOff interface {
	// HandDown edits the child's model, which starts with the modeller's priors; see [Estimation.Transfers]. It must
	// not change the parent, which the child's siblings share. Freezing and Settings.MinCV are applied afterwards.
	HandDown(parent, child *Estimation) error
}

// What this package's hand-offs may do besides.
type (
	// validate reports faulty fields.
	validator interface{ validate() error }
	// adjust sets what the hand-off implies.
	adjuster interface{ adjust(*Spec) }
	// A differenceKeeper has the modeller's difference priors in every job, the root included.
	differenceKeeper interface{ keepsDifferences() }
	// prepare runs once, in the setup job, and may leave its result in setup.state.
	preparer interface {
		prepare(ctx context.Context, setup *Estimation) error
	}
	// start replaces the choice of rows, the no-ODE fit and HandDown, in every job.
	starter interface {
		start(context.Context, *Estimation) error
	}
	// draw replaces the draws of the methods that do not refit.
	drawer interface {
		draw(context.Context, *Estimation) error
	}
	// An emptyFitter has jobs without data run like any other.
	emptyFitter interface{ fitsWithoutData() }
	// estimate gives the points of an estimate that comes from an ancestor, or that is drawn again.
	estimator interface {
		estimate(ctx context.Context, e *Estimate, draws int) ([]float64, [][]float64, error)
	}
)

// Shift is at_cascade's hand-off. Each prior keeps its density and limits, and its mean moves to the parent's
// prediction. A value prior's standard deviation becomes a multiple of the spread of the parent's draws: see
// [priors.Prior.Recentre]. A uniform prior therefore passes on only a starting point.
type Shift struct {
	// StdFactor widens the rates' value priors; 0 means 2. MultiplierStdFactor 0 means StdFactor.
	StdFactor, MultiplierStdFactor float64
	// DropDAge and DropDTime remove the difference priors, with their limits.
	DropDAge, DropDTime bool
}

// HandDown implements [HandOff].
func (s Shift) HandDown(parent, child *Estimation) error {
	return s.factors().each(parent, child, func(t *Transfer, factor float64) {
		t.shiftValues(factor)
		t.shiftDifferences()
		for k := range t.Prior.Points {
			if s.DropDAge {
				t.Prior.Points[k].DAge = nil
			}
			if s.DropDTime {
				t.Prior.Points[k].DTime = nil
			}
		}
	})
}

func (s Shift) factors() stdFactors { return stdFactors{s.StdFactor, s.MultiplierStdFactor} }
func (s Shift) validate() error     { return s.factors().validate() }

type stdFactors struct{ StdFactor, MultiplierStdFactor float64 }

func (f stdFactors) validate() error {
	for _, x := range []float64{f.StdFactor, f.MultiplierStdFactor} {
		if x < 0 || !isFinite(x) {
			return fmt.Errorf("the hand-off's factor on standard deviations cannot be %v", x)
		}
	}
	return nil
}

// each calls apply for each transfer, with the factor for its kind.
func (f stdFactors) each(parent, child *Estimation, apply func(t *Transfer, factor float64)) error {
	transfers, err := parent.Transfers(child)
	for i := range transfers {
		t, factor := &transfers[i], cmp.Or(f.StdFactor, 2)
		if t.Kind == dismod.GroupMultiplier {
			factor = cmp.Or(f.MultiplierStdFactor, factor)
		}
		apply(t, factor)
	}
	return err
}

// shiftValues moves only the means if there are no draws.
func (t *Transfer) shiftValues(factor float64) {
	for k := range t.Prior.Points {
		value := &t.Prior.Points[k].Value
		*value = value.Recentre(t.Fit[k], t.At(k), factor)
	}
}

func (t *Transfer) shiftDifferences() {
	for _, d := range t.differences() {
		prior := *d.prior
		if mean := prior.Difference(t.Fit[d.from], t.Fit[d.to]); isFree(t.Prior.Points[d.from]) && isFinite(mean) {
			prior.Mean = prior.Clamp(mean)
		}
	}
}

// Values hands down value priors as [Shift] does. Difference priors stay the modeller's.
type Values struct{ StdFactor, MultiplierStdFactor float64 }

// HandDown implements [HandOff].
func (v Values) HandDown(parent, child *Estimation) error {
	return stdFactors(v).each(parent, child, (*Transfer).shiftValues)
}

func (v Values) validate() error { return stdFactors(v).validate() }
func (Values) keepsDifferences() {}

// MLE estimates every value and difference prior from the parent's draws, without widening: see
// [priors.Prior.Estimate]. It implies [RootReference] and [FreezeNone], on which its derivation rests.
type MLE struct{}

// HandDown implements [HandOff].
func (MLE) HandDown(parent, child *Estimation) error {
	return stdFactors{}.each(parent, child, func(t *Transfer, _ float64) {
		for k := range t.Prior.Points {
			value := &t.Prior.Points[k].Value
			*value = value.Estimate(t.At(k))
		}
		draws := make([]float64, len(t.Draws))
		for _, d := range t.differences() {
			prior := *d.prior
			for k, draw := range t.Draws {
				draws[k] = prior.Difference(draw[d.from], draw[d.to])
			}
			*prior = prior.Estimate(draws)
		}
	})
}

func (MLE) adjust(spec *Spec) { spec.References, spec.Freeze.Type = RootReference, FreezeNone }

// AsData leaves the rates' priors the modeller's, and adds to the child's data one direct measurement of each rate at
// each grid point, with the mean and standard deviation that [Shift] would give the prior. Multipliers, and pini, which
// no row measures apart from its covariates, are handed down as by [Values].
type AsData struct{ StdFactor, MultiplierStdFactor float64 }

// HandDown implements [HandOff].
func (a AsData) HandDown(parent, child *Estimation) error {
	return stdFactors(a).each(parent, child, func(t *Transfer, factor float64) {
		if t.Kind != dismod.ParentRate || t.Rate == dismod.Pini {
			t.shiftValues(factor)
			return
		}
		model, width := child.Edit(), len(t.Prior.Times)
		for k, point := range t.Prior.Points {
			p := point.Value
			p.Density, p.Std = priors.Gaussian, 0
			if p = p.Recentre(t.Fit[k], t.At(k), factor); p.Std == 0 {
				continue
			}
			datum := dismod.Datum{Density: priors.Gaussian, Value: p.Mean, Std: p.Std, Row: dismod.Row{
				Integrand: rateIntegrands[t.Rate], Node: model.Parent, Covariates: slices.Clone(child.Job.References),
				Age:  dismod.At(min(max(t.Prior.Ages[k/width], model.Ages.Lower), model.Ages.Upper)),
				Time: dismod.At(t.Prior.Times[k%width]),
			}}
			if p.Eta != nil && *p.Eta >= 0 {
				datum.Density, datum.Eta = priors.LogGaussian, *p.Eta
			}
			model.Data = append(model.Data, datum)
		}
	})
}

func (a AsData) validate() error { return stdFactors(a).validate() }
