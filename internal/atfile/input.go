package atfile

import (
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/sqlite"
)

var nan = math.NaN()

// Input is the content of a database's input tables, both as rows and as a model.
type Input struct {
	Tables
	Options Options
	// Model's parts are in the order of their tables. Its names are the tables' own, unless those are null or repeated.
	Model *dismod.Model
	// Rows are those of avgint.
	Rows     []dismod.Row
	Warnings []error

	points [][]int // the smooth_grid ids of each smoothing, in the order of its Points
	ids    nameIDs
	// dataIDs has the data_id of each of Model.Data, or is nil if they are the indices.
	dataIDs []int
	extra   []TextColumn
}

// nameIDs gives the ids of the model's names.
type nameIDs struct{ node, subgroup, weight map[string]int }

// A report gathers faults, so that a database can be mended in one pass.
type report struct{ faults, warnings []error }

const maxFaults = 20

func (r *report) add(err error) {
	if err != nil && len(r.faults) < maxFaults {
		r.faults = append(r.faults, err)
	}
}

func (r *report) fail(table string, row int, format string, args ...any) {
	r.add(sqlite.Errorf(table, row, format, args...))
}

func (r *report) warn(table string, row int, format string, args ...any) {
	r.warnings = append(r.warnings, sqlite.Errorf(table, row, format, args...))
}

func (r *report) err() error { return errors.Join(r.faults...) }

// Read reads and checks the input tables of the database at path, which c has open. [Input.Compile] makes the checks
// that remain.
func Read(c *sqlite.Conn, path string) (*Input, error) {
	rows, err := readOptionRows(c)
	if err != nil {
		return nil, err
	}
	in, report := new(Input), new(report)
	if in.Options.parse(rows, report); report.faults != nil {
		return nil, report.err()
	}
	err = in.eachSource(c, path, func(table codec, source *sqlite.Conn) error {
		err := table.read(source)
		if table.name == "rate_eff_cov" && errors.Is(err, sqlite.ErrNoTable) {
			return nil
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	// Decoding follows ids freely, so it waits for the checks.
	if in.check(report); report.faults == nil {
		in.decode(report)
	}
	in.Warnings = report.warnings
	if report.faults != nil {
		return nil, report.err()
	}
	return in, nil
}

// eachSource calls visit with each input table and the database that holds it.
func (in *Input) eachSource(primary *sqlite.Conn, path string, visit func(codec, *sqlite.Conn) error) (err error) {
	var other *sqlite.Conn
	otherPath := in.Options.otherDatabase
	if otherPath != "" {
		if !filepath.IsAbs(otherPath) {
			// Join would cancel ".." against a symbolic link.
			directory, _ := filepath.Split(path)
			otherPath = directory + otherPath
		}
		if other, err = sqlite.OpenReadOnly(otherPath); err != nil {
			return sqlite.Errorf("option", in.Options.row("other_database"), "cannot open other_database: %w", err)
		}
		defer other.Close()
	}
	for _, table := range in.codecs(nil) {
		source := primary
		if in.Options.isOther(table.name) {
			source = other
		}
		if err := visit(table, source); err != nil {
			if fault, ok := errors.AsType[*sqlite.Error](err); ok && source == other {
				fault.Err = fmt.Errorf("%w (in %s)", fault.Err, otherPath)
			}
			return err
		}
	}
	return nil
}

func (o *Options) isOther(table string) bool {
	if table == "weight_grid" {
		table = "weight"
	}
	return slices.Contains(o.otherTables, table)
}

// Compile compiles the model as it now stands, for the database that c has open.
func (in *Input) Compile(c *sqlite.Conn) (*File, error) {
	problem, err := dismod.Compile(in.Model)
	if err != nil {
		return nil, Locate(err, nil)
	}
	return &File{in, c, problem}, nil
}

var partTables = map[dismod.Part]string{
	dismod.InOptions: "option", dismod.InNodes: "node", dismod.InCovariates: "covariate", dismod.InSubgroups: "subgroup",
	dismod.InSmoothings: "smooth", dismod.InSurfaces: "weight", dismod.InRates: "rate", dismod.InMultipliers: "mulcov",
	dismod.InData: "data", dismod.InCohortCovariates: "rate_eff_cov", dismod.InPredictions: "avgint",
}

// Locate restates the engine's faults in terms of tables and rows. AvgintIDs numbers the rows that were predicted.
func Locate(err error, avgintIDs []int) error {
	report := new(report)
	for _, err := range Faults(err) {
		if fault, ok := errors.AsType[*dismod.Error](err); ok && partTables[fault.Part] != "" {
			row := fault.Index
			if fault.Part == dismod.InOptions {
				row = null
			} else if fault.Part == dismod.InPredictions && row < len(avgintIDs) {
				row = avgintIDs[row]
			}
			err = &sqlite.Error{Table: partTables[fault.Part], Row: row, Err: fault.Err}
		}
		report.add(err)
	}
	return report.err()
}

// Faults undoes [errors.Join].
func Faults(err error) (faults []error) {
	joined, ok := err.(interface{ Unwrap() []error })
	switch {
	case ok:
		for _, err := range joined.Unwrap() {
			faults = append(faults, Faults(err)...)
		}
	case err != nil:
		faults = []error{err}
	}
	return faults
}
