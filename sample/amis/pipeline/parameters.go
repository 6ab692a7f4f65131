package pipeline

import (
	"math"
	"os"
	"path/filepath"

	"github.com/epicascade/epicascade/internal/table"
	"github.com/epicascade/epicascade/sample/amis/trachoma"
)

// The years that input may name. Their span fits the model's.
const (
	firstYear = 1900
	lastYear  = firstYear + trachoma.MaxYears - 2
)

// settings decide the fit. The manifest holds them under their keys in the parameter file.
type settings struct {
	Seed          int        `json:"seed"`
	MapSamples    int        `json:"nsamples_map"`
	BatchSize     int        `json:"nsamples"`
	Delta         float64    `json:"delta"`
	MaxIterations int        `json:"T"`
	TargetESS     float64    `json:"target_ess"`
	Draws         int        `json:"nsamples_resample"`
	Prior         [2]float64 `json:"beta_prior"`
	Cuts          []float64  `json:"prevalence_cuts"`
	GroupBy       []string   `json:"group_by"` // nil for Scenario, if the data have it
	StartYear     int        `json:"start_year"`
	EndYear       int        `json:"end_year"`
}

// parameters are the contents of a parameter file.
type parameters struct {
	settings
	dataFile, out string
	schedules     []schedule
	inputs        []string // every file read
}

// readParameters returns nil if the file is too broken to say where the data are.
func readParameters(path string, log *table.Log) *parameters {
	file := filepath.Base(path)
	text, err := table.ReadFile(path)
	if err != nil {
		log.Fault(table.Fault{File: path, Cause: err.Error()})
		return nil
	}
	root := parseYAML(file, text, log)
	if log.Count() > 0 {
		return nil
	}
	keys := root.fields(
		[]string{"data_file", "resample_path", "nsamples_map", "nsamples", "delta", "T", "target_ess", "nsamples_resample"},
		[]string{"python", "seed", "beta_prior", "prevalence_cuts", "group_by", "start_year", "end_year", "project_to", "schedules"})
	keys["python"].text()
	p := &parameters{settings: readSettings(keys)}

	data := keys["data_file"].text()
	resolve := resolver(filepath.Dir(path), data, keys["data_file"])
	p.dataFile, p.out = resolve(data), resolve(keys["resample_path"].text())
	if info, err := os.Stat(p.out); err == nil && !info.IsDir() {
		keys["resample_path"].fault("this is a file, not a folder")
	}
	p.inputs = []string{path, p.dataFile}
	p.readSchedules(keys["schedules"], keys["project_to"], resolve)
	if data == "" {
		return nil
	}
	if _, err := os.Stat(p.dataFile); err != nil {
		keys["data_file"].fault("%v", err)
		return nil
	}
	return p
}

func readSettings(keys map[string]value) settings {
	s := settings{
		Seed:          keys["seed"].whole(1, 0, math.MaxInt>>10),
		MapSamples:    keys["nsamples_map"].whole(3000, 1, 1_000_000),
		BatchSize:     keys["nsamples"].whole(100, 1, 1_000_000),
		Delta:         keys["delta"].positive(5, 100),
		MaxIterations: keys["T"].whole(100, 1, 100_000),
		TargetESS:     keys["target_ess"].positive(1, 1e12),
		Draws:         keys["nsamples_resample"].whole(200, 1, 1_000_000),
		EndYear:       keys["end_year"].whole(2019, firstYear, lastYear-20),
		Prior:         [2]float64{0.05, 0.175},
		Cuts:          []float64{10, 20, 30, 40, 50, 60},
	}
	s.StartYear = keys["start_year"].whole(0, firstYear, s.EndYear)
	if s.Delta < 0.5 {
		keys["delta"].warn("delta is in percentage points, and one child is about 0.3 of them")
	}
	if most := s.MaxIterations * s.BatchSize; s.TargetESS > float64(most) {
		keys["target_ess"].warn("no district can reach this with T times nsamples = %d simulations", most)
	}
	if prior := keys["beta_prior"]; prior.node != nil {
		if ends := prior.list(); len(ends) == 2 {
			s.Prior = [2]float64{ends[0].within(0, 0, trachoma.MaxBeta), ends[1].within(trachoma.MaxBeta, 0, trachoma.MaxBeta)}
		}
		if len(prior.list()) != 2 || s.Prior[0] >= s.Prior[1] {
			prior.fault("expected a lower and a higher limit, as in [0.05, 0.175]")
		}
	}
	if cuts := keys["prevalence_cuts"]; cuts.node != nil {
		s.Cuts = nil
		for i, item := range cuts.list() {
			cut := item.positive(math.NaN(), 100)
			if i > 0 && cut <= s.Cuts[i-1] {
				item.fault("the cuts must rise")
			}
			s.Cuts = append(s.Cuts, cut)
		}
		if len(s.Cuts) == 0 {
			cuts.fault("expected at least one cut; [100] puts all districts on one level")
		} else if s.Cuts[len(s.Cuts)-1] <= 1 {
			cuts.warn("the cuts are in percent, and districts beyond the last are not fitted")
		}
	}
	if by := keys["group_by"]; by.node != nil {
		s.GroupBy = []string{}
		for _, item := range by.list() {
			s.GroupBy = append(s.GroupBy, item.text())
		}
	}
	return s
}

// resolver returns the function that places relative paths: beside the parameter
// file, or in the working directory if only that has the data file.
func resolver(dir, data string, key value) func(string) string {
	if data != "" && !filepath.IsAbs(data) {
		beside, errBeside := os.Stat(filepath.Join(dir, data))
		here, errHere := os.Stat(data)
		if errHere == nil && errBeside != nil {
			dir = "."
		} else if errHere == nil && !os.SameFile(beside, here) {
			key.warn("reading the file beside the parameter file, not the one in the working directory")
		}
	}
	return func(path string) string {
		if filepath.IsAbs(path) {
			return path
		}
		return filepath.Join(dir, path)
	}
}
