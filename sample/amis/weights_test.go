package amis

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distuv"
	"pgregory.net/rapid"
)

type recordedCase struct {
	Map, Estimator   string
	Times            int
	Induced          bool `json:"induced_prior"`
	ESS              []float64
	Weights          [][]float64
	PooledQ0         []float64   `json:"pooled_q0"`
	PooledQ05        []float64   `json:"pooled_q05"`
	WeightsByFormula [][]float64 `json:"weights_by_formula"`
	ESSByFormula     []float64   `json:"ess_by_formula"`
	Locations        []int       `json:"locations_from_0"`
}

// recording holds what the R packages for AMIS give for made-up inputs.
type recording struct {
	Settings struct {
		Delta, Sigma float64
		Breaks       []float64
		TargetESS    float64 `json:"target_ess"`
	}
	Simulated [][]float64
	Ratio     []float64
	Maps      map[string][][][]*float64
	Cases     []recordedCase
	Late      []recordedCase `json:"late_cases"`
	Of2021    recordedCase   `json:"case_2021"`
	RatioCase struct {
		DF           float64
		PriorDensity float64 `json:"prior_density"`
		Proposals    [][]struct {
			Weight float64
			Mean   []float64
			Scale  [][]float64
		}
		Theta [][]float64
		Ratio []float64
	} `json:"ratio_case"`
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func readRecording(t *testing.T) (r recording) {
	if err := json.Unmarshal(must(os.ReadFile("testdata/weights.json")), &r); err != nil {
		t.Fatal(err)
	}
	return r
}

func (r *recording) weigh(c recordedCase, o Options) (*Result, []float64) {
	locations := make([]Location, len(r.Maps[c.Map][0]))
	for _, atTime := range r.Maps[c.Map][:c.Times] {
		for l, row := range atTime {
			samples := slices.Repeat([]float64{math.NaN()}, len(row))
			for m, x := range row {
				if x != nil {
					samples[m] = *x
				}
			}
			locations[l].Samples = append(locations[l].Samples, samples)
		}
	}
	pool := &Pool{Parameters: rows(len(r.Simulated), 1)}
	for _, p := range r.Simulated {
		pool.Prevalence = append(pool.Prevalence, p[:c.Times])
	}
	o.TargetESS, o.NoInducedPrior = r.Settings.TargetESS, !c.Induced
	o.Estimator = map[string]Estimator{
		"uniform": Window{r.Settings.Delta}, "histogram": Histogram{r.Settings.Breaks}, "gaussian": Gaussian{r.Settings.Sigma},
	}[c.Estimator]
	ctx := context.Background()
	w := must(must(newWeigher(ctx, locations, o)).next(ctx, pool, r.Ratio))
	ess, pooled, err := w.assess(ctx)
	floats.Scale(1/floats.Sum(must(pooled, err)), pooled)
	return &Result{Pool: pool, ESS: ess, weigher: w}, pooled
}

func TestRecordedWeights(t *testing.T) {
	r := readRecording(t)
	worst := 0.0
	agree := func(what string, got, want []float64) {
		t.Helper()
		for i := range want {
			gap := math.Abs(got[i]-want[i]) / max(math.Abs(want[i]), 1e-200)
			if worst = max(worst, gap); !(gap <= 1e-10) {
				t.Errorf("%s[%d] = %g, want %g", what, i, got[i], want[i])
			}
		}
	}
	for _, c := range r.Late {
		c.Weights, c.ESS = c.WeightsByFormula, c.ESSByFormula
		r.Cases = append(r.Cases, c)
	}
	if len(r.Cases) != 15 {
		t.Fatalf("read %d cases, want 15", len(r.Cases))
	}
	for i, c := range r.Cases {
		name := fmt.Sprintf("case %d (%s)", i, c.Estimator)
		for focus, want := range map[float64][]float64{0: c.PooledQ0, 0.5: c.PooledQ05} {
			result, pooled := r.weigh(c, Options{Boundaries: Interval{0, 1}, Focus: focus})
			agree(name+" ESS", result.ESS, c.ESS)
			for l, weights := range c.Weights {
				agree(fmt.Sprint(name, " weights of ", l), result.Weights(l), weights)
			}
			if want != nil {
				agree(name+" pooled", pooled, floats.ScaleTo(slices.Clone(want), 1/floats.Sum(want), want))
			}
		}
	}

	c := r.Of2021
	c.Estimator, c.Induced = "uniform", true
	result, _ := r.weigh(c, Options{Boundaries: Interval{math.Inf(-1), math.Inf(1)}})
	for i, l := range c.Locations {
		agree("2021 weights", result.Weights(l), c.Weights[i])
		agree("2021 ESS", result.ESS[l:], c.ESS[i:i+1])
	}

	pool := &Pool{Parameters: r.RatioCase.Theta, batches: []batch{{Size: 2}}}
	for _, mixture := range r.RatioCase.Proposals {
		q := &proposal{DegreesOfFreedom: r.RatioCase.DF, AcceptedMass: 1}
		for _, c := range mixture {
			var factor mat.Cholesky
			var root mat.TriDense
			factor.Factorize(mat.NewSymDense(2, slices.Concat(c.Scale...)))
			factor.LTo(&root)
			q.Components = append(q.Components, component{c.Weight, c.Mean, mat.DenseCopyOf(&root).RawMatrix().Data})
		}
		pool.batches = append(pool.batches, batch{2, q})
	}
	agree("ratio", must(new(ratios).update(pool, flat{density: r.RatioCase.PriorDensity})), r.RatioCase.Ratio)
	t.Logf("largest relative difference: %.1e", worst)
}

// flat has a given density everywhere.
type flat struct {
	Uniform
	density float64
}

func (f flat) LogProb([]float64) float64 { return math.Log(f.density) }

// The quick estimators must give what the plain sums give, far into the tails.
func TestEstimatorsMatchTheirDefinitions(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		random := newRandom(rapid.Uint64().Draw(t, "seed"), 0)
		width := math.Pow(10, rapid.Float64Range(-2.5, 0).Draw(t, "log width"))
		draw := func(n int, spread float64) (x []float64) {
			for centre := random.Float64(); len(x) < n; {
				x = append(x, min(max(centre+spread*random.NormFloat64(), 0), 1))
			}
			slices.Sort(x)
			return x
		}
		samples := draw(rapid.IntRange(1, 300).Draw(t, "samples"), math.Pow(10, rapid.Float64Range(-4, 0).Draw(t, "log spread")))
		points := draw(60, 0.3)
		weights := make([]float64, len(points))
		for k := range weights {
			weights[k] = math.Exp(-8 * random.Float64())
		}
		span := func(y float64) float64 { return min(y+width/2, 1) - max(y-width/2, 0) }
		near := func(p, y, scale float64) float64 {
			if math.Abs(p-y) <= width/2 {
				return -math.Log(scale)
			}
			return math.Inf(-1)
		}
		gauss := func(p, y float64) float64 {
			kernel := distuv.Normal{Mu: y, Sigma: width}
			return kernel.LogProb(p) - math.Log(kernel.CDF(1)-kernel.CDF(0))
		}
		binned := func(p, y float64) float64 {
			if (p < 0.25) != (y < 0.25) {
				return math.Inf(-1)
			} else if p < 0.25 {
				return -math.Log(0.25)
			}
			return -math.Log(0.75)
		}
		for _, c := range []struct {
			Estimator
			f, g func(p, y float64) float64
		}{
			{Window{width}, func(p, y float64) float64 { return near(p, y, span(p)) }, func(p, y float64) float64 { return near(p, y, span(y)) }},
			{Gaussian{width}, gauss, gauss},
			{Histogram{[]float64{0, 0.25, 1}}, binned, binned},
		} {
			f, g := make([]float64, len(points)), make([]float64, len(points))
			c.mapDensity(f, points, samples, Interval{0, 1})
			c.inducedDensity(g, points, weights, Interval{0, 1})
			for j, p := range points {
				var fTerms, gTerms []float64
				for _, y := range samples {
					fTerms = append(fTerms, c.f(p, y)-math.Log(float64(len(samples))))
				}
				for k, y := range points {
					gTerms = append(gTerms, c.g(p, y)+math.Log(weights[k]))
				}
				got, want := []float64{f[j], g[j]}, []float64{floats.LogSumExp(fTerms), floats.LogSumExp(gTerms)}
				if !floats.EqualApprox(got, want, 1e-10) {
					t.Fatalf("%#v at %g: log densities %v, want %v", c.Estimator, p, got, want)
				}
			}
		}
	})
}
