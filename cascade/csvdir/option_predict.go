package csvdir

import (
	"cmp"
	"path/filepath"

	"github.com/epicascade/epicascade/internal/table"
)

// PredictOptions are the contents of option_predict.csv.
type PredictOptions struct {
	// Workers is the most threads to use; 0 means all cores.
	Workers int
	// Precision is the number of significant digits of a prediction.
	Precision int
	// Draws is the number of draws; 0 means those of the fit.
	Draws int
	// DescendantStdFactor widens the draws of a place that is predicted from an ancestor's fit.
	DescendantStdFactor float64
	// ZeroMeasValue leaves the measurement multipliers out, which gives each measure's reference definition.
	ZeroMeasValue bool
	// DB2CSV and Plot ask for tables and plots in each job's directory.
	DB2CSV, Plot bool
}

const maxDigits = 17 // all that a float64 has

func defaultPredictOptions() PredictOptions {
	return PredictOptions{Precision: 5, DescendantStdFactor: 1}
}

func (o *PredictOptions) options() []option {
	return []option{
		boolOption("db2csv", &o.DB2CSV),
		floatOption("descendant_std_factor", &o.DescendantStdFactor, positive),
		intOption("float_precision", &o.Precision, 1, maxDigits),
		workersOption(&o.Workers),
		intOption("number_sample_predict", &o.Draws, 1, maxDraws),
		boolOption("plot", &o.Plot),
		boolOption("zero_meas_value", &o.ZeroMeasValue),
	}
}

// readPredictOptions returns the defaults if the folder has no such file.
func readPredictOptions(dir string, log *table.Log) PredictOptions {
	o := defaultPredictOptions()
	if path := filepath.Join(dir, predictOptionFile); !absent(path) {
		readOptions(table.Open(path, log, optionSchema), o.options())
	}
	return o
}

// predictOptionRows returns the rows of option_predict_out.csv.
func (s *study) predictOptionRows() [][2]string {
	o := s.predict
	o.Draws = cmp.Or(o.Draws, s.fit.draws)
	return optionRows(o.options())
}
