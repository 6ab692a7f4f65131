package atdb

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/atfile"
	"github.com/epicascade/epicascade/internal/sqlite"
)

// Write stores db at path, in place of any file that is there. The file appears whole or not at all.
// It is an error if the model has Factors, which the format cannot hold.
func Write(path string, db *Database) error {
	root, err := NewRoot(path, db)
	if err != nil {
		return err
	}
	return root.Write()
}

// WriteCSV writes beside a database the files of the db2csv command. It does not change the database.
func WriteCSV(path string) error {
	_, err := read(path, func(c *sqlite.Conn, in *atfile.Input, _ *Database) error { return in.WriteCSV(c, path) })
	return err
}

// A Root is a database whose larger tables other databases share, through their option other_database: age, data,
// density, integrand, node, rate_eff_cov, subgroup, time, weight and weight_grid. It is safe for concurrent use.
type Root struct {
	path    string
	db      *Database
	problem *dismod.Problem
	input   *atfile.Input
}

// NewRoot lays out the tables of the database that is, or will be, at path. It touches no file.
func NewRoot(path string, db *Database) (*Root, error) {
	source, err := db.source()
	if err != nil {
		return nil, inFile(path, err)
	}
	input, err := atfile.Encode(source)
	if err != nil {
		return nil, inFile(path, err)
	}
	return &Root{path, db, source.Problem, input}, nil
}

// Write stores the root, as the function [Write] does.
func (r *Root) Write() error { return r.db.write(r.path, r.input, r.problem) }

// WriteJob stores at path a database that takes the shared tables from the root. Its grids must use the root's ages
// and times. DataIDs gives, for each of the job's data rows, its index in the root's; nil means that the two models
// have the same rows. The job must have every row that it covers, and may change only HoldOut, Density, Eta and Nu.
//
// A job with more rows than dataIDs cannot share the root's data, and is stored as a database of its own.
func (r *Root) WriteJob(path string, job *Database, dataIDs []int) error {
	source, err := job.source()
	if err != nil {
		return inFile(path, err)
	}
	if dataIDs != nil && len(dataIDs) < len(job.Model.Data) {
		return Write(path, job)
	}
	rootPath, err := relativePath(path, r.path)
	if err != nil {
		return err
	}
	input, err := atfile.EncodeJob(source, r.input, rootPath, dataIDs)
	if err != nil {
		return inFile(path, err)
	}
	return job.write(path, input, source.Problem)
}

// relativePath returns the way to target from the folder of file, so that the two can be moved together.
func relativePath(file, target string) (string, error) {
	from, err1 := filepath.Abs(filepath.Dir(file))
	to, err2 := filepath.Abs(target)
	if err := errors.Join(err1, err2); err != nil {
		return "", err
	}
	if relative, err := filepath.Rel(from, to); err == nil {
		to = relative
	}
	return filepath.ToSlash(to), nil
}

func (db *Database) source() (s atfile.Source, err error) {
	if db.Model == nil {
		return s, errors.New("there is no model")
	}
	if len(db.Model.Factors) > 0 {
		return s, errors.New("the model has Factors, which a dismod_at database cannot hold")
	}
	o := db.Options
	s = atfile.Source{
		Problem: db.Results.Problem, Rows: db.Avgint, Ages: db.Ages, Times: db.Times,
		Options: atfile.Options{
			Fit: o.Fit, Seed: o.Seed, RcondLower: o.RcondLower, HoldOut: o.HoldOutIntegrands,
			PrintFixed: o.PrintLevel, TraceInit: o.TraceInit,
		},
	}
	for _, column := range db.DataColumns {
		s.Extra = append(s.Extra, atfile.TextColumn(column))
	}
	// People read a database, change its model and write it; the problem that came with it is then out of date.
	if s.Problem == nil || s.Problem == db.readProblem {
		if s.Problem, err = dismod.Compile(db.Model); err != nil {
			return s, err
		}
	}
	if n := len(db.Results.Predictions); db.Results.Predictions != nil && n != len(db.Avgint) {
		return s, fmt.Errorf("there are %d predictions, and %d rows to predict", n, len(db.Avgint))
	}
	return s, db.Results.checkSizes(s.Problem)
}

func (r *Results) checkSizes(p *dismod.Problem) error {
	points := slices.Clip(r.Samples)
	for _, point := range [][]float64{r.Start, r.Truth} {
		if point != nil {
			points = append(points, point)
		}
	}
	if r.Fit != nil {
		points = append(points, r.Fit.Values)
	}
	for _, point := range points {
		if len(point) != len(p.Variables()) {
			return fmt.Errorf("a result has %d values, and the model %d variables", len(point), len(p.Variables()))
		}
	}
	if r.Residuals != nil && (len(r.Residuals.Data) != len(p.Subset()) || len(r.Residuals.Priors) != len(p.Variables())) {
		return errors.New("the residuals are not those of the model")
	}
	return nil
}

func (db *Database) write(path string, in *atfile.Input, p *dismod.Problem) error {
	r := db.Results
	isBounded := func(m dismod.Multiplier) bool { return m.Bound != nil } // only an output table holds bounds
	hasResults := r.Problem != nil || r.Start != nil || r.Truth != nil || r.Fit != nil || r.Hessian != nil ||
		r.Predictions != nil || r.Samples != nil || slices.ContainsFunc(db.Model.Multipliers, isBounded)
	log := make([]atfile.LogEntry, len(db.Log))
	for i, e := range db.Log {
		log[i] = atfile.LogEntry{Type: e.Type, Message: e.Message, Time: int(e.Time)}
	}
	return sqlite.Create(path, func(c *sqlite.Conn) error {
		err := in.WriteInputs(c)
		if err == nil && hasResults {
			err = r.write(&atfile.File{Input: in, Conn: c, Problem: p})
		}
		if err == nil && len(log) > 0 {
			err = atfile.AppendLog(c, log...)
		}
		return err
	})
}

func (r Results) write(f *atfile.File) (err error) {
	if r.Start == nil {
		r.Start = f.Problem.PriorMeans()
	}
	if r.Fit != nil && r.Residuals == nil {
		if r.Residuals, err = f.Problem.Residuals(r.Fit.Values, nil); err != nil {
			return err
		}
	}
	if err = f.WriteAgeGrid(); err == nil {
		err = f.Init(r.Start)
	}
	if err == nil && r.Truth != nil {
		err = f.WritePoint("truth_var", r.Truth)
	}
	if err == nil && r.Predictions != nil {
		err = f.WritePredictions(lo.Range(len(r.Predictions)), [][]float64{r.Predictions}, false)
	}
	if err == nil && r.Fit != nil {
		err = f.WriteFit(atfile.Fit{Result: r.Fit, Residuals: r.Residuals, Scale: 1})
	}
	if err == nil && r.Hessian != nil {
		err = f.WriteHessians(r.Hessian)
	}
	if err == nil && r.Samples != nil {
		err = f.WriteSamples(r.Samples)
	}
	return err
}
