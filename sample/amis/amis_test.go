package amis

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
	"pgregory.net/rapid"
)

func simulator(f func(theta []float64, seed uint64) []float64) Simulator {
	return func(_ context.Context, theta []float64, seed uint64, prevalence []float64) error {
		copy(prevalence, f(theta, seed))
		return nil
	}
}

var identity = simulator(func(theta []float64, _ uint64) []float64 { return theta })

func at(rows ...[]float64) Location { return Location{Samples: rows} }

// checkDistribution compares a weighted sample with a CDF, by Kolmogorov's bound at the 0.1% level.
func checkDistribution(t *testing.T, what string, d Distribution, ess float64, cdf func(float64) float64) {
	t.Helper()
	worst := 0.0
	for _, q := range floats.Span(make([]float64, 99), 0.01, 0.99) {
		worst = max(worst, math.Abs(cdf(d.Quantile(q))-q))
	}
	t.Logf("%s: ESS %.0f, largest gap in the CDF %.4f", what, ess, worst)
	if !(worst < 1.95/math.Sqrt(ess)) {
		t.Errorf("%s: the CDF is off by %.4f at an ESS of %.0f", what, worst, ess)
	}
}

// With k positives of n and a flat prior, prevalence is Beta(k+1, n-k+1).
func TestBinomialPosterior(t *testing.T) {
	surveys := [][]float64{{0, 40}, {30, 100}, {59, 60}}
	p := Problem{Prior: Uniform{{0, 1}}, Simulate: identity, Map: []Location{at(surveys[0]), at(surveys[1]), at(surveys[2]), at(nil)}}
	r := must(Run(t.Context(), p, Options{
		BatchSize: 4000, TargetESS: 6000, MaxIterations: 30, NoInducedPrior: true, MixtureSamples: 300,
		LogLikelihood: func(s []float64, p float64) float64 { return distuv.Binomial{N: s[1], P: p}.LogProb(s[0]) },
	}))
	if len(r.Short) > 0 || !slices.Equal(r.NoData, []int{3}) {
		t.Fatalf("short %v, without data %v", r.Short, r.NoData)
	}
	for l, s := range append(surveys, []float64{0, 0}) {
		checkDistribution(t, "beta", must(r.Posterior(l)).Parameter(0), r.ESS[l], distuv.Beta{Alpha: s[0] + 1, Beta: s[1] - s[0] + 1}.CDF)
	}
}

// a and b are standard normal, a noisy a+b is seen at one time and a at another.
func TestGaussianPosteriorOfStochasticModel(t *testing.T) {
	p := Problem{
		Prior: Independent{distuv.UnitNormal, distuv.UnitNormal},
		Simulate: simulator(func(theta []float64, seed uint64) []float64 {
			return []float64{theta[0] + theta[1] + 0.3*newRandom(seed, 7).NormFloat64(), theta[0]}
		}),
		Map: []Location{at([]float64{2}, []float64{0.5})},
	}
	// One sample and a kernel of sd 0.4 make a normal likelihood.
	r := must(Run(t.Context(), p, Options{
		BatchSize: 2000, TargetESS: 4000, Estimator: Gaussian{0.4}, NoInducedPrior: true, MixtureSamples: 300,
		Boundaries: Interval{math.Inf(-1), math.Inf(1)},
	}))
	// The precision is [11.25 4; 4 5], and times the mean it gives (11.125, 8).
	const det = 11.25*5 - 16
	posterior := must(r.Posterior(0))
	checkDistribution(t, "a", posterior.Parameter(0), r.ESS[0], distuv.Normal{Mu: (5*11.125 - 4*8) / det, Sigma: math.Sqrt(5 / det)}.CDF)
	checkDistribution(t, "b", posterior.Parameter(1), r.ESS[0], distuv.Normal{Mu: (11.25*8 - 4*11.125) / det, Sigma: math.Sqrt(11.25 / det)}.CDF)
}

func TestInducedPriorMakesPrevalenceFollowTheMap(t *testing.T) {
	p := logisticProblem(2, 20000, 1)
	for _, estimator := range []Estimator{nil, Gaussian{0.003}, Histogram{floats.Span(make([]float64, 201), 0, 1)}} {
		r := must(Run(t.Context(), p, Options{Estimator: estimator, BatchSize: 1500, TargetESS: 2000, MixtureSamples: 200}))
		for l, mu := range []float64{-2.5, 0.5} {
			checkDistribution(t, "prevalence", must(r.Posterior(l)).Prevalence(0), r.ESS[l], func(p float64) float64 {
				return distuv.Normal{Mu: mu, Sigma: 0.3}.CDF(math.Log(p / (1 - p)))
			})
		}
	}
}

func TestSameResultOnAnyWorkersAndAfterResuming(t *testing.T) {
	p := logisticProblem(70, 100, 1)
	for _, estimator := range []Estimator{Window{0.02}, Gaussian{0.02}} {
		o := Options{Estimator: estimator, BatchSize: 100, MaxIterations: 4, MixtureSamples: 100, Seed: 5, Workers: 1}
		var saved []byte
		stop := errors.New("killed")
		want := must(Run(t.Context(), p, o))
		if want.Iterations() != 4 || len(want.Short) != 70 {
			t.Fatalf("%d iterations, %d short", want.Iterations(), len(want.Short))
		}

		o.Workers = 7
		o.AfterIteration = func(r *Result) error {
			if saved = must(r.MarshalBinary()); r.Iterations() == 2 {
				return stop
			}
			return nil
		}
		if _, err := Run(t.Context(), p, o); !errors.Is(err, stop) {
			t.Fatal(err)
		}
		o.Resume = new(Pool)
		if err := o.Resume.UnmarshalBinary(saved); err != nil {
			t.Fatal(err)
		}
		got := must(Run(t.Context(), p, o))
		if !reflect.DeepEqual(got.Pool, want.Pool) || !slices.Equal(got.ESS, want.ESS) || !slices.Equal(got.Weights(69), want.Weights(69)) {
			t.Errorf("%T: the resumed run differs", estimator)
		}
		o.Resume, o.AfterIteration, o.Seed = nil, nil, 6
		if slices.Equal(must(Run(t.Context(), p, o)).ESS, want.ESS) {
			t.Error("another seed gives the same run")
		}
		saved[len(saved)/2]++
		if err := new(Pool).UnmarshalBinary(saved); err == nil {
			t.Error("a damaged pool was read")
		}
	}
}

// A location without data must get the prior back, whatever the batches were.
func TestUnequalBatches(t *testing.T) {
	p := Problem{Prior: Uniform{{0, 1}}, Simulate: identity, Map: []Location{at([]float64{0.02, 0.03, 0.04})}}
	o := Options{BatchSize: 6000, TargetESS: 1e9, MaxIterations: 1, Estimator: Window{0.1}, MixtureSamples: 100}
	o.Resume = must(Run(t.Context(), p, o)).Pool
	o.BatchSize, o.MaxIterations = 1500, 3
	o.Resume = must(Run(t.Context(), p, o)).Pool
	p.Map = []Location{at(nil)}
	r := must(Run(t.Context(), p, o))
	checkDistribution(t, "prior", must(r.Posterior(0)).Parameter(0), r.ESS[0], distuv.UnitUniform.CDF)

	o.ParameterBounds = []Interval{{0.5, math.Inf(1)}}
	r = must(Run(t.Context(), p, o))
	checkDistribution(t, "bounded", must(r.Posterior(0)).Parameter(0), r.ESS[0], distuv.Uniform{Min: 0.5, Max: 1}.CDF)
}

// A proposal that hangs over the edge of the prior must count as the density
// that its accepted draws really have.
func TestProposalIsRenormalised(t *testing.T) {
	prior, parameters := Uniform{{0, 1}}, rows(3000, 1)
	b := batch{len(parameters), &proposal{DegreesOfFreedom: 3, Components: []component{{1, []float64{0.05}, []float64{0.2}}}}}
	if err := b.draw(parameters, prior, newRandom(1, 0)); err != nil {
		t.Fatal(err)
	}
	student := distuv.StudentsT{Mu: 0.05, Sigma: 0.2, Nu: 3}
	mass := student.CDF(1) - student.CDF(0)
	drawn := Posterior{&Pool{Parameters: parameters}, slices.Repeat([]float64{1}, b.Size)}
	checkDistribution(t, "draws", drawn.Parameter(0), 3000, func(x float64) float64 { return (student.CDF(x) - student.CDF(0)) / mass })
	ratio := must(new(ratios).update(&Pool{Parameters: parameters[:1], batches: []batch{{Size: 1000}, b}}, prior))[0]
	if want := 1 / (1 + 3*student.Prob(parameters[0][0])/mass); math.Abs(ratio/want-1) > 0.03 {
		t.Errorf("the ratio is %g, want %g", ratio, want)
	}
}

func TestLocationOutOfReach(t *testing.T) {
	p := Problem{Prior: Uniform{{0, 0.5}}, Simulate: identity, Map: []Location{at([]float64{0.2}), {Name: "Far", Samples: [][]float64{{0.9}}}}}
	o := Options{BatchSize: 50, TargetESS: 30, Estimator: Window{0.1}}
	r, err := Run(t.Context(), p, o)
	if !errors.Is(err, ErrNoSupport) || !strings.Contains(err.Error(), `"Far"`) || r.ESS[0] < 30 || r.ESS[1] != 0 || slices.Max(r.Weights(1)) != 0 {
		t.Fatalf("got %v, with ESS %v", err, r.ESS)
	}
	if _, err := r.Posterior(1); !errors.Is(err, ErrNoSupport) {
		t.Error(err)
	}

	// A first batch of 50 is unlikely to hit a window of 0.2% of the prior, and one hit is too few for a mixture.
	p.Map, o.Estimator, o.Explore, o.MaxIterations = p.Map[:1], Window{0.001}, true, 200
	explored := false
	for o.Seed = range uint64(4) {
		r := must(Run(t.Context(), p, o))
		if explored = explored || r.batches[1].Proposal == nil; len(r.Short) > 0 {
			t.Errorf("ESS %v after %d iterations", r.ESS, r.Iterations())
		}
	}
	if !explored {
		t.Error("no run had to draw from the prior again")
	}
}

// discrete is a prior that no proposal can hit.
type discrete struct{ Uniform }

func (discrete) Draw(theta []float64, random *rand.Rand) { theta[0] = float64(random.IntN(8)) / 8 }
func (discrete) LogProb(theta []float64) float64 {
	return math.Log(1 - math.Ceil(math.Mod(math.Abs(theta[0]), 0.125)))
}

func TestBadInput(t *testing.T) {
	for want, spoil := range map[string]func(*Problem, *Options){
		"needs a prior":       func(p *Problem, _ *Options) { p.Simulate = nil },
		"location 1 has 2":    func(p *Problem, _ *Options) { p.Map = append(p.Map, at(nil, nil)) },
		"no times":            func(p *Problem, _ *Options) { p.Map[0] = at() },
		"not a finite range":  func(p *Problem, _ *Options) { p.Prior = Uniform{{1, 1}} },
		"must be continuous":  func(p *Problem, _ *Options) { p.Prior = discrete{Uniform{{0, 1}}} },
		"BatchSize is -1":     func(_ *Problem, o *Options) { o.BatchSize = -1 },
		"TargetESS is NaN":    func(_ *Problem, o *Options) { o.TargetESS = math.NaN() },
		"Focus is 2":          func(_ *Problem, o *Options) { o.Focus = 2 },
		"width is 0":          func(_ *Problem, o *Options) { o.Estimator = Window{} },
		"deviation is -1":     func(_ *Problem, o *Options) { o.Estimator = Gaussian{-1} },
		"0.5 follows 0.5":     func(_ *Problem, o *Options) { o.Estimator = Histogram{[]float64{0, 0.5, 0.5, 1}} },
		"run from 0 to 0.9":   func(_ *Problem, o *Options) { o.Estimator = Histogram{[]float64{0, 0.9}} },
		"2 ParameterBounds":   func(_ *Problem, o *Options) { o.ParameterBounds = Uniform{{0, 1}, {0, 1}} },
		"pool to resume":      func(_ *Problem, o *Options) { o.Resume = new(Pool) },
		"is NaN":              func(_ *Problem, o *Options) { o.LogLikelihood = func([]float64, float64) float64 { return math.NaN() } },
		"no simulation comes": func(p *Problem, _ *Options) { p.Simulate = simulator(func([]float64, uint64) []float64 { return nil }) },
		"with seed 1: no space": func(p *Problem, _ *Options) {
			p.Simulate = func(context.Context, []float64, uint64, []float64) error { return errors.New("no space") }
		},
	} {
		p, o := Problem{Prior: Uniform{{0, 1}}, Simulate: identity, Map: []Location{at([]float64{0.25, 0.5})}}, Options{}
		spoil(&p, &o)
		if _, err := Run(t.Context(), p, o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Run(ctx, logisticProblem(2, 10, 1), Options{}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v after cancelling", err)
	}
}

func TestSystematicResampling(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		weights := append(rapid.SliceOf(rapid.SampledFrom([]float64{0, 0, 1e-9, 0.3, 1, 7})).Draw(t, "weights"), 1, 0)
		n := rapid.IntRange(1, 300).Draw(t, "n")
		counts := make([]float64, len(weights))
		for _, j := range resample(weights, n, rapid.Float64Range(0, math.Nextafter(1, 0)).Draw(t, "u")) {
			counts[j]++
		}
		for j, weight := range weights {
			if want := float64(n) * weight / floats.Sum(weights); math.Abs(counts[j]-want) > 1+1e-9 || weight == 0 && counts[j] > 0 {
				t.Fatalf("point %d was drawn %g times, for an expectation of %g", j, counts[j], want)
			}
		}
	})
}

func TestSummaries(t *testing.T) {
	p := Posterior{&Pool{Prevalence: [][]float64{{4}, {1}, {100}, {2}, {math.NaN()}}}, []float64{0.125, 0.125, 0, 0.25, 0.5}}
	d := p.Prevalence(0)
	got := []float64{d.Mean(), d.SD(), d.Median(), d.Quantile(0), d.Quantile(0.25), d.Quantile(0.76), d.Quantile(1), d.Exceedance(2), d.Exceedance(1.9)}
	if want := []float64{2.25, math.Sqrt(1.1875), 2, 1, 1, 4, 4, 0.25, 0.75}; !floats.EqualApprox(got, want, 1e-14) {
		t.Errorf("got %v, want %v", got, want)
	}
	if got := p.Resample(8, 1); !slices.Equal(got, []int{0, 1, 3, 3, 4, 4, 4, 4}) {
		t.Errorf("resampled %v", got)
	}
}

func TestBICFindsTheMixture(t *testing.T) {
	truth := &proposal{DegreesOfFreedom: 1e9, Components: []component{
		{0.5, []float64{0, 1000}, []float64{1, 0, 0.08, 0.06}},
		{0.3, []float64{3, 1000}, []float64{0.5, 0, -0.05, 0.05}},
		{0.2, []float64{6, 1001}, []float64{2, 0, 0, 0.1}},
	}}
	points, random := rows(1500, 2), newRandom(1, 0)
	var chosen []int
	for j, point := range points {
		truth.draw(point, make([]float64, 2), random)
		chosen = append(chosen, j)
	}
	got := newCloud(points, chosen).bestMixture(maxComponents)
	slices.SortFunc(got, func(a, b component) int { return int(100 * (a.Mean[0] - b.Mean[0])) })
	if len(got) != 3 {
		t.Fatalf("chose %d components", len(got))
	}
	for g, want := range truth.Components {
		near := func(a, b float64) bool { return math.Abs(a-b) <= 0.1*math.Abs(b)+0.015 }
		if !near(got[g].Weight, want.Weight) || want.distance(got[g].Mean, make([]float64, 2)) > 0.05 || !floats.EqualFunc(got[g].Root, want.Root, near) {
			t.Errorf("got %v, want %v", got[g], want)
		}
	}
}

func TestOneComponentHasTheSampleMomentsAndLikelihood(t *testing.T) {
	x := []float64{1, 1, 1, 2, 4, 9}
	c := newCloud([][]float64{{1}, {2}, {4}, {9}}, []int{0, 0, 0, 1, 2, 3})
	mean, sd := stat.PopMeanStdDev(x, nil)
	_, logLikelihood := newEM(c).fit(make([]int, 4), 1)
	best := c.bestMixture(1)[0]
	if got, want := []float64{best.Mean[0], best.Root[0], logLikelihood}, []float64{mean, sd, -3 * (1 + math.Log(2*math.Pi))}; !floats.EqualApprox(got, want, 1e-12) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestExponentiate(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		x := rapid.Float64Range(-expLimit, expLimit).Draw(t, "x")
		got := []float64{x, math.Inf(-1), 800}
		if exponentiate(got); math.Abs(got[0]/math.Exp(x)-1) > 2e-13 || got[1] != 0 || !math.IsInf(got[2], 1) {
			t.Fatalf("got %v, want %g", got, math.Exp(x))
		}
	})
}
