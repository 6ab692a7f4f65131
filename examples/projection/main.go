// Projection estimates today's prevalence of trachoma in made-up districts with a
// cascade, fits the transmission model to the cascade's draws by AMIS, and
// projects each district with and without treatment.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/ode"
	"github.com/epicascade/epicascade/priors"
	"github.com/epicascade/epicascade/sample/amis"
	"github.com/epicascade/epicascade/sample/amis/trachoma"
)

const today, horizon = 2019, 2030

// The share of children aged 1 to 9 with active disease, and how many were examined.
var surveys = []struct {
	district        string
	share, examined float64
}{{"Hills", 0.15, 400}, {"Lakes", 0.24, 300}, {"Plains", 0.38, 300}}

var children = dismod.Row{Integrand: dismod.Prevalence, Age: dismod.Interval{Lower: 1, Upper: 10}, Time: dismod.At(today)}

func main() {
	outlooks, err := run(context.Background())
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%-8s %8s %6s %5s   %d: %9s %7s\n", "district", "cascade", "AMIS", "beta", horizon, "untreated", "treated")
	for l, o := range outlooks {
		fmt.Printf("%-8s %7.1f%% %5.1f%% %5.3f %16.1f%% %6.1f%%\n", surveys[l].district, 100*o.estimated, 100*o.fitted, o.beta, 100*o.untreated, 100*o.treated)
	}
}

// An outlook holds one district's means.
type outlook struct{ estimated, fitted, beta, untreated, treated float64 }

func run(ctx context.Context) ([]outlook, error) {
	// First the map: a cascade's draws of prevalence in each district.
	fit, err := cascade.Fit(ctx, spec(), cascade.Options{})
	if err != nil {
		return nil, err
	}
	problem := amis.Problem{Prior: amis.Uniform{{Min: 0.05, Max: 0.175}}, Simulate: simulate}
	outlooks := make([]outlook, len(surveys))
	for l, survey := range surveys {
		estimate, err := fit.Estimate(survey.district, cascade.Both)
		if err != nil {
			return nil, err
		}
		prediction, err := estimate.Predict([]dismod.Row{children})
		if err != nil {
			return nil, err
		}
		problem.Map = append(problem.Map, amis.FromDraws(survey.district, prediction.Draws))
		outlooks[l].estimated = prediction.Fit[0]
	}

	// Then one pool of simulations, weighed for each district.
	result, err := amis.Run(ctx, problem, amis.Options{BatchSize: 200, TargetESS: 100, Estimator: amis.Window{Width: 0.02}})
	if err != nil {
		return nil, err
	}

	// Last, each district's draws run on. The same beta and seed repeat the same past.
	const draws = 50
	for l := range outlooks {
		posterior, err := result.Posterior(l)
		if err != nil {
			return nil, err
		}
		o := &outlooks[l]
		o.fitted, o.beta = posterior.Prevalence(0).Mean(), posterior.Parameter(0).Mean()
		for _, j := range posterior.Resample(draws, 1) {
			untreated, err := history(result.Parameters[j][0], result.Seed(j))
			if err != nil {
				return nil, err
			}
			treated := *untreated
			if err := errors.Join(untreated.Run(horizon, nil, nil), treated.Run(horizon, trachoma.Annual(today+1, horizon), nil)); err != nil {
				return nil, err
			}
			o.untreated += untreated.Prevalence().Disease / draws
			o.treated += treated.Prevalence().Disease / draws
		}
	}
	return outlooks, nil
}

// spec has a constant incidence to estimate, and disease that lasts half a year.
func spec() *cascade.Spec {
	model := dismod.Model{
		Nodes:   []dismod.Node{{Name: "Country"}},
		Ages:    dismod.Interval{Upper: 10},
		Options: dismod.Options{Method: ode.IotaPosRhoPos, StepSize: 1},
		Smoothings: []priors.Smoothing{
			priors.Scalar("incidence", priors.Prior{Density: priors.LogGaussian, Mean: 0.5, Std: 1, Eta: new(1e-3), Lower: new(1e-3), Upper: new(10.0)}),
			priors.Scalar("district", priors.Prior{Density: priors.Gaussian, Std: 1}),
			priors.Scalar("remission", priors.Constant(2)),
		},
	}
	model.Rates[dismod.Iota] = dismod.RateModel{Parent: "incidence", Child: "district"}
	model.Rates[dismod.Rho] = dismod.RateModel{Parent: "remission"}
	for _, s := range surveys {
		row := children
		row.Node = s.district
		model.Nodes = append(model.Nodes, dismod.Node{Name: s.district, Parent: "Country"})
		model.Data = append(model.Data, dismod.Datum{Row: row, Density: priors.Gaussian, Value: s.share, Std: math.Sqrt(s.share * (1 - s.share) / s.examined)})
	}
	return &cascade.Spec{Model: model, Split: cascade.Split{Level: cascade.Never}, Settings: cascade.Settings{Draws: 1000}}
}

// history simulates an untreated community up to today.
func history(beta float64, seed uint64) (*trachoma.Population, error) {
	population, err := trachoma.New(beta, seed, today)
	if err != nil {
		return nil, err
	}
	return population, population.Run(today, nil, nil)
}

func simulate(_ context.Context, beta []float64, seed uint64, prevalence []float64) error {
	population, err := history(beta[0], seed)
	if err == nil {
		prevalence[0] = population.Prevalence().Disease
	}
	return err
}
