package main

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	st "github.com/epicascade/epicascade/internal/studytest"
)

func writeExample(t *testing.T) string {
	dir := filepath.Join(t.TempDir(), "my study")
	wantRun(t, []string{"example", dir}, 0, "Wrote the example")
	return dir
}

func TestCheckCommand(t *testing.T) {
	dir := writeExample(t)
	wantRun(t, []string{"example", dir}, 1, "is not empty")
	wantRun(t, []string{"check", dir, "--strict"}, 0, "Warnings: 0. Places: 13. Data rows: 224. Fits to run: 27.")

	st.Append(t, dir, "data_in.csv",
		"224,prevalence,Port,male,60,65,2010,2011,gaussian,1500,100,1", "225,Tincidence,Port,male,60,65,2010,2011,gaussian,0.01,0.001,1")
	before := st.Files(t, dir)
	wantRun(t, []string{"check", dir}, 0, `warning: data_in.csv:226: meas_value "1500": this is a share of people`,
		"new cases per person-year without the condition", "new cases per person-year of the whole population")
	wantRun(t, []string{"check", dir, "--strict"}, 1, "--strict")
	if len(st.Files(t, dir)) != len(before) {
		t.Error("check wrote files")
	}

	st.Append(t, dir, "fit_goal.csv", "Prt")
	st.Append(t, dir, "option_fit.csv", "ode_stepsize,1")
	wantRun(t, []string{"check", dir}, 1, `fit_goal.csv:2: node_name "Prt"`, `"Port"?`, `"ode_step_size"?`, "warning: data_in.csv:226")
}

// medianError compares each place's own fit with the truth.
func medianError(t *testing.T, dir string) float64 {
	fits, truths := st.Rows(t, dir, "fit_predict.csv"), st.Rows(t, dir, "tru_predict.csv")
	var errors []float64
	for i, row := range fits {
		fit, _ := strconv.ParseFloat(row["avg_integrand"], 64)
		truth, _ := strconv.ParseFloat(truths[i]["avg_integrand"], 64)
		if truth > 0 && row["fit_node_name"] == row["node_name"] {
			errors = append(errors, math.Abs(fit/truth-1))
		}
	}
	slices.Sort(errors)
	t.Logf("median error %.4f in %d rows", errors[len(errors)/2], len(errors))
	return errors[len(errors)/2]
}

func TestSimulatedStudyIsRecovered(t *testing.T) {
	truth, dir := filepath.Join(writeExample(t), "simulation"), filepath.Join(t.TempDir(), "fit")
	// The example's own studies are few and noisy. Here each district and sex has a good study of each measure.
	rows := []string{"simulate_id,integrand_name,node_name,sex,age_lower,age_upper,time_lower,time_upper,meas_std_cv,meas_std_min"}
	for _, node := range st.Rows(t, truth, "node.csv")[4:] {
		for i := range 2 * 3 * 6 {
			sex, measure := []string{"female", "male"}[i%2], []string{"Sincidence", "prevalence", "mtexcess"}[i/2%3]
			age, year := 19*(i/6), 2000+(7*len(rows))%20
			rows = append(rows, fmt.Sprintf("%d,%s,%s,%s,%d,%d,%d,%d,0.05,1e-7", len(rows)-1, measure, node["node_name"], sex, age, age+5, year, year+1))
		}
	}
	st.Must(t, os.Remove(filepath.Join(truth, "simulate.csv")))
	st.Append(t, truth, "simulate.csv", rows...)

	wantRun(t, []string{"simulate", truth, "--fit-dir", dir}, 0, "Drew 324 rows", "ready to fit")
	wantRun(t, []string{"fit", dir, "--no-predict"}, 0)
	wantRun(t, []string{"predict", dir, "--sim-dir", truth}, 0)
	if e := medianError(t, dir); e > 0.05 {
		t.Errorf("the median error is %v", e)
	}
}

func TestExampleIsFitted(t *testing.T) {
	dir := writeExample(t)
	wantRun(t, []string{"fit", dir, "--no-predict"}, 0)
	wantRun(t, []string{"predict", dir, "--sim-dir", filepath.Join(dir, "simulation")}, 0)
	if e := medianError(t, dir); e > 0.15 { // the noise of one row
		t.Errorf("the median error is %v", e)
	}
}
