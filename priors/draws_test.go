package priors_test

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"
	"pgregory.net/rapid"

	"github.com/epicascade/epicascade/priors"
)

func TestEstimate(t *testing.T) {
	draws := []float64{1, 2, 4, 9} // mean 4, variance 9.5, median 3, mean absolute deviation 2.5
	for density, want := range map[priors.Density][2]float64{
		priors.Uniform:     {4, 7},
		priors.Gaussian:    {4, math.Sqrt(9.5)},
		priors.LogGaussian: {4, math.Sqrt(9.5)},
		priors.LogLaplace:  {4, math.Sqrt(9.5)},
		priors.LogStudents: {4, math.Sqrt(9.5)},
		priors.Laplace:     {3, 2.5 * math.Sqrt2},
	} {
		got := priors.Prior{Density: density, Std: 7, Eta: new(0.5), Nu: 5}.Estimate(draws)
		if math.Abs(got.Mean-want[0]) > 1e-14 || math.Abs(got.Std-want[1]) > 1e-14 || *got.Eta != 0.5 || got.Nu != 5 {
			t.Errorf("%v: got %+v, want %v", density, got, want)
		}
	}
	if got := (priors.Prior{Density: priors.Gaussian, Upper: new(3.0)}).Estimate(draws); got.Mean != 3 {
		t.Errorf("the mean %v is not at the limit", got.Mean)
	}
}

func TestEstimateMaximisesTheStudentLikelihood(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		numbers := rapid.SliceOfNDistinct(rapid.IntRange(-1000, 1000), 5, 40, rapid.ID).Draw(t, "draws")
		draws := make([]float64, len(numbers))
		for k, n := range numbers {
			draws[k] = float64(n) / 100
		}
		nu := rapid.Float64Range(2.5, 30).Draw(t, "nu")
		likelihood := func(mean, std float64) (sum float64) {
			for _, y := range draws {
				sum += distuv.StudentsT{Mu: mean, Sigma: std * math.Sqrt((nu-2)/nu), Nu: nu}.LogProb(y)
			}
			return sum
		}
		p := priors.Prior{Density: priors.Students, Nu: nu}.Estimate(draws)
		best := likelihood(p.Mean, p.Std)
		for _, h := range []float64{-1e-3 * p.Std, 1e-3 * p.Std} {
			if !(likelihood(p.Mean+h, p.Std) < best && likelihood(p.Mean, p.Std+h) < best) {
				t.Fatalf("%+v is not the maximum", p)
			}
		}
	})
}

func TestRecentre(t *testing.T) {
	p := priors.Prior{Density: priors.Gaussian, Std: 7}
	if got := p.Recentre(1, []float64{4, 5}, 2); got.Mean != 1 || math.Abs(got.Std-2*math.Sqrt(12.5)) > 1e-14 {
		t.Errorf("the spread is not about the fit: %+v", got)
	}
	// The draw is raised to -eta/5, where x + eta is half that of the mean.
	p.Eta = new(5.0)
	if got := p.Recentre(3, []float64{-100}, 1); math.Abs(got.Std-8) > 1e-14 {
		t.Errorf("in logs: %+v", got)
	}
}

func TestDerivedPriorsAreLegal(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := priors.Prior{
			Density: rapid.SampledFrom([]priors.Density{priors.Uniform, priors.Gaussian, priors.Laplace, priors.Students, priors.LogGaussian}).Draw(t, "density"),
			Mean:    0.5, Std: 1, Lower: new(1e-8), Upper: new(1.0), Nu: 4, Eta: new(rapid.SampledFrom([]float64{0, 1e-8}).Draw(t, "eta")),
		}
		value := rapid.OneOf(rapid.Float64(), rapid.SampledFrom([]float64{0, 1e-8, 1}))
		draws := rapid.SliceOfN(value, 0, 5).Draw(t, "draws")
		for _, derived := range []priors.Prior{p.Estimate(draws), p.Recentre(value.Draw(t, "fit"), draws, 2)} {
			if err := derived.Validate(); err != nil {
				t.Fatal(err)
			}
		}
	})
}
