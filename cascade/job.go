package cascade

import (
	"context"
	"errors"
	"fmt"
	"path"
	"runtime"
	"slices"
	"strings"

	"github.com/epicascade/epicascade/internal/flat"
	"github.com/epicascade/epicascade/optimize"
	"github.com/epicascade/epicascade/sample"
)

// A task is a job, or its first steps.
type task struct {
	job            *Job
	steps, workers int
	shares         []refitShare
}

// runJob stores the job's record. A failure of the job is no error.
func (r *Runner) runJob(ctx context.Context, t task) (Event, error) {
	e, outcome, err := r.open(t.job)
	if e == nil {
		return Event{Job: t.job.ID, Outcome: outcome}, err
	}
	e.Workers, e.shares = t.workers, t.shares
	failure := contain(func() (err error) {
		outcome, err = e.advance(ctx, outcome, t.steps)
		return err
	})
	if ctx.Err() != nil {
		return Event{}, context.Cause(ctx)
	}
	if failure != nil {
		outcome, e.Fit, e.Draws, e.Summary = Failed, nil, nil, nil
	}
	record := e.record(outcome)
	if failure != nil {
		record.Error = failure.Error()
	}
	if err := r.Store.Save(record); err != nil {
		return Event{}, fmt.Errorf("saving %v: %w", t.job.ID, err)
	}
	r.result.forget(t.job.ID)
	return Event{Job: t.job.ID, Outcome: outcome, Error: record.Error, Warnings: record.Warnings}, nil
}

// open returns a job's estimation as far as it has come, or nil if the job is not to run now.
func (r *Runner) open(job *Job) (*Estimation, Outcome, error) {
	outcome, err := r.result.Outcome(job.ID)
	if err != nil || !r.isDue(job, outcome) {
		return nil, outcome, err
	}
	if job.ID.IsSetup() {
		return r.Plan.newEstimation(job), Pending, nil
	}
	above, err := r.Store.Outcome(job.Parent)
	if err != nil || above != Done && above != Warning {
		return nil, outcome, err
	}
	record, err := r.Store.Load(job.ID)
	if err != nil {
		return nil, outcome, err
	}
	var e *Estimation
	if record == nil || outcome == PriorOnly {
		e, outcome = r.Plan.newEstimation(job), Pending
	} else if e, err = r.Plan.Restore(record); err != nil {
		return nil, outcome, err
	}
	if e.setup, err = r.result.Estimation(JobID{}); err == nil && !job.Parent.IsSetup() {
		e.parent, err = r.result.Estimation(job.Parent)
	}
	if err != nil {
		return nil, outcome, err
	}
	return e, outcome, nil
}

// contain turns a panic of f, or the end of its goroutine, into an error.
func contain(f func() error) error {
	done := make(chan error, 1)
	go func() {
		err := errors.New("its goroutine was ended")
		defer func() {
			if cause := recover(); cause != nil {
				err = fmt.Errorf("panic: %v (%s)", cause, panicSite())
			}
			done <- err
		}()
		err = f()
	}()
	return <-done
}

// panicSite, called from a deferred function, names the line that panicked.
func panicSite() string {
	for skip := 2; ; skip++ {
		pc, file, line, found := runtime.Caller(skip)
		if !found || !strings.HasPrefix(runtime.FuncForPC(pc).Name(), "runtime.") {
			return fmt.Sprintf("%s:%d", path.Base(file), line)
		}
	}
}

// advance takes a job from its stored outcome until the given number of steps are done.
func (e *Estimation) advance(ctx context.Context, stored Outcome, steps int) (Outcome, error) {
	spec := e.plan.spec
	if e.Job.ID.IsSetup() {
		if h, ok := spec.HandOff.(preparer); ok {
			return Done, h.prepare(ctx, e)
		}
		return Done, nil
	}
	switch {
	case stored == AtLimit:
		e.warnings = e.warnings[:max(0, min(len(e.warnings), e.resume.Warnings))]
		if err := e.fit(ctx, e.Fit.Effects); err != nil {
			return Failed, err
		}
		e.steps = e.resume.Steps
	case e.steps == 0:
		e.random = e.stream("prior")
		if err := e.prepare(ctx); err != nil {
			return Failed, err
		}
		if _, fitsAll := spec.HandOff.(emptyFitter); e.Job.PriorOnly {
			return PriorOnly, nil
		} else if e.parent != nil && !fitsAll && !e.hasData() {
			return NoData, nil
		}
	}
	for ; e.steps < min(steps, len(spec.Recipe)); e.steps++ {
		step, before := spec.Recipe[e.steps], e.Fit
		e.random = nil
		if err := contain(func() error { return step.Run(ctx, e) }); err != nil || ctx.Err() != nil {
			return Failed, fmt.Errorf("%s: %w", step.Name, errors.Join(err, ctx.Err()))
		}
		if e.Fit != before {
			if e.resume = (checkpoint{e.steps, len(e.warnings)}); e.Draws == nil {
				e.resume.Steps++
			}
		}
	}
	return e.conclude()
}

var statusWarnings = map[optimize.Status]string{
	optimize.IterationLimit: "the fit reached its iteration limit",
	optimize.Stalled:        "the fit stalled before it reached the optimum",
}

func (e *Estimation) conclude() (Outcome, error) {
	finished := e.steps >= len(e.plan.spec.Recipe)
	if e.Fit != nil || finished {
		if _, err := e.checkPoints(); err != nil {
			return Failed, fmt.Errorf("after the recipe: %w", err)
		}
	}
	if !finished {
		return Pending, nil
	}
	if len(e.Draws) == 0 {
		return Failed, errors.New("after the recipe: there are no draws")
	}
	if warning, found := statusWarnings[e.Fit.Status]; found {
		e.Warn("%s", warning)
	}
	switch {
	case e.Fit.Status == optimize.IterationLimit && e.Job.Settings.WaitAtLimit:
		return AtLimit, nil
	case len(e.warnings) > 0:
		return Warning, nil
	default:
		return Done, nil
	}
}

// RunSteps runs a job until n of its steps are done, and stores its state. The last step finishes the job.
func (r *Runner) RunSteps(ctx context.Context, id JobID, n int) error {
	job, err := r.Plan.findJob(id)
	if err == nil && (n > 0 || len(job.Steps) == 0) {
		_, err = r.runJob(ctx, task{job: job, steps: n, workers: r.opts.Workers})
	}
	return err
}

// RefitStep returns the index of the step whose draws are refits, or -1 if the job has none.
func (r *Runner) RefitStep(id JobID) int {
	if job := r.Plan.Job(id); job == nil || id.IsSetup() || job.PriorOnly || !job.Settings.Sampling.Refits() {
		return -1
	}
	return slices.IndexFunc(r.Plan.spec.Recipe, func(s Step) bool { return s.draws })
}

// A refitShare is some of a job's draws. An error is the job's to handle, as if it had made the draws itself.
type refitShare struct {
	Draws       [][]float64
	Unconverged int
	Error       string
}

// RefitShare computes share k of n of a job's refits, once the steps before them are done. It stores nothing. The
// share of a job that has ended or is blocked is empty.
func (r *Runner) RefitShare(ctx context.Context, id JobID, k, n int) ([]byte, error) {
	step := r.RefitStep(id)
	if step < 0 || k < 0 || k >= n {
		return nil, fmt.Errorf("%v has no share %d of %d refits", id, k, n)
	}
	e, outcome, err := r.open(r.Plan.Job(id))
	if err != nil {
		return nil, err
	}
	var share refitShare
	if e != nil && outcome == Pending && e.steps <= step {
		if e.steps < step {
			return nil, fmt.Errorf("%v has not done the steps before its refits", id)
		}
		e.Workers = r.opts.Workers
		if first, end := k*e.Job.Settings.Draws/n, (k+1)*e.Job.Settings.Draws/n; first < end {
			if result, err := e.sample(ctx, first, end-first, e.Warn); err != nil {
				share.Error = err.Error()
			} else {
				share.Draws, share.Unconverged = result.Draws, result.Unconverged
			}
		}
	}
	return flat.Append(nil, &share), context.Cause(ctx)
}

// RunWithShares finishes a job, given all the shares of its refits in order.
func (r *Runner) RunWithShares(ctx context.Context, id JobID, shares [][]byte) error {
	job, err := r.Plan.findJob(id)
	if err != nil {
		return err
	}
	t := task{job: job, steps: len(job.Steps), workers: r.opts.Workers, shares: make([]refitShare, len(shares))}
	for k, share := range shares {
		if err := flat.Decode(share, &t.shares[k]); err != nil {
			return fmt.Errorf("share %d of the refits of %v: %w", k, id, err)
		}
	}
	// With shares missing, the job makes its own refits, which are the same.
	if joined, err := joinShares(t.shares); err == nil && len(joined.Draws) != job.Settings.Draws {
		t.shares = nil
	}
	_, err = r.runJob(ctx, t)
	return err
}

func joinShares(shares []refitShare) (*sample.Result, error) {
	result := &sample.Result{}
	for _, share := range shares {
		if share.Error != "" {
			return nil, errors.New(share.Error)
		}
		result.Draws = append(result.Draws, share.Draws...)
		result.Unconverged += share.Unconverged
	}
	return result, nil
}
