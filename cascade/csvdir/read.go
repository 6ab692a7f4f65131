package csvdir

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/table"
	"github.com/epicascade/epicascade/priors"
)

// A Fault is something wrong, or suspicious, in an input. Its fields are File, Line (0 for the whole file), Column,
// Value, Cause and Hint; all but Line are strings.
type Fault = table.Fault

// Faults is the error of a bad input: a slice of every [Fault] in it, sorted by file and line.
type Faults = table.Faults

const (
	fitOptionFile     = "option_fit.csv"
	predictOptionFile = "option_predict.csv"
	nodeFile          = "node.csv"
	covariateFile     = "covariate.csv"
	goalFile          = "fit_goal.csv"
	integrandFile     = "predict_integrand.csv"
	priorFile         = "prior.csv"
	parentRateFile    = "parent_rate.csv"
	childRateFile     = "child_rate.csv"
	multiplierFile    = "mulcov.csv"
	dataFile          = "data_in.csv"
	settingsFile      = "job_settings.csv"
)

// inputFiles lists all that is read. A folder may lack the last two.
var inputFiles = []string{
	fitOptionFile, nodeFile, covariateFile, goalFile, integrandFile, priorFile, parentRateFile, childRateFile,
	multiplierFile, dataFile, predictOptionFile, settingsFile,
}

// Read returns a study, ready for [cascade.Fit]. The path is a folder of CSV files, or an all-node database. If the
// files are at fault, the error is [Faults]. The seed is 0 unless the study names one. [Check] gives the warnings too.
func Read(path string) (*cascade.Spec, error) {
	findings, err := Check(path)
	return findings.Spec, err
}

// A study is all that the inputs say.
type study struct {
	spec     *cascade.Spec
	fit      fitOptions
	predict  PredictOptions
	warnings []Fault
	jobs     int // the number of fits

	// integrands are predicted at the points of covariates, unless there is an avgint table.
	integrands []dismod.Row
	covariates *covariateTable

	// These belong to a study in two databases.
	avgint            []dismod.Row
	resultDir, rootDB string
}

// predictionRows returns the rows that are predicted for a node and sex, in their order in the output.
func (s *study) predictionRows(node string, sex cascade.Sex) []dismod.Row {
	if s.covariates == nil {
		return s.avgint
	}
	grid := s.covariates
	points := grid.fileOrder(node, sex)
	rows := make([]dismod.Row, 0, len(points)*len(s.integrands))
	for _, k := range points {
		for _, row := range s.integrands {
			row.Age, row.Time = dismod.At(grid.ages[int(k)/len(grid.times)]), dismod.At(grid.times[int(k)%len(grid.times)])
			rows = append(rows, row)
		}
	}
	return rows
}

// A source is a folder of tables and the log of their faults.
type source struct {
	dir string
	log *table.Log
}

func (s source) open(file string, required []string, optional ...string) *table.Reader {
	return s.openSchema(file, table.Schema{Required: required, Optional: optional, MaxRows: maxOtherRows})
}

func (s source) openSchema(file string, schema table.Schema) *table.Reader {
	return table.Open(filepath.Join(s.dir, file), s.log, schema)
}

// checkDir gives one fault, not one for each table, if there is no such folder.
func checkDir(dir string) error {
	if info, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) || err == nil && !info.IsDir() {
		return Faults{{File: dir, Cause: "no such folder"}}
	}
	return nil
}

func absent(path string) bool {
	_, err := os.Lstat(path)
	return errors.Is(err, fs.ErrNotExist)
}

// A studyReader holds what one table needs to know of the others.
type studyReader struct {
	source
	*study
	model  *dismod.Model
	tree   *tree
	priors *priorTable
	rates  rateTable[priors.Point]
	// rateLimits has the highest upper limit of each rate.
	rateLimits [numRates]float64
	// multipliersLost means that rows of mulcov.csv could not be read.
	multipliersLost bool
	multiplierLines []int
	dataLines       []int32
	doubts          doubts
}

// readStudy reads and checks a folder. Even with an error, the study holds the warnings.
func readStudy(dir string) (*study, error) {
	s := &study{spec: new(cascade.Spec), fit: defaultFitOptions()}
	if err := checkDir(dir); err != nil {
		return s, err
	}
	r := &studyReader{source: source{dir, new(table.Log)}, study: s, model: &s.spec.Model}
	r.readOptions()
	r.tree = readTree(r.source)
	r.readRootAndGoals()
	r.covariates = readCovariates(r.source, r.tree, covariateRules{r.fit.inherit, positive}, &r.doubts)
	r.priors = readPriors(r.source)
	r.readParentRates()
	r.readChildRates()
	data := r.openSchema(dataFile, dataSchema)
	studyLevel := r.readMultipliers(data)
	r.readData(data, studyLevel)
	r.readIntegrands()
	r.readSettings()
	r.checkAges()
	r.checkUse()
	r.doubts.flush(r.log)
	if r.log.Count() == 0 {
		r.addPlaces()
		r.checkPlan()
	}
	s.warnings = r.log.Warnings()
	return s, r.log.Err()
}

func (r *studyReader) readOptions() {
	r.fit.given = readOptions(r.openSchema(fitOptionFile, optionSchema), r.fit.options())
	r.fit.settle(fitOptionFile, r.log)
	r.fit.applyToModel(r.spec)
	r.fit.applyToCascade(r.spec)
	r.spec.Split = r.fit.split()
	r.predict = readPredictOptions(r.dir, r.log)
}

func (r *studyReader) optionFault(name, format string, args ...any) Fault {
	return r.fit.given.at(fitOptionFile, name, format, args...)
}

// readSettings reads the settings that differ by level or by place.
func (r *studyReader) readSettings() {
	if absent(filepath.Join(r.dir, settingsFile)) {
		return
	}
	columns := []string{"level", "node_name", "number_sample", "bound_random", "min_cv", "rate_name"}
	t := r.open(settingsFile, nil, columns...)
	for _, c := range t.Others() {
		t.Warn(c, "this column is not used (%s)", table.Suggest(c.Name(), columns))
	}
	level, node, draws := t.Column("level"), t.Column("node_name"), t.Column("number_sample")
	boundRandom, minCV, rate := t.Column("bound_random"), t.Column("min_cv"), t.Column("rate_name")
	for t.Next() {
		var o cascade.Override
		if !t.Empty(level) {
			o.Level = new(readLevel(t, level))
		}
		if _, isNode := r.tree.find(t.Text(node)); isNode || !t.Empty(node) {
			o.Node = r.tree.name(r.tree.read(t, node))
		}
		if o.Level != nil && o.Node != "" {
			t.Fault(node, "a row is for a level or for a node, not both")
		}
		if !t.Empty(draws) {
			o.Draws = readInt(t, draws, 1, maxDraws)
		}
		if !t.Empty(boundRandom) {
			o.BoundRandom = new(bound.read(t, boundRandom))
		}
		if !t.Empty(minCV) {
			o.MinCV = new(nonNegative.read(t, minCV))
		}
		if !t.Empty(rate) {
			o.Rates = []dismod.Rate{rateWords.read(t, rate)}
			if o.MinCV == nil {
				t.Fault(rate, "a rate goes with a min_cv, and the row has none")
			}
		}
		r.spec.Overrides = append(r.spec.Overrides, o)
	}
}
