package csvdir

import (
	"bytes"
	"context"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/atomicfile"
	"github.com/epicascade/epicascade/internal/table"
)

// SimulateOptions say what [Simulate] does beyond writing the data. The zero value does no more.
type SimulateOptions struct {
	// FitDir, if not empty, becomes a folder that is ready to fit: the places, the covariates and the data, and broad
	// priors on the true grids. Priors and options that are already there are kept.
	FitDir string
	// Overwrite allows FitDir's places, covariates and data to be replaced by different ones.
	Overwrite bool
	// Progress is called after each row, unless the folder's option trace is false.
	Progress func(done, total int)
}

// A Simulation reports on a call of [Simulate].
type Simulation struct {
	// Rows counts the data, and Seed is the one that was used.
	Rows     int
	Seed     uint64
	Warnings []Fault
}

// Simulate draws data from the true rates that a folder describes, and writes data_sim.csv, random_effect.csv and
// option_sim_out.csv there. If the files are at fault, the error is [Faults] and nothing is written.
func Simulate(ctx context.Context, dir string, opts SimulateOptions) (Simulation, error) {
	if err := checkDir(dir); err != nil {
		return Simulation{}, err
	}
	src := source{dir, new(table.Log)}
	w := readWorld(src)
	if !w.options.newEffects {
		w.readEffects(src)
	}
	rows := w.readRows(src, opts.FitDir != "")
	if w.options.seed == 0 {
		w.options.seed = uint64(time.Now().Unix())
	}
	result := Simulation{Rows: len(rows), Seed: w.options.seed, Warnings: src.log.Warnings()}
	if err := src.log.Err(); err != nil {
		return result, err
	}
	if w.options.newEffects {
		w.drawEffects()
	}
	if err := w.drawData(ctx, rows, src.log, opts.Progress); err != nil {
		return result, err
	}
	files := w.outputs(dir, rows)
	if opts.FitDir != "" {
		more, err := w.fitFolder(dir, rows, opts)
		if err != nil {
			return result, err
		}
		files = append(files, more...)
	}
	for _, f := range files {
		if err := atomicfile.WriteBytes(f.path, f.data); err != nil {
			return result, err
		}
	}
	return result, nil
}

// A simRow is a row of simulate.csv and what is drawn for it.
type simRow struct {
	dismod.Row
	id, line, node   int
	sex              sexIndex
	cv, minStd       float64
	mean, std, value float64
}

func (w *truth) readRows(src source, forFit bool) (rows []simRow) {
	t := src.openSchema(simRowFile, table.Schema{
		Required: slices.Concat([]string{"simulate_id", "meas_std_cv", "meas_std_min"}, rowColumnNames), MaxRows: maxDataRows,
	})
	reader, cv, minStd := newRowReader(t, w.tree, "simulate_id"), t.Column("meas_std_cv"), t.Column("meas_std_min")
	for t.Next() {
		row := simRow{line: t.Line()}
		row.Row, row.node, row.sex = reader.read()
		row.id, row.cv, row.minStd = len(rows), nonNegative.read(t, cv), nonNegative.read(t, minStd)
		if step := w.options.stepSize; (1+panels(row.Age, step))*(1+panels(row.Time, step)) > maxSimulatePoints {
			t.Fault(table.Column{}, "at integrand_step_size %v, averaging this row takes more than the limit of %d points", step, maxSimulatePoints)
		}
		if forFit && row.cv == 0 && row.minStd == 0 {
			t.Fault(minStd, "data without noise cannot be fitted; make this or meas_std_cv positive")
		}
		rows = append(rows, row)
	}
	return rows
}

// Effects and noise have streams of their own, so that a run with the effects read back gives the same data.
const (
	effectStream = iota
	noiseStream
)

// drawEffects gives each family of siblings effects that sum to zero and have the standard deviation asked for. An
// only child has none. They are rounded as they will be written, which makes the file the exact truth.
func (w *truth) drawEffects() {
	rng := rand.New(rand.NewPCG(w.options.seed, effectStream))
	families := make([][]int, len(w.tree.parents))
	for node, parent := range w.tree.parents {
		if parent >= 0 {
			families[parent] = append(families[parent], node)
		}
	}
	for _, family := range families {
		draws := make([]float64, len(family))
		k := float64(len(family))
		for rate, std := range w.options.effectStd {
			for sex := female; sex < both && k > 1 && std > 0; sex++ {
				if sex == female || w.options.effectsBySex {
					for i := range draws {
						draws[i] = std * math.Sqrt(k/(k-1)) * rng.NormFloat64()
					}
				}
				mean := stat.Mean(draws, nil)
				for i, node := range family {
					w.effects[node][sex][rate] = round(draws[i]-mean, w.options.precision)
				}
			}
		}
	}
}

func round(x float64, digits int) float64 {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(x, 'g', digits, 64), 64)
	return rounded
}

func (w *truth) drawData(ctx context.Context, rows []simRow, log *table.Log, progress func(done, total int)) error {
	rng := rand.New(rand.NewPCG(w.options.seed, noiseStream))
	var p *truePlace
	for i := range rows {
		if err := ctx.Err(); err != nil {
			return err
		}
		row := &rows[i]
		if i == 0 || row.node != rows[i-1].node || row.sex != rows[i-1].sex {
			p = w.place(row.node, row.sex)
		}
		var err error
		row.mean, err = p.average(row.Row)
		row.std = max(row.minStd, row.cv*row.mean)
		row.value = max(0, row.mean+row.std*rng.NormFloat64())
		if err == nil && row.value-row.value+row.std-row.std != 0 {
			err = errOverflow
		}
		if err != nil { // the rows after it would most likely fail as well, and as slowly
			log.Fault(Fault{File: simRowFile, Line: row.line, Cause: err.Error()})
			return log.Err()
		}
		for _, column := range p.columns {
			row.Covariates = append(row.Covariates, column.At(row.Age.Mid(), row.Time.Mid()))
		}
		if progress != nil && w.options.trace {
			progress(i+1, len(rows))
		}
	}
	return nil
}

// A textFile is yet to be written.
type textFile struct {
	path string
	data []byte
}

func newTable(dir, name string, header []string, fill func(*table.Writer)) textFile {
	var text bytes.Buffer
	out := table.NewWriter(&text, header...)
	fill(out)
	_ = out.Flush() // a buffer cannot fail
	return textFile{filepath.Join(dir, name), text.Bytes()}
}

func newOptionTable(dir, name string, rows [][2]string) textFile {
	return newTable(dir, name, optionSchema.Required, func(out *table.Writer) {
		for _, row := range rows {
			out.Text(row[:]...).EndRow()
		}
	})
}

func (w *truth) outputs(dir string, rows []simRow) []textFile {
	digits := w.options.precision
	header := slices.Concat(w.covariates.names, []string{"simulate_id", "meas_mean", "meas_std", "meas_value"})
	files := []textFile{
		newOptionTable(dir, simOptionOutFile, optionRows(w.options.options())),
		newTable(dir, simDataFile, header, func(out *table.Writer) {
			for _, row := range rows {
				out.Float(row.Covariates...).Int(row.id).Rounded(digits, row.mean, row.std, row.value).EndRow()
			}
		}),
	}
	if !w.options.newEffects {
		return files
	}
	return append(files, newTable(dir, effectFile, []string{"node_name", "sex", "rate_name", "random_effect"}, func(out *table.Writer) {
		for node, name := range w.tree.names {
			for sex, effects := range w.effects[node] {
				for rate, u := range effects {
					if w.rates[rate] != nil {
						out.Text(name, sexWords.names[sex], rateWords.names[rate]).Rounded(digits, u).EndRow()
					}
				}
			}
		}
	}))
}
