package atfile

import (
	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/sqlite"
)

func setTable(name, set, member string, p *place, values ...sqlite.Column) sqlite.Table {
	return sqlite.Table{Name: name, Columns: append(columns{sqlite.Int(set, &p.set), sqlite.Int(member, &p.member)}, values...)}
}

func sampleTable(p *place, x *float64) sqlite.Table {
	return setTable("sample", "sample_index", "var_id", p, sqlite.Real("var_value", x))
}

func dataSimTable(p *place, x *float64) sqlite.Table {
	return setTable("data_sim", "simulate_index", "data_subset_id", p, sqlite.Real("data_sim_value", x).OrNull())
}

func priorSimTable(p *place, means *dismod.PerPrior) sqlite.Table {
	return setTable("prior_sim", "simulate_index", "var_id", p, perPrior("prior_sim_", means)...)
}

func predictTable(p *place, x *float64) sqlite.Table {
	table := setTable("predict", "sample_index", "avgint_id", p, sqlite.Real("avg_integrand", x).OrNull())
	table.Columns[0] = table.Columns[0].OrNull()
	return table
}

// WriteSamples writes sample.
func (f *File) WriteSamples(points [][]float64) error {
	var p place
	var x float64
	return sampleTable(&p, &x).Write(f.Conn, len(points)*f.size(), func(row int) {
		p.at(row, f.size())
		x = points[p.set][p.member]
	})
}

// ReadSamples reads sample.
func (f *File) ReadSamples() ([][]float64, error) {
	var p place
	var x float64
	points, err := readPoints(f, sampleTable(&p, &x), &x, &p)
	if err != nil {
		return nil, err
	}
	return points, checkFinite("sample", points)
}

// WriteSimulations writes data_sim and prior_sim.
func (f *File) WriteSimulations(sets []dismod.Simulation) error {
	var p place
	var x float64
	rows := len(f.Problem.Subset())
	err := dataSimTable(&p, &x).Write(f.Conn, len(sets)*rows, func(row int) {
		p.at(row, rows)
		x = sets[p.set].Data[p.member]
	})
	if err != nil {
		return err
	}
	var means dismod.PerPrior
	return priorSimTable(&p, &means).Write(f.Conn, len(sets)*f.size(), func(row int) {
		p.at(row, f.size())
		means = sets[p.set].Priors[p.member]
	})
}

// ReadSimulations reads data_sim and prior_sim.
func (f *File) ReadSimulations() ([]dismod.Simulation, error) {
	var p place
	var x float64
	size := len(f.Problem.Subset())
	data, rows, err := readSets(f.Conn, dataSimTable(&p, &x), size, &x, &p)
	if err != nil {
		return nil, err
	}
	var means dismod.PerPrior
	priors, err := readPoints(f, priorSimTable(&p, &means), &means, &p)
	if err != nil {
		return nil, err
	}
	if rows != len(priors)*size {
		return nil, sqlite.Errorf("data_sim", null, "it has %d rows, and prior_sim and data_subset call for %d sets of %d",
			rows, len(priors), size)
	}
	sets := make([]dismod.Simulation, len(priors))
	for k := range sets {
		if sets[k].Priors = priors[k]; size > 0 {
			sets[k].Data = data[k]
		}
	}
	return sets, nil
}

// WritePredictions writes predict: for each point, a value for each of avgintIDs.
func (f *File) WritePredictions(avgintIDs []int, values [][]float64, areSamples bool) error {
	var p place
	var x float64
	return predictTable(&p, &x).Write(f.Conn, len(values)*len(avgintIDs), func(row int) {
		p.at(row, len(avgintIDs))
		x = values[p.set][p.member]
		if p.member = avgintIDs[p.member]; !areSamples {
			p.set = null
		}
	})
}
