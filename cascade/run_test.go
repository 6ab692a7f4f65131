package cascade_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/samber/lo"
	"gonum.org/v1/gonum/stat"
	"pgregory.net/rapid"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/optimize"
	"github.com/epicascade/epicascade/priors"
	"github.com/epicascade/epicascade/sample"
)

// stepAt is a step that acts only in one job.
func stepAt(job string, run func(*cascade.Estimation) error) cascade.Step {
	return cascade.Step{Name: "custom", Run: func(_ context.Context, e *cascade.Estimation) error {
		if e.Job.ID != jobID(job) {
			return nil
		}
		return run(e)
	}}
}

// randomSpec uses every source of random numbers.
func randomSpec() *cascade.Spec {
	spec := smallSpec()
	spec.Model.Data = slices.Repeat(spec.Model.Data, 2)
	spec.NoODE, spec.Settings = &cascade.NoODE{}, cascade.Settings{PerturbStart: 0.1, Subsample: &dismod.Subsample{Max: 3}}
	return spec
}

func TestWorkersAndStoresGiveTheSameRecords(t *testing.T) {
	for _, recipe := range []cascade.Recipe{cascade.Standard(), cascade.FixedThenBoth()} {
		spec := randomSpec()
		spec.Recipe = recipe
		one := must(cascade.Fit(t.Context(), spec, cascade.Options{Workers: 1}))(t)
		wantSameRecords(t, must(cascade.Fit(t.Context(), spec, cascade.Options{Workers: 4, Store: &byteStore{}}))(t), one)
		wantOutcomes(t, one, map[string]cascade.Outcome{"A2.male": cascade.Done})
	}
}

func TestEachJobHasItsOwnStream(t *testing.T) {
	spec := smallSpec()
	spec.Settings.Draws = 400
	draws := func(job string) []float64 {
		id := jobID(job)
		prediction := must(must(fitSpec(t, spec).Estimate(id.Node, id.Sex))(t).Predict([]dismod.Row{{}}))(t)
		return lo.Flatten(prediction.Draws)
	}
	first := draws("B.female")
	if r := stat.Correlation(first, draws("B.male"), nil); math.Abs(r) > 0.2 {
		t.Errorf("C9: the sexes' draws have the correlation %v", r)
	}
	spec.Seed++
	if r := stat.Correlation(first, draws("B.female"), nil); math.Abs(r) > 0.2 {
		t.Errorf("two seeds' draws have the correlation %v", r)
	}
}

func TestDrillEqualsTheFullCascade(t *testing.T) {
	handOffs := []cascade.HandOff{cascade.Shift{}, cascade.MLE{}, cascade.Values{}, cascade.AsData{}, cascade.Smoothing{}}
	rapid.Check(t, func(t *rapid.T) {
		spec := randomSpec()
		spec.Model.Nodes, _ = drawTree(t, 8)
		node := rapid.Map(rapid.SampledFrom(spec.Model.Nodes), func(n dismod.Node) string { return n.Name })
		for i := range spec.Model.Data {
			spec.Model.Data[i].Node = node.Draw(t, "row's node")
		}
		spec.Split, spec.HandOff = drawSplit(t), rapid.SampledFrom(handOffs).Draw(t, "hand-off")
		full := fitSpec(t, spec)
		drill := *spec
		drill.Goals = []string{node.Draw(t, "goal")}
		wantSameRecords(t, fitSpec(t, &drill), full)
	})
}

func TestCancelAndResume(t *testing.T) {
	plan := must(cascade.NewPlan(randomSpec()))(t)
	want := must(plan.Fit(t.Context(), cascade.Options{}))(t)
	for stop := range len(plan.Jobs) - 1 {
		ctx, cancel := context.WithCancel(t.Context())
		opts := cascade.Options{Workers: 1, Store: &byteStore{}, Progress: func(e cascade.Event) {
			if e.Finished == stop {
				cancel()
			}
		}}
		if _, err := plan.Fit(ctx, opts); !errors.Is(err, context.Canceled) {
			t.Fatalf("stopping after %d jobs gave %v", stop, err)
		}
		var last cascade.Event
		opts.Progress = func(e cascade.Event) { last = e }
		wantSameRecords(t, must(plan.Fit(t.Context(), opts))(t), want)
		if left := len(plan.Jobs) - 1 - stop; last.Finished != left || last.Total != left {
			t.Errorf("after %d jobs, the second run ended with %+v", stop, last)
		}
	}
}

func TestADeeperRunGoesOnBelowFinishedJobs(t *testing.T) {
	spec, store := randomSpec(), &byteStore{}
	want := fitSpec(t, spec)
	shallow := *spec
	shallow.MaxDepth = new(0)
	result := must(cascade.Fit(t.Context(), &shallow, cascade.Options{Store: store}))(t)
	wantOutcomes(t, result, map[string]cascade.Outcome{"R.male": cascade.Done, "A.male": cascade.PriorOnly})
	if got, want := ratePoints(estimation(t, result, "A.male"), dismod.Iota)[0].Value, ratePoints(estimation(t, want, "A.male"), dismod.Iota)[0].Value; got.Mean != want.Mean {
		t.Errorf("the prior-only job has the mean %v, want %v", got.Mean, want.Mean)
	}
	if from := must(result.Estimate("A1", male))(t).From; from != jobID("R.male") {
		t.Errorf("C11: the estimate is from %v", from)
	}
	wantSameRecords(t, must(cascade.Fit(t.Context(), spec, cascade.Options{Store: store}))(t), want)
}

// A stepLauncher does each step, and each share of the refits, with a runner of its own, as separate processes would.
type stepLauncher struct{ shares int }

func (l stepLauncher) Launch(ctx context.Context, r *cascade.Runner, jobs []cascade.JobID) error {
	fresh := func() *cascade.Runner { return cascade.NewRunner(r.Plan, cascade.Options{Store: r.Store}) }
	var errs []error
	for _, id := range jobs {
		for step := range r.Plan.Job(id).Steps {
			if step != r.RefitStep(id) {
				errs = append(errs, fresh().RunSteps(ctx, id, step+1))
				continue
			}
			shares := lo.Times(l.shares, func(k int) []byte {
				share, err := fresh().RefitShare(ctx, id, k, l.shares)
				errs = append(errs, err)
				return share
			})
			errs = append(errs, fresh().RunWithShares(ctx, id, shares))
		}
	}
	return errors.Join(errs...)
}

func TestLauncherOfStepsAndShares(t *testing.T) {
	for _, recipe := range []cascade.Recipe{cascade.Standard(), cascade.FixedThenBoth()} {
		spec := randomSpec()
		spec.Recipe, spec.Settings.Draws = recipe, 5
		spec.Model.Nodes = append(spec.Model.Nodes, nodesOf("C:R C1:C")...)
		for _, shares := range []int{2, 7} {
			got := must(cascade.Fit(t.Context(), spec, cascade.Options{Store: &byteStore{}, Launcher: stepLauncher{shares}}))(t)
			wantSameRecords(t, got, fitSpec(t, spec))
		}
	}
}

func TestAFailureStopsOnlyItsBranch(t *testing.T) {
	for want, run := range map[string]func(*cascade.Estimation) error{
		"A.male: custom: no good":           func(*cascade.Estimation) error { return errors.New("no good") },
		"custom: panic: oops (run_test.go:": func(*cascade.Estimation) error { panic("oops") },
		"[0] with length 0 (run_test.go:":   func(e *cascade.Estimation) error { return errors.New(e.Model().Subgroups[0].Name) },
		"goroutine was ended":               func(*cascade.Estimation) error { runtime.Goexit(); return nil },
		"there are no draws":                func(e *cascade.Estimation) error { e.Draws = nil; return nil },
		"has NaN for":                       func(e *cascade.Estimation) error { e.Draws[1][0] = math.NaN(); return nil },
		"1 values for":                      func(e *cascade.Estimation) error { e.Draws[0] = []float64{1}; return nil },
	} {
		spec := smallSpec()
		spec.Recipe = append(cascade.Standard(), stepAt("A.male", run))
		var last cascade.Event
		result := must(cascade.Fit(t.Context(), spec, cascade.Options{Progress: func(e cascade.Event) { last = e }}))(t)
		if err := result.Err(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("C16: got %v, want %s", err, want)
		}
		wantOutcomes(t, result, map[string]cascade.Outcome{
			"A.male": cascade.Failed, "A1.male": cascade.Blocked, "B.male": cascade.Done, "A1.female": cascade.Done,
		})
		if from := must(result.Estimate("A", male))(t).From; from != jobID("R.male") || last.Finished != 11 {
			t.Errorf("the estimate is from %v, and %d jobs ended", from, last.Finished)
		}
		if left := must(cascade.NewRunner(result.Plan, cascade.Options{Store: result.Store, Continue: true}).Unfinished())(t); left != nil {
			t.Errorf("%v would be continued", left)
		}
	}
}

func TestAWarningStopsNothing(t *testing.T) {
	spec := smallSpec()
	spec.Recipe = append(cascade.Standard(), stepAt("A.male", func(e *cascade.Estimation) error { e.Warn("%d%%", 5); return nil }))
	result := fitSpec(t, spec)
	wantOutcomes(t, result, map[string]cascade.Outcome{"A.male": cascade.Warning, "A1.male": cascade.Done})
	if record := must(result.Store.Load(jobID("A.male")))(t); !slices.Equal(record.Warnings, []string{"5%"}) || must(result.Estimate("A", male))(t).From != record.Job {
		t.Errorf("the record is %+v", record)
	}
}

func TestNoDataIsNoFailure(t *testing.T) {
	spec := smallSpec()
	for i := range 4 {
		spec.Model.Data[i].HoldOut = true
	}
	wantOutcomes(t, fitSpec(t, spec), map[string]cascade.Outcome{"A.male": cascade.NoData, "A1.male": cascade.NoData, "B.male": cascade.Done})

	spec.Model.Data = nil
	result := fitSpec(t, spec)
	wantOutcomes(t, result, map[string]cascade.Outcome{"R.male": cascade.NoData})
	wantNear(t, "the prior's mean", must(must(result.Estimate("A1", male))(t).At(dismod.Sincidence, 50, 2000))(t).Value, 0.01, 1e-6)
}

func TestIterationLimit(t *testing.T) {
	spec := smallSpec()
	spec.Model.Smoothings[0].Points[0].Value.Mean = 0.5
	want := estimation(t, fitSpec(t, spec), "R.both").Fit.Objective
	spec.Settings.MaxIterations = 2
	wantOutcomes(t, fitSpec(t, spec), map[string]cascade.Outcome{"R.both": cascade.Warning})

	spec.Settings.WaitAtLimit = true
	opts := cascade.Options{Store: &byteStore{}}
	for range 2 {
		result := must(cascade.Fit(t.Context(), spec, opts))(t)
		wantOutcomes(t, result, map[string]cascade.Outcome{"R.both": cascade.AtLimit, "R.male": cascade.Blocked, "A1.male": cascade.Blocked})
		must(must(result.Estimate("R", both))(t).At(dismod.Prevalence, 50, 2000))(t)
	}
	// Two iterations from the start never suffice, so only going on from the last point can finish.
	opts.Continue = true
	plan := must(cascade.NewPlan(spec))(t)
	for runs := 0; must(cascade.NewRunner(plan, opts).Unfinished())(t) != nil; runs++ {
		if must(plan.Fit(t.Context(), opts))(t); runs > 50 {
			t.Fatal("continuing makes no progress")
		}
	}
	result := cascade.NewResult(plan, opts.Store)
	wantOutcomes(t, result, map[string]cascade.Outcome{"R.both": cascade.Done, "A1.male": cascade.Done})
	wantNear(t, "the objective", estimation(t, result, "R.both").Fit.Objective, want, 1e-9)
}

func TestFallBackToFixed(t *testing.T) {
	spec := smallSpec()
	spec.Model.Data[0].Density = priors.Laplace // which the Laplace approximation cannot take under a random effect
	result := fitSpec(t, spec)
	record := must(result.Store.Load(jobID("R.both")))(t)
	if record.Fit.Effects != dismod.Fixed || record.Outcome != cascade.Warning || !strings.Contains(record.Warnings[0], "fell back to fit fixed") {
		t.Errorf("got %v after a fit of %v, with %q", record.Outcome, record.Fit.Effects, record.Warnings)
	}
}

func TestAsymptoticDrawsFallBackOrRefuse(t *testing.T) {
	spec := gridSpec(priors.Point{Value: priors.Prior{Mean: 0.01, Lower: new(1e-6), Upper: new(1.0)}}, cascade.Shift{})
	spec.Model.Smoothings[0].Ages = []float64{50, 100} // no row is near the second age
	spec.Settings.Sampling = sample.Asymptotic
	warnings := fmt.Sprint(must(fitSpec(t, spec).Store.Load(jobID("R.both")))(t).Warnings)
	if !strings.Contains(warnings, "the draws are constrained") || !strings.Contains(warnings, "do not determine iota at age") {
		t.Errorf("the warnings are %s", warnings)
	}
	spec.Settings.MinRcond = 1e-6
	wantOutcomes(t, must(cascade.Fit(t.Context(), spec, cascade.Options{}))(t), map[string]cascade.Outcome{"R.both": cascade.Failed})
}

// Precise rows fix the product of the parent's rate and a child's effect, so joint draws of the two are opposed.
func TestAsymptoticEffectsAreDrawnApartAsInAtCascade(t *testing.T) {
	for method, want := range map[sample.Method]float64{sample.Asymptotic: 0, sample.CensorAsymptotic: 0, sample.Constrained: -1} {
		spec := smallSpec()
		spec.Model.Multipliers, spec.Goals, spec.Settings.Sampling, spec.Settings.Draws = nil, []string{"R"}, method, 2000
		root := estimation(t, fitSpec(t, spec), "R.both")
		draws := func(kind dismod.Kind) []float64 {
			i := slices.IndexFunc(must(root.Problem())(t).Variables(), func(v dismod.Variable) bool { return v.Kind == kind })
			return lo.Map(root.Draws, func(draw []float64, _ int) float64 { return draw[i] })
		}
		if got := stat.Correlation(draws(dismod.ParentRate), draws(dismod.ChildEffect), nil); math.Abs(got-want) > 0.1 {
			t.Errorf("%v: the correlation is %v, want about %v", method, got, want)
		}
	}
}

func TestFixedThenBoth(t *testing.T) {
	spec := smallSpec()
	spec.Recipe, spec.Goals = cascade.FixedThenBoth(), []string{"R"}
	var fixed *dismod.Result
	spec.Recipe = slices.Insert(spec.Recipe, 1, stepAt("R.both", func(e *cascade.Estimation) error { fixed = e.Fit; return nil }))
	root := estimation(t, fitSpec(t, spec), "R.both")
	problem := must(root.Problem())(t)
	start := must(problem.Objective(t.Context(), dismod.FitOptions{Start: fixed.Values}))(t)
	wantNear(t, "the objective at the start of fit both", root.Fit.Trace[0].Objective, start.Value, 1e-9)
	if fixed.Effects != dismod.Fixed || root.Fit.Effects != dismod.Both || root.Fit.Status != optimize.Converged || len(root.Draws) != 30 {
		t.Errorf("fits of %v and %v gave %d draws", fixed.Effects, root.Fit.Effects, len(root.Draws))
	}
	if len(root.Summary) != len(problem.Variables()) {
		t.Fatalf("%d variables are summarised", len(root.Summary))
	}
	for _, s := range root.Summary { // of 30 draws, the extremes are the 95% limits
		draws := lo.Map(root.Draws, func(draw []float64, _ int) float64 { return draw[s.Variable] })
		if want := (cascade.Interval{Value: root.Fit.Values[s.Variable], Lower: slices.Min(draws), Upper: slices.Max(draws)}); s.Interval != want {
			t.Errorf("got %v, want %v", s.Interval, want)
		}
	}
}

func TestOneBudgetOfWorkers(t *testing.T) {
	var busy atomic.Int64
	siblings := make(chan bool)
	spec := smallSpec()
	spec.Recipe = append(cascade.Standard(), cascade.Step{Name: "count", Run: func(_ context.Context, e *cascade.Estimation) error {
		defer busy.Add(-int64(e.Workers))
		if n := busy.Add(int64(e.Workers)); n > 4 || e.Job.Generation == 0 && n != 4 {
			return fmt.Errorf("%d workers are in use", n)
		}
		switch e.Job.ID { // neither ends unless the two run at once
		case jobID("R.female"):
			siblings <- true
		case jobID("R.male"):
			<-siblings
		}
		return nil
	}})
	if err := must(cascade.Fit(t.Context(), spec, cascade.Options{Workers: 4}))(t).Err(); err != nil {
		t.Error(err)
	}
}

type fullStore struct{ cascade.MemoryStore }

var errFull = errors.New("the disk is full")

func (s *fullStore) Save(r *cascade.Record) error {
	if r.Job == jobID("A.male") {
		return errFull
	}
	return s.MemoryStore.Save(r)
}

func TestAStoreErrorEndsTheRun(t *testing.T) {
	if _, err := cascade.Fit(t.Context(), smallSpec(), cascade.Options{Store: &fullStore{}}); !errors.Is(err, errFull) {
		t.Errorf("got %v", err)
	}
}

func TestRecordsKeepEditsAndRefuseDamage(t *testing.T) {
	spec := smallSpec()
	spec.Recipe = append(cascade.Recipe{stepAt("A.male", func(e *cascade.Estimation) error {
		model := e.Edit()
		model.Data[0].Covariates[1], model.Data[1].HoldOut, model.Options.BoundRandom = 9, true, new(0.0)
		model.Data = append(model.Data, incidence("A", male, 0.02, 0))
		return nil
	})}, cascade.Standard()...)
	result := must(cascade.Fit(t.Context(), spec, cascade.Options{Store: &byteStore{}}))(t)
	model := estimation(t, result, "A.male").Model()
	if got := fmt.Sprint(model.Data[0].Covariates, model.Data[1].HoldOut, model.Data[2].Value, *model.Options.BoundRandom); got != "[0.5 9] true 0.02 0" {
		t.Errorf("the restored model has %s", got)
	}
	if got := estimation(t, result, "A1.male").Model().Data[0].Covariates[1]; got != 1 {
		t.Errorf("the edit reached another job, whose row has %v", got)
	}

	record := must(result.Store.Load(jobID("A.male")))(t)
	data := must(record.MarshalBinary())(t)
	for n := range data {
		if new(cascade.Record).UnmarshalBinary(data[:n]) == nil {
			t.Fatalf("%d of %d bytes were accepted", n, len(data))
		}
	}
	other := smallSpec()
	other.Model.Data = other.Model.Data[2:]
	if _, err := must(cascade.NewPlan(other))(t).Restore(record); err == nil {
		t.Error("another study's record was restored")
	}
}
