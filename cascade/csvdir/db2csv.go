package csvdir

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/dismod/atdb"
)

// writeJobTables writes the files of db2csv for the jobs that have blocks of their own.
func (t *predictionTables) writeJobTables(ctx context.Context) error {
	f := t.folder
	if f.options.NoDatabases {
		f.report(Progress{Stage: Exporting, Message: "db2csv is skipped, since the run has no databases"})
		return nil
	}
	if err := errors.Join(f.writeStudyDatabases(), f.writeMissingDatabases(ctx)); err != nil {
		return err
	}
	jobs := lo.FilterMap(t.blocks, func(b block, _ int) (cascade.JobID, bool) { return b.job, b.posterior })
	return f.export(ctx, jobs, func(id cascade.JobID) error {
		err := t.writeTablesOf(ctx, id)
		if unfit, ok := errors.AsType[unfitError](err); ok {
			f.report(Progress{Stage: Exporting, Job: id, Message: fmt.Sprintf("db2csv is skipped: %v", unfit)})
			return nil
		}
		return err
	})
}

// writeTablesOf goes through a working database, which holds what the job's own leaves out for speed.
func (t *predictionTables) writeTablesOf(ctx context.Context, id cascade.JobID) error {
	f := t.folder
	record, err := f.Store.Load(id)
	if err != nil {
		return err
	}
	estimate, err := f.Result.Estimate(id.Node, id.Sex)
	if err != nil {
		return err
	}
	db := f.jobDatabase(record, estimate.Source, false)
	if err := t.addResults(ctx, db, estimate); err != nil {
		return fmt.Errorf("db2csv of %v: %w", id, err)
	}
	path := filepath.Join(f.JobDir(id), workingDatabase)
	if err := f.storeJob(path, db, estimate.Source.Rows()); err != nil {
		return err
	}
	return errors.Join(atdb.WriteCSV(path), os.Remove(path))
}

// addResults adds the predictions of the fit, its Hessians and any truth.
func (t *predictionTables) addResults(ctx context.Context, db *atdb.Database, estimate *cascade.Estimate) error {
	if t.folder.PredictOptions.ZeroMeasValue {
		estimate.ZeroMeasValue()
	}
	estimate.Draws, db.Avgint = nil, estimate.Complete(t.folder.PredictionRows(estimate.Node, estimate.Sex))
	prediction, err := estimate.Predict(db.Avgint)
	if err != nil {
		return err
	}
	db.Results.Predictions = prediction.Fit
	problem, err := estimate.Source.Problem()
	if err != nil {
		return err
	}
	if t.truth != nil {
		if db.Results.Truth, err = t.truth.point(estimate.From, problem); err != nil {
			return err
		}
	}
	// A fit without a Hessian still has its other tables.
	db.Results.Hessian, _ = problem.Hessian(ctx, dismod.FitOptions{Effects: db.Results.Fit.Effects, Start: db.Results.Fit.Values, Workers: 1})
	return ctx.Err()
}
