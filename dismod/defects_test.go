package dismod_test

import (
	"errors"
	"math"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/ode"
	"github.com/epicascade/epicascade/optimize"
	"github.com/epicascade/epicascade/priors"
)

// The tests in this file are the small models on which dismod_at goes wrong; docs/compatibility.md has the list.

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*math.Abs(want)) {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func uniform(lower, mean, upper float64) priors.Prior {
	return priors.Prior{Mean: mean, Lower: &lower, Upper: &upper}
}

func normal(std float64) priors.Prior { return priors.Prior{Density: priors.Gaussian, Std: std} }

func datum(node string, age, value, std float64) dismod.Datum {
	return dismod.Datum{Row: dismod.Row{Node: node, Age: dismod.At(age), Time: dismod.At(2000)}, Density: priors.Gaussian, Value: value, Std: std}
}

// incidence returns a model of one constant rate, with two children that have no effects yet.
func incidence(prior priors.Prior, data ...dismod.Datum) *dismod.Model {
	return &dismod.Model{
		Nodes:      []dismod.Node{{Name: "top"}, {Name: "a", Parent: "top"}, {Name: "b", Parent: "top"}},
		Covariates: []dismod.Covariate{{Name: "one", Reference: -1}},
		Smoothings: []priors.Smoothing{priors.Scalar("iota", prior)},
		Rates:      dismod.Rates{dismod.Iota: {Parent: "iota"}},
		Data:       withCovariate(data),
	}
}

func withCovariate(data []dismod.Datum) []dismod.Datum {
	for i := range data {
		data[i].Covariates = []float64{0}
	}
	return data
}

func scalar(m *dismod.Model, name string, prior priors.Prior) string {
	m.Smoothings = append(m.Smoothings, priors.Scalar(name, prior))
	return name
}

func fit(t *testing.T, m *dismod.Model, opts dismod.FitOptions) *dismod.Result {
	t.Helper()
	result := must(must(dismod.Compile(m)).Fit(background, opts))
	if result.Status != optimize.Converged {
		t.Errorf("the fit ended %v", result.Status)
	}
	return result
}

func predict(m *dismod.Model, x []float64, row dismod.Row) float64 {
	p := must(dismod.Compile(m))
	if x == nil {
		x = p.PriorMeans()
	}
	return must(must(p.Predictor([]dismod.Row{row})).Predict(x))[0][0]
}

func unevenChildren() *dismod.Model {
	prior := uniform(1e-4, 0.02, 1)
	prior.Eta = new(0.0)
	m := incidence(prior, datum("a", 0, 0.01, 0.005), datum("b", 50, 0.03, 0.005))
	m.Smoothings[0] = priors.NewSmoothing("iota", []float64{0, 100}, []float64{2000}, priors.Point{Value: prior})
	m.Rates[dismod.Iota].Child = scalar(m, "effect", normal(0.5))
	return m
}

func TestD1GradientWithUnevenData(t *testing.T) {
	gradient := must(must(dismod.Compile(unevenChildren())).Objective(background, dismod.FitOptions{})).Gradient
	near(t, "the first slope", gradient[2], 1.306, 1e-3)
	near(t, "the second slope", gradient[3], -0.6479, 1e-3)
	result := fit(t, unevenChildren(), dismod.FitOptions{})
	near(t, "iota at 0", result.Values[2], 0.00804277, 1e-6)
	near(t, "iota at 100", result.Values[3], 0.0497221, 1e-6)
	near(t, "the objective", result.Objective, -7.3030618, 1e-8)
}

func TestD2HessianBesideALaplaceDatum(t *testing.T) {
	m := incidence(uniform(1e-4, 0.01, 1), datum("", 0, 0.01, 0.001), datum("", 0, 0.02, 0.01))
	m.Data[1].Density = priors.Laplace
	near(t, "the Hessian", must(must(dismod.Compile(m)).Hessian(background, dismod.FitOptions{})).Fixed.At(0, 0), 1e6, 1e-12)
}

func TestD3AgeDifferenceKeepsItsMean(t *testing.T) {
	m := incidence(priors.Prior{})
	m.Smoothings[0] = priors.NewSmoothing("iota", []float64{0, 100}, []float64{2000}, priors.Point{
		Value: uniform(1e-4, 0.01, 1), DAge: &priors.Prior{Density: priors.Gaussian, Mean: 0.05, Std: 0.01},
	})
	p := must(dismod.Compile(m))
	near(t, "the residual", must(p.Residuals(p.PriorMeans(), nil)).Priors[0].DAge, -5, 1e-12)
}

func TestD4StudentsScaleHasACost(t *testing.T) {
	m := incidence(priors.Constant(0.1), datum("", 0, 0.08, 0.01), datum("", 0, 0.12, 0.01))
	for i := range m.Data {
		m.Data[i].Density, m.Data[i].Nu = priors.Students, 5
	}
	m.Multipliers = []dismod.Multiplier{{Type: dismod.MeasNoise, Covariate: "one", Smoothing: scalar(m, "noise", uniform(0, 0, 100))}}
	// The optimum has r² = (nu - 2)/nu.
	near(t, "the noise effect", fit(t, m, dismod.FitOptions{}).Values[1], 2/math.Sqrt(0.6)-1, 1e-7)
}

func TestD5KinksInRandomEffectsAreRefused(t *testing.T) {
	for _, c := range []struct {
		data, prior priors.Density
		part        dismod.Part
	}{{priors.CenLaplace, priors.Gaussian, dismod.InData}, {priors.Gaussian, priors.Laplace, dismod.InSmoothings}} {
		m := incidence(priors.Constant(0.01), datum("a", 0, 0.02, 0.001))
		m.Data[0].Density = c.data
		m.Rates[dismod.Iota].Child = scalar(m, "effect", priors.Prior{Density: c.prior, Std: 1})
		_, err := must(dismod.Compile(m)).Fit(background, dismod.FitOptions{})
		if fault, ok := errors.AsType[*dismod.Error](err); !ok || fault.Part != c.part {
			t.Errorf("%v data under a %v prior: the error is %v", c.data, c.prior, err)
		}
	}
}

func TestD6HessianNamesItsVariables(t *testing.T) {
	m := unevenChildren()
	m.Data = m.Data[1:]
	blocks := must(must(dismod.Compile(m)).Hessian(background, dismod.FitOptions{Effects: dismod.Random})).Random
	if len(blocks) != 1 || blocks[0].Variables[0] != 1 {
		t.Errorf("the blocks are %+v, want one for variable 1", blocks)
	}
}

func TestD7LogPriorsAreSimulatedOnTheLogScale(t *testing.T) {
	m := incidence(priors.Prior{})
	m.Smoothings[0] = priors.NewSmoothing("iota", []float64{0, 100}, []float64{2000}, priors.Point{
		Value: priors.Prior{Density: priors.LogGaussian, Mean: 0.01, Std: 0.005, Eta: new(0.0), Lower: new(1e-9)},
		DAge:  &priors.Prior{Density: priors.LogGaussian, Std: 0.5, Eta: new(1e-5)},
	})
	p := must(dismod.Compile(m))
	var values, differences []float64
	for _, sim := range must(p.Simulate(p.PriorMeans(), 20000, 1)) {
		values, differences = append(values, math.Log(sim.Priors[0].Value)), append(differences, sim.Priors[0].DAge)
	}
	near(t, "the spread of log values", stat.StdDev(values, nil), math.Log(1.5), 0.02)
	near(t, "the spread of differences", stat.StdDev(differences, nil), 0.5, 0.02)
}

func TestD8SimulatedMeansReachRandomEffects(t *testing.T) {
	m := incidence(priors.Constant(0.01), datum("a", 0, 0.01, 1e3), datum("b", 0, 0.01, 1e3))
	m.Rates[dismod.Iota].Child = scalar(m, "effect", normal(1))
	sim := &dismod.Simulation{Priors: []dismod.PerPrior{{Value: 1.81}, {Value: -2.11}, {}}}
	result := fit(t, m, dismod.FitOptions{Simulated: sim})
	near(t, "the first effect", result.Values[0], 1.81, 1e-6)
	near(t, "the second effect", result.Values[1], -2.11, 1e-6)
}

func TestD9MultiplierAtALowerLimit(t *testing.T) {
	result := fit(t, incidence(uniform(0.1, 0.15, 0.2), datum("", 0, 0.01, 0.1)), dismod.FitOptions{})
	near(t, "the multiplier", result.Lagrange[0].Value, -0.09/0.01, 1e-9)
}

func TestD11PrevalenceUnderHugeMortality(t *testing.T) {
	m := incidence(priors.Constant(0.01))
	m.Rates[dismod.Chi].Parent = scalar(m, "chi", priors.Constant(80))
	near(t, "prevalence", predict(m, nil, dismod.Row{Integrand: dismod.Prevalence, Age: dismod.At(10)}), 0.01/80, 1e-12)
	m.Rates[dismod.Chi].Parent, m.Rates[dismod.Omega].Parent = "", "chi"
	near(t, "prevalence", predict(m, nil, dismod.Row{Integrand: dismod.Prevalence, Age: dismod.At(100)}), -math.Expm1(-1), 1e-12)
}

func TestD11PrevalenceWhenNobodyIsSusceptible(t *testing.T) {
	m := incidence(priors.Constant(80))
	old := dismod.Row{Integrand: dismod.Prevalence, Age: dismod.At(100)}
	near(t, "prevalence under huge incidence", predict(m, nil, old), 1, 1e-15)
	m.Rates = dismod.Rates{dismod.Pini: {Parent: scalar(m, "all", priors.Constant(1))}, dismod.Chi: {Parent: "iota"}}
	m.Options.Method = ode.IotaZeroRhoZero
	near(t, "prevalence of those born with it", predict(m, nil, old), 1, 1e-15)
}

func TestD13EqualRatesHaveDerivatives(t *testing.T) {
	m := incidence(priors.Constant(0.02), datum("a", 50, 0.6, 1e-5))
	m.Data[0].Integrand, m.Rates[dismod.Chi].Parent = dismod.Prevalence, "iota"
	m.Rates[dismod.Iota].Child = scalar(m, "effect", normal(1))
	rate := 0.02 * math.Exp(fit(t, m, dismod.FitOptions{}).Values[0])
	odds := rate * math.Expm1(50*(rate-0.02)) / (rate - 0.02)
	near(t, "prevalence", odds/(1+odds), 0.6, 1e-7)
}

func TestD14GapsAreHalvedAsInTheReference(t *testing.T) {
	m := incidence(priors.Prior{})
	m.Smoothings[0] = priors.Smoothing{Name: "iota", Ages: []float64{0}, Times: []float64{1950, 2080},
		Points: []priors.Point{{Value: priors.Constant(0.01)}, {Value: priors.Constant(0.11)}}}
	m.Rates[dismod.Chi].Parent, m.Options.StepSize = scalar(m, "chi", priors.Constant(0.2)), 5
	row := dismod.Row{Integrand: dismod.Prevalence, Age: dismod.At(24.1), Time: dismod.Interval{Lower: 2043.8, Upper: 2063.8}}
	near(t, "prevalence", predict(m, nil, row), 0.4073685, 2e-7)
}

func TestD15FineAgeGrid(t *testing.T) {
	m := incidence(priors.Constant(0.01))
	m.Options.StepSize = 0.25
	if grid := must(dismod.Compile(m)).AgeGrid(); len(grid) != 401 || grid[1] != 0.25 {
		t.Errorf("the grid has %d ages, a step of %v apart", len(grid), grid[1])
	}
}

func TestD17D18CovariatesAlongCohorts(t *testing.T) {
	m := incidence(priors.Constant(0.01))
	m.Covariates = []dismod.Covariate{{Name: "w"}, {Name: "split", Reference: 0.5}}
	m.Multipliers = []dismod.Multiplier{{Rate: dismod.Iota, Covariate: "w", Smoothing: scalar(m, "alpha", priors.Constant(1))}}
	for i, name := range []string{"1", "2"} {
		m.Surfaces = append(m.Surfaces, dismod.Surface{Name: name, Ages: []float64{0}, Times: []float64{0}, Values: []float64{float64(i + 1)}})
	}
	row := dismod.Row{Integrand: dismod.Tincidence, Node: "a", Covariates: []float64{0, 0.1}}
	m.CohortCovariates = []dismod.CohortCovariate{{Covariate: "w", Node: "top", Split: 1, Surface: "1"}, {Covariate: "w", Node: "a", Split: 1, Surface: "2"}}
	near(t, "incidence without a split", predict(m, nil, row), 0.01*math.Exp(2), 1e-14)
	m.SplitCovariate = "split"
	m.CohortCovariates = []dismod.CohortCovariate{{Covariate: "w", Node: "a", Surface: "1"}, {Covariate: "w", Node: "a", Split: 0.1, Surface: "2"}}
	near(t, "incidence at the split 0.1", predict(m, nil, row), 0.01*math.Exp(2), 1e-14)
	row.Integrand = dismod.Sincidence
	near(t, "incidence without the ODE", predict(m, nil, row), 0.01, 1e-14)
}

func TestD19GroupZeroSums(t *testing.T) {
	m := incidence(priors.Prior{Density: priors.Gaussian, Mean: 0.02, Std: 0.001, Lower: new(1e-4)})
	m.Rates[dismod.Iota].Child = scalar(m, "effect", normal(1)) // constant, for want of data
	for i, s := range []dismod.Subgroup{{Name: "p", Group: "g10"}, {Name: "q", Group: "g10"}, {Name: "r", Group: "g10"}, {Name: "s", Group: "g1"}} {
		d := datum("", 0, 0.004*float64(i+1), 0.001)
		d.Subgroup, d.Covariates = s.Name, []float64{0}
		m.Subgroups, m.Data = append(m.Subgroups, s), append(m.Data, d)
	}
	for _, group := range []string{"g10", "g1"} {
		m.Multipliers = append(m.Multipliers, dismod.Multiplier{Rate: dismod.Iota, Covariate: "one", Group: group, SubgroupSmoothing: "effect"})
	}
	m.Options.ZeroSumGroups = []string{"g10"}
	x := fit(t, m, dismod.FitOptions{}).Values
	if sum := x[2] + x[3] + x[4]; math.Abs(sum) > 1e-8 || math.Abs(x[2]) < 0.1 || x[5] < 0.1 {
		t.Errorf("the effects are %v and %v", x[2:5], x[5])
	}
	means := must(must(dismod.Compile(m)).Simulate(x, 1, 1))[0].Priors
	if sum := means[2].Value + means[3].Value + means[4].Value; math.Abs(sum) > 1e-14 || means[2].Value == 0 {
		t.Errorf("the simulated means are %v", means[2:5])
	}
}

func TestD20Censoring(t *testing.T) {
	objective := func(density priors.Density, mean, std float64) float64 {
		m := incidence(priors.Constant(mean), datum("", 0, 0, std))
		m.Data[0].Density, m.Options.Method = density, ode.NoODE
		return must(must(dismod.Compile(m)).Objective(background, dismod.FitOptions{})).Value
	}
	near(t, "the far Gaussian tail", objective(priors.CenGaussian, 0.4, 0.01), 804.608442, 1e-9)
	near(t, "the Laplace mass", objective(priors.CenLaplace, -1, 1), -math.Log(1-math.Exp(-math.Sqrt2)/2), 1e-12)

	m := incidence(priors.Constant(0.01), datum("", 0, 0.02, 0.005))
	m.Multipliers = []dismod.Multiplier{{Rate: dismod.Iota, Covariate: "one", Smoothing: scalar(m, "alpha", priors.Prior{Density: priors.CenGaussian, Std: 0.1})}}
	for _, start := range []float64{-0.5, 0.5} {
		alpha := fit(t, m, dismod.FitOptions{Start: []float64{0.01, start}}).Values[1]
		near(t, "the prior's pull", 100*alpha, 4*(2-math.Exp(alpha))*math.Exp(alpha), 1e-7)
	}
	m.Data[0].Value = 0.005 // below zero the prior is flat
	near(t, "a censored multiplier", fit(t, m, dismod.FitOptions{}).Values[1], -math.Ln2, 1e-7)
}

func TestD21TimesNearZero(t *testing.T) {
	for _, c := range [][2]float64{{50, -5}, {70.7, 0.1}} {
		row := dismod.Row{Integrand: dismod.Prevalence, Age: dismod.At(c[0]), Time: dismod.At(c[1])}
		near(t, "prevalence", predict(incidence(priors.Constant(0.01)), nil, row), -math.Expm1(-0.01*c[0]), 1e-13)
	}
}

func TestD22UndefinedResidualOfAHeldOutRow(t *testing.T) {
	m := incidence(uniform(1e-4, 0.02, 1), datum("", 0, 0.01, 0.001), datum("", 0, 0, 0.001))
	m.Data[1].Density, m.Data[1].HoldOut = priors.LogGaussian, true
	row := must(must(dismod.Compile(m)).Residuals(fit(t, m, dismod.FitOptions{}).Values, nil)).Data[1]
	if near(t, "the mean", row.Mean, 0.01, 1e-9); !math.IsNaN(row.Residual) {
		t.Errorf("the residual is %v", row.Residual)
	}
}

func TestD23ZeroingMeasurementEffectsClampsNothing(t *testing.T) {
	m := incidence(uniform(0.1, 0.15, 0.2))
	m.Multipliers = []dismod.Multiplier{{Type: dismod.MeasValue, Covariate: "one", Smoothing: scalar(m, "bias", normal(1))}}
	x := must(dismod.Compile(m)).WithoutMeasValue([]float64{0.3, 1})
	near(t, "incidence", predict(m, x, dismod.Row{Covariates: []float64{0}}), 0.3, 0)
}

func TestD24GradientWithAStoppedEffect(t *testing.T) {
	m := unevenChildren()
	m.Options.BoundRandom = new(0.4)
	p := must(dismod.Compile(m))
	if x := fit(t, m, dismod.FitOptions{Effects: dismod.Random}).Values; x[0] != -0.4 || x[1] >= 0.4 {
		t.Fatalf("the effects are %v; only the first should be stopped", x[:2])
	}
	checkDerivatives(t, p, dismod.FitOptions{Start: p.PriorMeans()})
}
