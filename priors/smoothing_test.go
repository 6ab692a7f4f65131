package priors_test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/epicascade/epicascade/priors"
)

func ExampleNewSmoothing() {
	incidence := priors.NewSmoothing("incidence", []float64{0, 40, 100}, []float64{1990, 2020}, priors.Point{
		Value: priors.Prior{Density: priors.LogGaussian, Mean: 0.002, Std: 0.1, Eta: new(1e-6), Lower: new(1e-7)},
		DAge:  &priors.Prior{Density: priors.LogGaussian, Std: 0.5, Eta: new(1e-6)},
	})
	fmt.Println(len(incidence.Points), incidence.Validate())
	incidence.Points[3].Value.Mean = 0
	fmt.Println(incidence.Validate())
	// Output:
	// 6 <nil>
	// age 40, time 2020: value prior: the mean 0 is outside the limits [1e-07, +Inf]
}

func TestInvalidSmoothings(t *testing.T) {
	value := func(p priors.Prior) priors.Smoothing { return priors.Scalar("", p) }
	for want, s := range map[string]priors.Smoothing{
		"cannot have the density binomial": value(priors.Prior{Density: priors.Binomial, Std: 1}),
		"the mean is NaN":                  value(priors.Prior{Mean: math.NaN()}),
		"positive standard deviation":      value(priors.Prior{Density: priors.Gaussian}),
		"needs an eta":                     value(priors.Prior{Density: priors.LogLaplace, Mean: 1, Std: 1}),
		"mean + eta above 0":               value(priors.Prior{Density: priors.LogGaussian, Std: 1, Eta: new(0.0)}),
		"nu above 2":                       value(priors.Prior{Density: priors.Students, Std: 1, Nu: 2}),
		"needs an age and a time":          {},
		"finite and increase":              priors.NewSmoothing("", []float64{5, 5}, []float64{0}, priors.Point{}),
		"cannot be censored": priors.NewSmoothing("", []float64{0}, []float64{0, 1},
			priors.Point{DTime: &priors.Prior{Density: priors.CenGaussian, Std: 1}}),
	} {
		if err := s.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("the error is %v, want %q", err, want)
		}
	}
}
