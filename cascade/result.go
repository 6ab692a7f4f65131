package cascade

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
)

// ErrNoFit says that no job that could give an estimate has results.
var ErrNoFit = errors.New("no fit covers this place")

// A Result reads a plan's results from a store. It is safe for concurrent use.
type Result struct {
	Plan  *Plan
	Store Store

	mu     sync.Mutex
	recent []*cached // the last is the newest
}

type cached struct {
	id   JobID
	load func() (*Estimation, error)
}

// NewResult returns the results that a store holds.
func NewResult(plan *Plan, store Store) *Result { return &Result{Plan: plan, Store: store} }

// Outcome says how a job ended, or why it did not run.
func (r *Result) Outcome(id JobID) (Outcome, error) {
	job, err := r.Plan.findJob(id)
	if err != nil {
		return Pending, err
	}
	outcome, err := r.Store.Outcome(id)
	if err != nil || outcome != Pending || id.IsSetup() {
		return outcome, err
	}
	outcome, err = r.Outcome(job.Parent)
	return outcome.below(), err
}

// Err joins the errors of the failed jobs.
func (r *Result) Err() error {
	var failures []error
	for i := range r.Plan.Jobs {
		id := r.Plan.Jobs[i].ID
		outcome, err := r.Store.Outcome(id)
		if err == nil && outcome == Failed {
			var record *Record
			if record, err = r.Store.Load(id); record != nil {
				err = fmt.Errorf("%v: %s", id, record.Error)
			}
		}
		failures = append(failures, err)
	}
	return errors.Join(failures...)
}

// Estimation returns a job's model, fit and draws, for reading. Recent ones are cached.
func (r *Result) Estimation(id JobID) (*Estimation, error) {
	r.mu.Lock()
	entry := r.remove(id)
	if entry == nil {
		entry = &cached{id, sync.OnceValues(func() (*Estimation, error) { return r.load(id) })}
	}
	if r.recent = append(r.recent, entry); len(r.recent) > 8+2*runtime.GOMAXPROCS(0) {
		r.recent = slices.Delete(r.recent, 0, 1)
	}
	r.mu.Unlock()
	e, err := entry.load()
	if err != nil {
		r.forget(id)
	}
	return e, err
}

func (r *Result) load(id JobID) (*Estimation, error) {
	record, err := r.Store.Load(id)
	if err != nil {
		return nil, err
	}
	if record == nil {
		return nil, fmt.Errorf("%v has not run", id)
	}
	return r.Plan.Restore(record)
}

func (r *Result) forget(id JobID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.remove(id)
}

func (r *Result) remove(id JobID) *cached {
	for i, entry := range r.recent {
		if entry.id == id {
			r.recent = slices.Delete(r.recent, i, i+1)
			return entry
		}
	}
	return nil
}

// Estimate returns the best estimate for any node: from its own job, or else from the nearest fitted ancestor. Where
// the jobs are by sex there is no estimate for both sexes.
func (r *Result) Estimate(node string, sex Sex) (*Estimate, error) {
	return r.estimate(node, sex, true)
}

// Prior returns the estimate for a node from the nearest fitted job above its own. That job's model is evaluated with
// the effect and the omega of its child that contains the node; the hand-off plays no part.
func (r *Result) Prior(node string, sex Sex) (*Estimate, error) { return r.estimate(node, sex, false) }

func (r *Result) estimate(name string, sex Sex, useOwn bool) (*Estimate, error) {
	p, whole := r.Plan, r.Plan.spec.Split.Whole
	node, sex, err := p.locate("estimate", name, sex)
	if err != nil {
		return nil, err
	}
	target := JobID{name, sex}
	for n := node; n >= 0; n = p.tree.parent[n] {
		at := p.tree.nodes[n].Name
		isFitted := func(sex Sex) bool { return p.Job(JobID{at, sex}) != nil }
		if parts := p.spec.Split.parts(); useOwn && sex == whole && !isFitted(whole) && slices.ContainsFunc(parts, isFitted) {
			return nil, fmt.Errorf("%v: %w: %s is fitted by sex", target, ErrNoFit, at)
		}
		for _, id := range []JobID{{at, sex}, {at, whole}} {
			if !isFitted(id.Sex) || id == target && !useOwn {
				continue
			}
			if outcome, err := r.Store.Outcome(id); err != nil {
				return nil, err
			} else if outcome.HasResults() {
				return r.estimateFrom(id, target)
			}
		}
	}
	return nil, fmt.Errorf("%v: %w", target, ErrNoFit)
}

func (r *Result) estimateFrom(from, target JobID) (*Estimate, error) {
	source, err := r.Estimation(from)
	if err != nil {
		return nil, err
	}
	if _, err := source.Problem(); err != nil {
		return nil, err
	}
	e := &Estimate{Node: target.Node, Sex: target.Sex, From: from, Source: source, Point: source.Fit.Values, Draws: source.Draws, result: r}
	if h, ok := r.Plan.spec.HandOff.(estimator); ok && from != target {
		e.Point, e.Draws, err = h.estimate(context.Background(), e, len(e.Draws))
	}
	return e, err
}
