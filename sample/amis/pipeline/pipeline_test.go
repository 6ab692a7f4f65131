package pipeline

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/samber/lo"
	"gonum.org/v1/gonum/floats"

	"github.com/epicascade/epicascade/internal/lockfile"
	"github.com/epicascade/epicascade/sample/amis/trachoma"
)

const smallParams = `data_file: data.csv
resample_path: out
nsamples_map: 200
nsamples: 30
delta: 5
T: 2
target_ess: 12
nsamples_resample: 20
python: /usr/bin/python3
project_to: 2024
beta_prior: [0.05, 0.12]
group_by: Scenario
prevalence_cuts: [60]
`

// In the first job, the first district reaches the target, the second is too
// high for this prior but for its tail, and the third is out of reach.
const smallData = `IUCodes,Logit,Sds,start_MDA,last_MDA,Scenario
A,-1.7,0.3,0,0,1
B,-0.3,0.12,0,0,1
C,0.35,0.001,0,0,1
=D/1 é,-3,0.5,2015,2017,2
E,1,0.2,0,0,1
`

// study writes files, the small study unless they replace it, and returns the parameter file.
func study(t *testing.T, files map[string]string) string {
	dir := t.TempDir()
	for name, text := range lo.Assign(map[string]string{"params.yaml": smallParams, "data.csv": smallData}, files) {
		lo.Must0(os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o777))
		lo.Must0(os.WriteFile(filepath.Join(dir, name), []byte(text), 0o666))
	}
	return filepath.Join(dir, "params.yaml")
}

func run(t *testing.T, params string, o Options) *Pipeline {
	t.Helper()
	p, err := Open(params)
	if err == nil {
		err = p.Run(t.Context(), o)
	}
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func edit(path, from, to string) {
	lo.Must0(os.WriteFile(path, []byte(strings.Replace(string(lo.Must(os.ReadFile(path))), from, to, 1)), 0o666))
}

// contents returns the results in a folder, by name.
func contents(p *Pipeline) map[string]string {
	files, dir := map[string]string{}, os.DirFS(p.Dir())
	lo.Must0(fs.WalkDir(dir, ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && !strings.HasPrefix(path, privateDir) {
			files[path] = string(lo.Must(fs.ReadFile(dir, path)))
		}
		return err
	}))
	return files
}

func cells(text string) [][]string {
	return lo.Map(strings.Split(strings.TrimSpace(text), "\n"), func(line string, _ int) []string { return strings.Split(strings.TrimSpace(line), ",") })
}

func number(text string) float64 { return lo.Must(strconv.ParseFloat(text, 64)) }

func column(rows [][]string, c int) []float64 {
	return lo.Map(rows[1:], func(row []string, _ int) float64 { return number(row[c]) })
}

func TestOutputs(t *testing.T) {
	p := run(t, study(t, nil), Options{})
	files := contents(p)
	statuses := lo.Map(lo.Must(p.Outcomes()), func(o Outcome, _ int) Status { return o.Status })
	if !slices.Equal(statuses, []Status{Reached, Short, NoFit, Reached, Excluded}) {
		t.Fatalf("statuses %v\n%s", statuses, files[statusTable])
	}
	for file, want := range map[string]string{
		shortList:                                     "B\nC\n",
		statusTable:                                   "72.9% is not below 60%",
		"prevalence_maps/map_job2.csv":                `"'=D/1 é" `,
		"mda_files/InputMDA_A.csv":                    mdaHeader + "\n2014,2019,0,0\n",
		"model_input/InputBet_A.csv":                  "randomgen,bet\n",
		"model_output/InfectFilePath_A.csv":           "Random Generator,bet,02-2014,04-2014,",
		"projections/none/OutputPrev_A.csv":           "10-2024,12-2024\n",
		"sampled_parameters/params_and_weights_2.csv": "seeds,beta,sim_prev,'=D/1 é\n1,",
		"ess_not_reached/sampled_parameters/params_and_weights_1.csv": "seeds,beta,sim_prev,A,B,C\n1,",
		"ess_not_reached/projections/annual/OutputPrev_B.csv":         "bet,02-2020,",
		resultPlot: "PNG",
	} {
		if !strings.Contains(files[file], want) {
			t.Errorf("%s lacks %q; it has %.200q", file, want, files[file])
		}
	}

	// Draws follow the weights, and each is resimulated to the prevalence that was fitted.
	pool := cells(files["ess_not_reached/sampled_parameters/params_and_weights_1.csv"])
	history, future := cells(files["model_output/OutputPrev_A.csv"]), cells(files["projections/annual/OutputPrev_A.csv"])
	counts := lo.CountValues(column(history, 0))
	for j, weight := range column(pool, 3) {
		if math.Abs(float64(counts[float64(j+1)])-20*weight) >= 1 {
			t.Errorf("seed %d has weight %g, and was drawn %d times of 20", j+1, weight, counts[float64(j+1)])
		}
	}
	for i, row := range history[1:] {
		fitted := pool[int(number(row[0]))]
		if row[1] != fitted[1] || math.Abs(100*number(row[len(row)-1])-number(fitted[2])) > 1e-4 {
			t.Errorf("draw %v ends at %s, but was fitted as %v", row[:2], row[len(row)-1], fitted[:3])
		}
		var unbroken []float64
		lo.Must0(lo.Must(trachoma.New(number(row[1]), uint64(number(row[0])), 2014)).Run(2024, trachoma.Annual(2020, 2024), func(s trachoma.Survey) {
			unbroken = append(unbroken, s.Disease)
		}))
		written := lo.Map(slices.Concat(row[2:], future[i+1][2:]), func(cell string, _ int) float64 { return number(cell) })
		if !floats.EqualApprox(written, unbroken, 1e-6) {
			t.Errorf("draw %v differs from one unbroken run", row[:2])
		}
	}

	// Each distinct draw has one state.
	draws := append(column(history, 0), column(cells(files["ess_not_reached/model_input/InputBet_B.csv"]), 0)...)
	var saved []float64
	for population, err := range States(filepath.Join(p.Dir(), statesDir, "states_job1.bin")) {
		saved = append(saved, float64(lo.Must(population, err).Seed()))
	}
	if !slices.Equal(saved, lo.Uniq(draws)) {
		t.Errorf("states of seeds %v for draws of %v", saved, draws)
	}

	tidy := cells(files[resultTable])
	row, _ := lo.Find(tidy, func(row []string) bool { return slices.Equal(row[:3], []string{"A", "annual", "2020"}) })
	disease := slices.Sorted(slices.Values(column(future, 7)))
	want := []float64{floats.Sum(disease) / 20, disease[9], disease[0], disease[19], float64(lo.CountBy(disease, func(x float64) bool { return x < 0.05 })) / 20}
	if got := lo.Map(row[3:8], func(cell string, _ int) float64 { return number(cell) }); len(tidy) != 1+3*2*6 || !floats.EqualApprox(got, want, 1e-6) {
		t.Errorf("%d rows, with %v; want %v", len(tidy), row, want)
	}
}

func TestSameFilesHoweverTheWorkIsDivided(t *testing.T) {
	want := contents(run(t, study(t, nil), Options{Workers: 1}))
	same := func(how string, p *Pipeline) {
		t.Helper()
		if got := contents(p); !maps.Equal(got, want) {
			t.Errorf("%s: these differ: %v", how, lo.Filter(lo.UniqKeys(got, want), func(file string, _ int) bool { return got[file] != want[file] }))
		}
	}

	params := study(t, nil)
	for stage := Group; stage <= Project; stage++ {
		ctx, cancel := context.WithCancel(t.Context())
		err := lo.Must(Open(params)).Run(ctx, Options{Workers: 1, Progress: func(s Stage, done, _ int) {
			if s >= stage && done == 1 {
				cancel()
			}
		}})
		if cancel(); !errors.Is(err, context.Canceled) {
			t.Fatalf("stage %v: got %v", stage, err)
		}
		run(t, params, Options{Through: stage, Jobs: []int{2}, Workers: 5})
	}
	p := run(t, params, Options{Workers: 3})
	same("interrupted", p)

	lo.Must0(os.RemoveAll(filepath.Join(p.Dir(), drawsDir)))
	lo.Must0(os.WriteFile(filepath.Join(p.Dir(), statesDir, "states_job2.bin"), nil, 0o666))
	lo.Must0(os.WriteFile(filepath.Join(p.Dir(), jobsDir, "2", "pool"), []byte("amis pool 1\nxxxxxx"), 0o666))
	same("after losing files", run(t, params, Options{}))

	params = study(t, nil)
	edit(params, "T: 2", "T: 1")
	run(t, params, Options{})
	edit(params, "T: 1", "T: 2")
	same("with T raised", run(t, params, Options{}))
}

func TestFinishedWorkIsKeptAndGuarded(t *testing.T) {
	params := study(t, nil)
	p := run(t, params, Options{})
	history := filepath.Join(p.Dir(), outputDir, "OutputPrev_A.csv")
	before := lo.Must(os.Stat(history))
	edit(params, "project_to: 2024", "schedules: [{name: ../late, first_mda: 2029, coverage: 0.5}]")
	if files := contents(run(t, params, Options{})); !strings.Contains(files[resultTable], "A,../late,2030,") || !os.SameFile(before, lo.Must(os.Stat(history))) {
		t.Error("a new schedule should be projected, and nothing else be done")
	}

	refused := func(params, want string, o Options) {
		t.Helper()
		if err := lo.Must(Open(params)).Run(t.Context(), o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	refused(params, "no job 3", Options{Jobs: []int{3}})
	lo.Must0(os.WriteFile(filepath.Join(p.Dir(), drawsDir, "InputBet_A.csv"), []byte("randomgen,bet\n7,0.1\n8,oops\n"), 0o666))
	refused(params, `InputBet_A.csv:3: bet "oops"`, Options{})
	edit(filepath.Join(p.Dir(), drawsDir, "InputBet_A.csv"), "oops", "0.125")
	if rows := cells(contents(run(t, params, Options{}))["model_output/OutputPrev_A.csv"]); !slices.Equal(column(rows, 1), []float64{0.1, 0.125}) {
		t.Error("a user's own draws were not simulated")
	}

	release := lo.Must(lockfile.Acquire(filepath.Join(p.Dir(), jobsDir, "1", "lock")))
	refused(params, "another run", Options{Jobs: []int{1}})
	refused(params, "another run", Options{Overwrite: true})
	release()
	edit(params, "T: 2", "T: 1\nseed: 2")
	edit(filepath.Join(filepath.Dir(params), "data.csv"), "-1.7", "-1.6")
	refused(params, "different T, data_file, seed;", Options{})
	lo.Must0(os.WriteFile(filepath.Join(p.Dir(), "notes.txt"), []byte("mine"), 0o666))
	if files := contents(run(t, params, Options{Overwrite: true, Through: Group})); len(files) != 2 || files["notes.txt"] != "mine" {
		t.Errorf("after overwriting: %v", lo.Keys(files))
	}

	refused(study(t, map[string]string{"out/model_output/theirs.csv": "x"}), "model_output from another program", Options{})
	inside := study(t, map[string]string{"out/mda_files/data.csv": smallData})
	edit(inside, "data.csv", "out/mda_files/data.csv")
	refused(inside, "in the place of the output", Options{Overwrite: true})
}

func TestNothingToProject(t *testing.T) {
	p := run(t, study(t, map[string]string{"data.csv": "IUCodes,Logit,Sds,start_MDA,last_MDA,Scenario\nE,1,0.2,0,0,1\n"}), Options{})
	if files := contents(p); len(cells(files[resultTable])) != 1 || !strings.Contains(files[statusTable], "E,excluded") {
		t.Error(files[resultTable], files[statusTable])
	}
}
