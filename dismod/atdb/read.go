package atdb

import (
	"errors"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/atfile"
	"github.com/epicascade/epicascade/internal/sqlite"
)

// Read reads a database with its log and results. The model is the one that the fit command would fit: the tables
// data_subset and bnd_mulcov, if init has made them, and the option hold_out_integrand are applied to it.
// Results.Problem is always set.
func Read(path string) (*Database, error) {
	return read(path, func(c *sqlite.Conn, in *atfile.Input, db *Database) error {
		log, err := atfile.ReadLog(c)
		if err != nil {
			return err
		}
		for _, e := range log {
			db.Log = append(db.Log, LogEntry{e.Type, e.Message, int64(max(e.Time, 0))})
		}
		f, _, err := in.Prepare(c)
		if err == nil {
			err = db.Results.read(f)
		} else if errors.Is(err, atfile.ErrNoInit) {
			in.HoldOutIntegrands()
			f, err = in.Compile(c)
		}
		if err == nil {
			db.Results.Problem, db.readProblem = f.Problem, f.Problem
		}
		return err
	})
}

// ReadInputs reads and checks the input tables alone. Options.HoldOutIntegrands is not applied to the model.
func ReadInputs(path string) (*Database, error) {
	return read(path, func(c *sqlite.Conn, in *atfile.Input, _ *Database) error {
		_, err := in.Compile(c)
		return err
	})
}

func read(path string, finish func(*sqlite.Conn, *atfile.Input, *Database) error) (*Database, error) {
	c, err := sqlite.OpenReadOnly(path)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	if err := c.Exec("begin"); err != nil { // so that no command changes the file between two tables
		return nil, inFile(path, err)
	}
	in, err := atfile.Read(c, path)
	if err != nil {
		return nil, inFile(path, err)
	}
	o := in.Options
	db := &Database{
		Model: in.Model, Avgint: in.Rows, Ages: in.Age, Times: in.Time,
		Options:  Options{o.Fit, o.Seed, o.RcondLower, o.HoldOut, o.PrintFixed, o.TraceInit},
		Warnings: atfile.Faults(inFile(path, errors.Join(in.Warnings...))),
	}
	if err := finish(c, in, db); err != nil {
		return nil, inFile(path, err)
	}
	return db, nil
}

func (r *Results) read(f *atfile.File) (err error) {
	if r.Start, err = f.ReadPoint("start_var"); err != nil {
		return err
	}
	if r.Truth, err = f.ReadPoint("truth_var"); err != nil && !errors.Is(err, sqlite.ErrNoTable) {
		return err
	}
	if values, err := f.ReadPoint("fit_var"); err == nil {
		r.Fit = &dismod.Result{Values: values}
	} else if !errors.Is(err, sqlite.ErrNoTable) {
		return err
	}
	if r.Samples, err = f.ReadSamples(); errors.Is(err, sqlite.ErrNoTable) {
		return nil
	}
	return err
}
