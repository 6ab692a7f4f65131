package csvdir

import (
	"context"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"time"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/dismod/atdb"
	"github.com/epicascade/epicascade/internal/atfile"
	"github.com/epicascade/epicascade/internal/sqlite"
	"github.com/epicascade/epicascade/internal/version"
)

// The databases are for people and other programs. Nothing here reads them back, so they can be left out or added later.

func (f *Folder) rootPath() string {
	return filepath.Join(f.Dir, lo.Ternary(f.inputs.allNode, privateRootDatabase, rootDatabase))
}

// newRoot lays out root.db, whose larger tables the jobs' databases share.
func (f *Folder) newRoot() (*atdb.Root, error) {
	plan := f.Result.Plan
	spec := plan.Spec()
	db := &atdb.Database{Model: &spec.Model, Options: databaseOptions(spec, &spec.Settings)}
	place, err := plan.Place(spec.Model.Parent, spec.Split.Only)
	if err != nil {
		return nil, err
	}
	if !f.inputs.allNode {
		db.Ages, db.Times = f.inputs.rootAxes()
	} else if place.Omega != nil {
		db.Ages, db.Times = place.Omega.Ages, place.Omega.Times
	}
	return atdb.NewRoot(f.rootPath(), db)
}

func databaseOptions(spec *cascade.Spec, s *cascade.Settings) atdb.Options {
	return atdb.Options{
		Fit: dismod.FitOptions{
			Method: s.Method, Tolerance: s.Tolerance, RandomTolerance: s.RandomTolerance,
			MaxIterations: s.MaxIterations, MaxRandomIterations: s.MaxRandomIterations,
		},
		Seed: int(spec.Seed % math.MaxInt32), RcondLower: s.MinRcond, HoldOutIntegrands: s.HoldOut,
	}
}

// writeStudyDatabases writes root.db and all_node.db, if they are missing.
func (f *Folder) writeStudyDatabases() error {
	if absent(f.rootPath()) {
		root, err := f.root()
		if err == nil {
			err = root.Write()
		}
		if err != nil {
			return err
		}
	}
	if path := filepath.Join(f.Dir, allNodeDatabase); !f.inputs.allNode && absent(path) {
		return writeAllNode(path, f.Result.Plan, f.inputs.study)
	}
	return nil
}

// writeMissingDatabases writes those of the jobs' databases that an earlier run left out, or that have been removed.
func (f *Folder) writeMissingDatabases(ctx context.Context) error {
	var missing []cascade.JobID
	for _, job := range f.Result.Plan.Jobs[1:] {
		if !absent(filepath.Join(f.JobDir(job.ID), jobDatabase)) {
			continue
		}
		if outcome, err := f.Store.Outcome(job.ID); err != nil {
			return err
		} else if outcome != cascade.Pending {
			missing = append(missing, job.ID)
		}
	}
	return f.export(ctx, missing, func(id cascade.JobID) error {
		record, err := f.Store.Load(id)
		if record == nil {
			return err
		}
		return f.writeJobDatabases(record)
	})
}

// writeJobDatabases writes the dismod.db of a job that has ended, and that of the no-ODE fit before it.
func (f *Folder) writeJobDatabases(record *cascade.Record) error {
	if record.Outcome == cascade.Pending {
		return nil
	}
	dir := f.JobDir(record.Job)
	if record.NoODE != nil {
		if err := f.writeDatabase(filepath.Join(dir, noODEDir, jobDatabase), record.NoODE, true); err != nil {
			return err
		}
	}
	return f.writeDatabase(filepath.Join(dir, jobDatabase), record, false)
}

func (f *Folder) writeDatabase(path string, record *cascade.Record, noODE bool) error {
	e, err := f.Result.Plan.Restore(record)
	if err != nil {
		return err
	}
	db := f.jobDatabase(record, e, noODE)
	err = f.storeJob(path, db, e.Rows())
	unfit, ok := errors.AsType[unfitError](err)
	if !ok {
		return err
	}
	// A model that the format cannot hold must not cost the job, nor hide why it failed.
	message := fmt.Sprintf("the database holds only its log: %v", unfit)
	if record.Outcome != cascade.Failed {
		f.report(Progress{Stage: Fitting, Job: record.Job, Message: message})
	}
	return writeLogOnly(path, slices.Insert(db.Log, 0, atdb.LogEntry{Type: "warning", Message: message, Time: time.Now().Unix()}))
}

func (f *Folder) jobDatabase(record *cascade.Record, e *cascade.Estimation, noODE bool) *atdb.Database {
	db := &atdb.Database{
		Model: e.Model(), Options: databaseOptions(f.Plan.Spec(), &e.Job.Settings),
		Results: atdb.Results{Fit: e.Fit, Samples: e.Draws}, Log: jobLog(record, e, noODE),
	}
	if noODE {
		db.Options.HoldOutIntegrands = unfittedIntegrands(db.Model)
	}
	if len(db.Model.Factors) > 0 {
		db.Model = new(*db.Model)
		db.Model.Factors = nil
	}
	return db
}

// An unfitError says why the format cannot hold a job's model.
type unfitError struct{ error }

func (f *Folder) storeJob(path string, db *atdb.Database, dataIDs []int) error {
	root, err := f.root()
	if err != nil {
		return err
	}
	if err := evaluate(db); err != nil {
		return unfitError{err}
	}
	if root.WriteJob(path, db, dataIDs) == nil {
		return nil
	}
	// A recipe may have changed the model so that it cannot share the root's tables.
	own, err := atdb.NewRoot(path, db)
	if err != nil {
		return unfitError{err}
	}
	return own.Write()
}

// evaluate does the part of writing that can fail because of the model, not of the disk.
func evaluate(db *atdb.Database) (err error) {
	r := &db.Results
	if r.Problem, err = dismod.Compile(db.Model); err == nil && r.Fit != nil {
		r.Residuals, err = r.Problem.Residuals(r.Fit.Values, nil)
	}
	return err
}

// unfittedIntegrands lists the integrands whose rows are all held out.
func unfittedIntegrands(model *dismod.Model) []dismod.Integrand {
	var present, fitted []dismod.Integrand
	for _, d := range model.Data {
		if d.Integrand == dismod.MultiplierValue {
			continue
		}
		if present = append(present, d.Integrand); !d.HoldOut {
			fitted = append(fitted, d.Integrand)
		}
	}
	return lo.Without(lo.Uniq(present), lo.Uniq(fitted)...)
}

func writeLogOnly(path string, log []atdb.LogEntry) error {
	return sqlite.Create(path, func(c *sqlite.Conn) error {
		return atfile.AppendLog(c, lo.Map(log, func(e atdb.LogEntry, _ int) atfile.LogEntry {
			return atfile.LogEntry{Type: e.Type, Message: e.Message, Time: int(e.Time)}
		})...)
	})
}

// jobLog tells a job's outcome in the words that at_cascade's tools look for.
func jobLog(record *cascade.Record, e *cascade.Estimation, noODE bool) []atdb.LogEntry {
	var log []atdb.LogEntry
	now := time.Now().Unix()
	add := func(kind, message string) { log = append(log, atdb.LogEntry{Type: kind, Message: message, Time: now}) }
	command := func(words string) {
		add("command", "begin "+words)
		add("command", "end "+words)
	}
	stage := func(message string) {
		if !noODE {
			add("at_cascade", message)
		}
	}

	stage("epicascade-" + version.String())
	command("init")
	for _, warning := range record.Warnings {
		add("warning", warning)
	}
	if len(e.Model().Factors) > 0 {
		add("warning", "the job's joint prior cannot be stored here, so fitting this database again gives another answer")
	}
	if e.Fit != nil {
		command("fit " + e.Fit.Effects.String())
		stage("fit: OK")
		if len(e.Draws) > 0 {
			command(fmt.Sprintf("sample %v %v %d", e.Job.Settings.Sampling, e.Fit.Effects, len(e.Draws)))
			stage("sample: OK")
		}
	}
	switch record.Outcome {
	case cascade.Failed:
		add("error", record.Error)
		stage("error: abort")
	case cascade.NoData:
		stage("no data: abort")
	case cascade.PriorOnly:
		stage("prior only")
	case cascade.AtLimit:
		stage("iteration limit: children wait")
	default:
		stage("children: OK")
	}
	return log
}
