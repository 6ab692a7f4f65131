// Model builds a study in Go, fits it with cascade.Fit and prints each country's estimates. The surveys are made up.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/priors"
)

// survey is a measurement of prevalence in 2020, in a ten-year age group, with a standard error of 5% of its value.
func survey(node string, sex cascade.Sex, age, prevalence float64) dismod.Datum {
	return dismod.Datum{
		Row: dismod.Row{
			Integrand: dismod.Prevalence, Node: node, Covariates: []float64{sex.Code()},
			Age: dismod.Interval{Lower: age - 5, Upper: age + 5}, Time: dismod.At(2020),
		},
		Density: priors.LogGaussian, Value: prevalence, Std: prevalence / 20,
	}
}

func study() *cascade.Spec {
	incidence := priors.Point{
		Value: priors.Prior{Density: priors.LogGaussian, Mean: 0.002, Std: 0.02, Eta: new(1e-6), Lower: new(1e-6), Upper: new(1.0)},
		DAge:  &priors.Prior{Density: priors.LogGaussian, Std: 1, Eta: new(1e-6)},
	}
	return &cascade.Spec{
		Model: dismod.Model{
			Nodes: []dismod.Node{
				{Name: "Scandinavia"},
				{Name: "Denmark", Parent: "Scandinavia"},
				{Name: "Norway", Parent: "Scandinavia"},
				{Name: "Sweden", Parent: "Scandinavia"}, // has no survey
			},
			Covariates: []dismod.Covariate{{Name: "sex"}},
			Smoothings: []priors.Smoothing{
				priors.NewSmoothing("incidence", []float64{0, 50, 100}, []float64{2020}, incidence),
				priors.Scalar("effect", priors.Prior{Density: priors.Gaussian, Std: 0.2}),
			},
			Rates:       dismod.Rates{dismod.Iota: {Parent: "incidence", Child: "effect"}},
			Multipliers: []dismod.Multiplier{{Rate: dismod.Iota, Covariate: "sex", Smoothing: "effect"}},
			Data: []dismod.Datum{
				survey("Denmark", cascade.Female, 40, 0.048), survey("Denmark", cascade.Female, 70, 0.135),
				survey("Denmark", cascade.Male, 40, 0.061), survey("Denmark", cascade.Male, 70, 0.170),
				survey("Norway", cascade.Female, 40, 0.036), survey("Norway", cascade.Female, 70, 0.100),
				survey("Norway", cascade.Both, 55, 0.076),
			},
		},
		Settings: cascade.Settings{Draws: 1000},
	}
}

func run(ctx context.Context) (map[string]cascade.Interval, error) {
	result, err := cascade.Fit(ctx, study(), cascade.Options{})
	if err != nil {
		return nil, err
	}
	if err := result.Err(); err != nil {
		return nil, err
	}
	prevalence := map[string]cascade.Interval{}
	for _, country := range []string{"Denmark", "Norway", "Sweden"} {
		estimate, err := result.Estimate(country, cascade.Female)
		if err != nil {
			return nil, err
		}
		if prevalence[country], err = estimate.At(dismod.Prevalence, 70, 2020); err != nil {
			return nil, err
		}
		fmt.Printf("%-8s prevalence among women of 70: %v\n", country, prevalence[country])
	}
	return prevalence, nil
}

func main() {
	if _, err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}
