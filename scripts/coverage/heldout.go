package main

import (
	"errors"
	"math"
	"math/rand/v2"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/priors"
)

// addHeldOut scores predictive intervals, which add each row's own noise to the draws, in units of that noise.
func (s scores) addHeldOut(result *cascade.Result) error {
	const noisesPerDraw = 20
	spec, rng := result.Plan.Spec(), rand.New(rand.NewPCG(1, 1))
	for _, d := range spec.Model.Data {
		if !d.HoldOut {
			continue
		}
		if d.Density != priors.Gaussian {
			return errors.New("only gaussian held-out rows can be scored")
		}
		// A folder's first covariate is sex.
		sex := map[float64]cascade.Sex{-0.5: cascade.Female, 0: cascade.Both, 0.5: cascade.Male}[d.Covariates[0]]
		estimate, err := result.Estimate(d.Node, sex)
		if err != nil {
			return err
		}
		row := d.Row
		if row.Age.Upper-row.Age.Lower <= spec.Model.Options.CompressAge {
			row.Age = dismod.At(row.Age.Mid())
		}
		if row.Time.Upper-row.Time.Lower <= spec.Model.Options.CompressTime {
			row.Time = dismod.At(row.Time.Mid())
		}
		p, err := estimate.Predict([]dismod.Row{row})
		if err != nil {
			return err
		}
		std := max(d.Std, d.MinCV*math.Abs(d.Value))
		noisy := cascade.Prediction{Fit: []float64{p.Fit[0] / std}}
		for k := range noisesPerDraw * len(p.Draws) {
			noisy.Draws = append(noisy.Draws, []float64{p.Draws[k/noisesPerDraw][0]/std + rng.NormFloat64()})
		}
		s.add(noisy.Interval(0), d.Value/std, d.Integrand.String(), "all")
	}
	return nil
}
