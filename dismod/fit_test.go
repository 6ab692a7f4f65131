package dismod_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/optimize"
	"github.com/epicascade/epicascade/priors"
)

func Example() {
	model := &dismod.Model{
		Smoothings: []priors.Smoothing{priors.Scalar("incidence", priors.Prior{Mean: 0.1, Lower: new(1e-6)})},
		Rates:      dismod.Rates{dismod.Iota: {Parent: "incidence"}},
		Data: []dismod.Datum{{
			Row:     dismod.Row{Integrand: dismod.Prevalence, Age: dismod.At(50), Time: dismod.At(2020)},
			Density: priors.Gaussian, Value: 0.2, Std: 0.02,
		}},
	}
	problem, err := dismod.Compile(model)
	if err != nil {
		fmt.Println(err)
		return
	}
	fit, err := problem.Fit(context.Background(), dismod.FitOptions{})
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Printf("%v: incidence %.5f\n", fit.Status, fit.Values[0])
	// Output: converged: incidence 0.00446
}

func TestLaplaceDataGiveTheMedianExactly(t *testing.T) {
	m := incidence(uniform(1e-4, 0.5, 1))
	for _, y := range []float64{0.011, 0.012, 0.015, 0.04, 0.3} {
		d := datum("", 0, y, 0.001)
		d.Density = priors.Laplace
		m.Data = append(m.Data, d)
	}
	for _, method := range []optimize.Method{optimize.QuasiNewton, optimize.Newton} {
		near(t, "the rate", fit(t, m, dismod.FitOptions{Method: method}).Values[0], 0.015, 1e-10)
	}
}

func TestDifferenceLimitOnALogScale(t *testing.T) {
	m := unevenChildren()
	m.Smoothings[0].Points[0].DAge = &priors.Prior{Lower: new(-0.01), Upper: new(0.01)}
	m.Data[1].Age = dismod.At(100)
	result := fit(t, m, dismod.FitOptions{Effects: dismod.Fixed})
	near(t, "iota at 0", result.Values[2], 0.015, 1e-8)
	near(t, "iota at 100", result.Values[3], 0.025, 1e-8)
	near(t, "the multiplier", result.Lagrange[2].DAge, 0.005/(0.005*0.005), 1e-6)
}

func TestCountsWeighRows(t *testing.T) {
	m := incidence(uniform(1e-4, 0.5, 1), datum("", 0, 0.01, 0.001), datum("", 0, 0.02, 0.001), datum("", 0, 0.9, 0.001))
	near(t, "the rate", fit(t, m, dismod.FitOptions{Simulated: &dismod.Simulation{Counts: []float64{3, 1, 0}}}).Values[0], 0.0125, 1e-9)
}

func TestSimulatedNoiseHasItsStandardDeviation(t *testing.T) {
	for _, density := range []priors.Density{priors.Gaussian, priors.Laplace, priors.Students, priors.Binomial} {
		m := incidence(priors.Constant(0.2), datum("", 0, 0.3, 0.04))
		m.Data[0].Density, m.Data[0].Nu, m.Data[0].SampleSize = density, 9, 100
		var values []float64
		for _, sim := range must(must(dismod.Compile(m)).Simulate([]float64{0.2}, 40000, 7)) {
			values = append(values, sim.Data[0])
		}
		mean, std := stat.MeanStdDev(values, nil)
		near(t, density.String()+" mean", mean, 0.2, 0.005)
		near(t, density.String()+" standard deviation", std, 0.04, 0.02)
	}
}

func TestFitSaysWhyItStopped(t *testing.T) {
	p := must(dismod.Compile(unevenChildren()))
	result := must(p.Fit(background, dismod.FitOptions{MaxIterations: -1}))
	if result.Status != optimize.IterationLimit || result.Values[2] != 0.02 || len(result.Trace) != 1 {
		t.Errorf("with no iterations the result is %+v", result)
	}
	ctx, cancel := context.WithCancel(background)
	cancel()
	if _, err := p.Fit(ctx, dismod.FitOptions{}); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled fit gives the error %v", err)
	}
}

func TestFaultsNameTheirPlace(t *testing.T) {
	for want, spoil := range map[string]func(m *dismod.Model){
		`node 1: the ancestors of "a" form a cycle`: func(m *dismod.Model) { m.Nodes[1].Parent, m.Nodes[2].Parent = "b", "a" },
		`node 2: the name "a" is used twice`:        func(m *dismod.Model) { m.Nodes[2].Name = "a" },
		`data row 1: there is no node "c"`:          func(m *dismod.Model) { m.Data[1].Node = "c" },
		"data row 0: gaussian data need a positive": func(m *dismod.Model) { m.Data[0].Std = 0 },
		"data row 0: the value is NaN":              func(m *dismod.Model) { m.Data[0].Value = math.NaN() },
		"data row 1: it has 2 covariates":           func(m *dismod.Model) { m.Data[1].Covariates = []float64{1, 2} },
		"data row 0: its average needs":             func(m *dismod.Model) { m.Data[0].Time.Upper = 1e12 },
		"its value plus eta must be positive":       func(m *dismod.Model) { m.Data[0].Density, m.Data[0].Value = priors.LogGaussian, 0 },
		"cannot compute the relrisk integrand":      func(m *dismod.Model) { m.Data[0].Integrand = dismod.RelRisk },
		"gives 1e+11 ages":                          func(m *dismod.Model) { m.Options.StepSize = 1e-9 },
		`rate chi: there is no smoothing "chi"`:     func(m *dismod.Model) { m.Rates[dismod.Chi].Parent = "chi" },
		"rate rho: the method iota_pos_rho_zero":    func(m *dismod.Model) { m.Rates[dismod.Rho].Parent = "iota" },
		"smoothing 0: iota: 1 points do not fill":   func(m *dismod.Model) { m.Smoothings[0].Points = m.Smoothings[0].Points[:1] },
		"multiplier 0: there is no covariate":       func(m *dismod.Model) { m.Multipliers = []dismod.Multiplier{{Covariate: "two"}} },
		"multiplier 0: the limits of multiplier 0": func(m *dismod.Model) {
			m.Multipliers = []dismod.Multiplier{{Covariate: "one", Smoothing: scalar(m, "big", priors.Constant(3)), Bound: new(1.0)}}
		},
		"factor 0: the model has no variable": func(m *dismod.Model) {
			m.Factors = []dismod.Factor{{Coordinates: make([]dismod.Coordinate, 1), Precision: []float64{1}}}
		},
	} {
		m := unevenChildren()
		spoil(m)
		p, err := dismod.Compile(m)
		if err == nil {
			_, err = p.Fit(background, dismod.FitOptions{})
		}
		if _, placed := errors.AsType[*dismod.Error](err); !placed || !strings.Contains(err.Error(), want) {
			t.Errorf("the error is %v, want %q", err, want)
		}
	}
}

// Under a nearly flat prior, a step that is too long can strand the effects where the likelihood is flat too.
func TestZeroSumWithWeakPriorsAndAPoorStart(t *testing.T) {
	for _, start := range []float64{1e-4, 0.0264, 1} {
		m := incidence(uniform(1e-4, start, 2), datum("", 0, 0.01, 1e-4), datum("a", 0, 0.008, 8e-5), datum("b", 0, 0.0125, 1e-4))
		m.Rates[dismod.Iota].Child, m.Options.ZeroSumRates = scalar(m, "effect", normal(100)), []dismod.Rate{dismod.Iota}
		x := fit(t, m, dismod.FitOptions{}).Values
		near(t, "the first effect", x[0], math.Log(0.8), 1e-6)
		near(t, "the rate", x[2], 0.01, 1e-6)
	}
}

func TestBoundedEffectsFromAStartWhereTheyAreNotConvex(t *testing.T) {
	m := incidence(uniform(1e-6, 1e-3, 1), datum("a", 0, 0.02, 0.001), datum("b", 0, 0.02, 0.001))
	m.Rates[dismod.Iota].Child, m.Options.BoundRandom = scalar(m, "effect", normal(0.5)), new(0.1)
	if _, err := must(dismod.Compile(m)).Objective(background, dismod.FitOptions{}); !errors.Is(err, optimize.ErrNotConvex) {
		t.Fatalf("at the start the error is %v", err)
	}
	near(t, "the rate", fit(t, m, dismod.FitOptions{}).Values[2], 0.02, 0.01)
}
