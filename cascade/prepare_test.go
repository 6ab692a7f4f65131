package cascade_test

import (
	"fmt"
	"math"
	"testing"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/dismod"
)

// fittedRows counts a job's fitted rows by node and sex.
func fittedRows(e *cascade.Estimation) string {
	fitted := lo.Reject(e.Model().Data, func(d dismod.Datum, _ int) bool { return d.HoldOut })
	return fmt.Sprint(lo.CountValuesBy(fitted, func(d dismod.Datum) string { return fmt.Sprint(d.Node, " ", d.Covariates[0]) }))
}

func TestAJobHoldsOnlyItsSubtree(t *testing.T) {
	spec := smallSpec()
	spec.Model.Data = append(spec.Model.Data, incidence("A", both, 0.01, 0), incidence("R", both, 0.01, 0))
	for i, node := range spec.Model.Nodes {
		spec.Places = append(spec.Places, cascade.Place{
			Node: node.Name, Omega: flatSurface("", 0.01*float64(i+1)), Covariates: []dismod.Surface{*flatSurface("income", float64(i))},
		})
	}
	e := estimation(t, fitSpec(t, spec), "A.male")
	model := e.Model()
	if got := fmt.Sprint(model.Nodes, e.Rows(), len(model.Surfaces)); got != "[{A } {A1 A} {A2 A}] [1 3 6] 3" {
		t.Errorf("the nodes, rows and number of surfaces are %s", got)
	}
	omega := model.Rates[dismod.Omega]
	wantNear(t, "omega", *pointsOf(model, omega.Parent)[0].Value.Upper, 0.02, 0)
	wantNear(t, "A2's effect", *pointsOf(model, omega.PerChild[1].Smoothing)[0].Value.Lower, math.Log(0.05/0.02), 1e-12)
}

func TestOwnRows(t *testing.T) {
	for ignore, want := range map[bool]string{false: "map[A 0.5:1 A1 0.5:1 A2 0.5:1]", true: "map[A1 0.5:1 A2 0.5:1]"} {
		spec := smallSpec()
		spec.Settings.IgnoreOwnRows = ignore
		spec.Model.Data = append(spec.Model.Data, incidence("A", male, 0.01, 0))
		result := fitSpec(t, spec)
		if got := fittedRows(estimation(t, result, "A.male")); got != want {
			t.Errorf("ignoring %v fits %s", ignore, got)
		}
		if got := fittedRows(estimation(t, result, "R.male")); got != "map[A 0.5:1 A1 0.5:1 A2 0.5:1 B 0.5:1]" {
			t.Errorf("the root fits %s", got)
		}
		wantOutcomes(t, result, map[string]cascade.Outcome{"B.male": cascade.Done})
	}
}

func TestSubsample(t *testing.T) {
	spec := smallSpec()
	spec.Model.Data, spec.Model.Multipliers = nil, spec.Model.Multipliers[1:]
	for i := range 40 {
		spec.Model.Data = append(spec.Model.Data, incidence([]string{"A", "B"}[i%2], []cascade.Sex{female, male}[i/2%2], 0.01, float64(i%3)))
	}
	spec.Settings.Subsample = &dismod.Subsample{Max: 4, Balance: "sex", BalanceValues: [2]float64{-0.5, 0.5}}
	result := fitSpec(t, spec)
	for job, want := range map[string]string{
		"R.both":   "map[A -0.5:1 A 0.5:1 B -0.5:1 B 0.5:1]", // C17
		"R.female": "map[A -0.5:4 B -0.5:4]",                 // doubled, since it freezes a multiplier
		"A.male":   "map[A 0.5:4]",
	} {
		if got := fittedRows(estimation(t, result, job)); got != want {
			t.Errorf("%s fits %s, want %s", job, got, want)
		}
	}
}

func TestBounds(t *testing.T) {
	spec := smallSpec()
	spec.Settings.MaxEffect, spec.Settings.BoundRandom = 0.3, new(0.01)
	result := fitSpec(t, spec)
	root := estimation(t, result, "R.both")
	problem := must(root.Problem())(t)
	value := func(key dismod.Key) float64 {
		i, _ := problem.Index(key)
		return root.Fit.Values[i]
	}
	// Income reaches 3 from the reference, and its true multiplier is 0.2.
	wantNear(t, "C5: the multiplier", value(dismod.Key{Kind: dismod.GroupMultiplier, Multiplier: 1}), 0.1, 1e-9)
	wantNear(t, "C4: B's effect", value(dismod.Key{Kind: dismod.ChildEffect, Rate: dismod.Iota, Owner: "B"}), 0.01, 1e-9)
	if bound := estimation(t, result, "A.male").Model().Multipliers[1].Bound; bound != nil {
		t.Errorf("a frozen multiplier has the bound %v", *bound)
	}
}

func TestPerturbedStartFindsTheSameOptimum(t *testing.T) {
	spec := smallSpec()
	plain := estimation(t, fitSpec(t, spec), "R.both").Fit
	spec.Settings.PerturbStart = 0.5
	perturbed := estimation(t, fitSpec(t, spec), "R.both").Fit
	if plain.Trace[0].Objective == perturbed.Trace[0].Objective {
		t.Error("the start did not move")
	}
	wantNear(t, "the objective", perturbed.Objective, plain.Objective, 1e-9)
}
