package csvdir_test

import (
	"errors"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/epicascade/epicascade/cascade/csvdir"
	st "github.com/epicascade/epicascade/internal/studytest"
)

func blockOf(row map[string]string) string {
	return row["node_name"] + "." + row["sex"] + "<" + row["fit_node_name"] + "." + row["fit_sex"]
}

// blocksOf lists a table's blocks, each as "job<the job whose fit it is from".
func blocksOf(t *testing.T, dir, name string) string {
	t.Helper()
	var blocks []string
	for _, row := range st.Rows(t, dir, name) {
		blocks = append(blocks, blockOf(row))
	}
	return strings.Join(slices.Compact(blocks), " ")
}

func cellNumber(t *testing.T, row map[string]string, column string) float64 {
	t.Helper()
	x, err := strconv.ParseFloat(row[column], 64)
	st.Must(t, err)
	return x
}

// wantTrueRates compares the leaves' own fits with the truth.
func wantTrueRates(t *testing.T, dir string) {
	t.Helper()
	checked := 0
	for _, row := range st.Rows(t, dir, "fit_predict.csv") {
		want, ok := map[string]float64{"fjord": 0.01, "coast": 0.02}[row["fit_node_name"]]
		if !ok {
			continue
		}
		if checked++; row["integrand_name"] == "prevalence" {
			want = -math.Expm1(-want * cellNumber(t, row, "age"))
		}
		if got := cellNumber(t, row, "avg_integrand"); math.Abs(got-want) > 0.02*want {
			t.Errorf("%v, want %v", row, want)
		}
	}
	if checked != 2*2*12 {
		t.Errorf("the leaves' own fits have %d rows", checked)
	}
}

func TestTablesHoldTheTruthInOrder(t *testing.T) {
	dir := seededTree(t)
	runFolder(t, dir, csvdir.Options{NoDatabases: true})
	wantTrueRates(t, dir)
	want := strings.NewReplacer("F", ".female", "M", ".male", "B", ".both", "\n\t\t", " ").Replace(
		`worldB<worldB worldF<worldB worldF<worldF worldM<worldB worldM<worldM
		northF<worldF northF<northF southF<worldF southF<southF northM<worldM northM<northM southM<worldM southM<southM
		fjordF<northF fjordF<fjordF tundraF<northF coastF<southF coastF<coastF
		fjordM<northM fjordM<fjordM tundraM<northM coastM<southM coastM<coastM`)
	for _, name := range []string{"fit_predict.csv", "sam_predict.csv"} {
		if got := blocksOf(t, dir, name); got != want {
			t.Errorf("%s has the blocks\n%s, want\n%s", name, got, want)
		}
	}
	const fourthRow = "\r\n3,0,0.0,2000.0,south,world,male,prevalence,male,1.0,2.0\r\n"
	if !strings.Contains(st.Files(t, dir)["fit_predict.csv"], fourthRow) {
		t.Errorf("fit_predict.csv lacks %q", fourthRow)
	}

	// Within one draw, prevalence follows from the incidence in the row before it.
	draws := st.Rows(t, dir, "sam_predict.csv")
	for i, row := range draws {
		if row["avgint_id"] != strconv.Itoa(i%12) || row["sample_index"] != strconv.Itoa(i/12%20) {
			t.Fatalf("row %d is %v", i, row)
		}
		if i%2 == 1 {
			want := -math.Expm1(-cellNumber(t, draws[i-1], "avg_integrand") * cellNumber(t, row, "age"))
			if math.Abs(cellNumber(t, row, "avg_integrand")-want) > 1e-4*want {
				t.Fatalf("row %d is %v, want %v", i, row, want)
			}
		}
	}
}

func TestPredictFromAStartJobInAMovedFolder(t *testing.T) {
	study, moved := seededTree(t), filepath.Join(t.TempDir(), "moved")
	st.Must(t, os.Rename(unbrokenRun(t, study), moved))
	st.Must(t, os.RemoveAll(study))
	whole := st.Files(t, moved)["sam_predict.csv"]

	_, err := csvdir.Predict(t.Context(), moved, csvdir.Request{StartJob: "world.male", MaxJobDepth: new(1)}, csvdir.Options{})
	st.Must(t, err)
	const want = "world.male<world.both world.male<world.male north.male<world.male north.male<north.male " +
		"south.male<world.male south.male<south.male"
	if got := blocksOf(t, moved, "predict/sam_world.male.csv"); got != want {
		t.Errorf("the blocks are %s", got)
	}
	files := st.Files(t, moved)
	for line := range strings.Lines(files["predict/sam_world.male.csv"]) {
		if !strings.Contains(whole, line) {
			t.Fatalf("the whole table lacks %q", line)
		}
	}
	if files["sam_predict.csv"] != whole {
		t.Error("the whole table changed")
	}
	_, err = csvdir.Predict(t.Context(), moved, csvdir.Request{StartJob: "nort.male"}, csvdir.Options{})
	if err == nil || !strings.Contains(err.Error(), `did you mean "north.male"`) {
		t.Errorf("a misspelt job got %v", err)
	}
}

// C12: with one sex there is no refit to count.
func TestJobDepthUnderOneSex(t *testing.T) {
	dir := seededTree(t, "root_node_sex,female")
	runFolder(t, dir, csvdir.Options{NoPredict: true, NoDatabases: true})
	_, err := csvdir.Predict(t.Context(), dir, csvdir.Request{MaxJobDepth: new(1)}, csvdir.Options{})
	st.Must(t, err)
	const want = "world<world north<world north<north south<world south<south"
	if got := strings.ReplaceAll(blocksOf(t, dir, "fit_predict.csv"), ".female", ""); got != want {
		t.Errorf("the blocks are %s", got)
	}
}

func TestUnfittedLeavesArePredicted(t *testing.T) {
	dir := seededTree(t, "fit_leaves,false", "sex_level,never")
	runFolder(t, dir, csvdir.Options{})
	if got := strings.ReplaceAll(blocksOf(t, dir, "fit_predict.csv"), ".both", ""); !strings.HasSuffix(got, "south<south fjord<north tundra<north coast<south") {
		t.Errorf("the blocks are %s", got)
	}
}

func TestPredictFollowsNewOptions(t *testing.T) {
	dir := seededTree(t)
	if _, err := csvdir.Predict(t.Context(), dir, csvdir.Request{}, csvdir.Options{}); !errors.Is(err, csvdir.ErrNoRun) {
		t.Errorf("before any fit got %v", err)
	}
	runFolder(t, dir, csvdir.Options{})
	spread := func(block string) (std float64, draws int) {
		var values []float64
		for _, row := range st.Rows(t, dir, "sam_predict.csv") {
			if blockOf(row) == block && row["avgint_id"] == "0" {
				values = append(values, cellNumber(t, row, "avg_integrand"))
			}
		}
		return stat.StdDev(values, nil), len(values)
	}
	predictWith := func(options ...string) {
		st.Append(t, dir, "option_predict.csv", options...)
		_, err := csvdir.Predict(t.Context(), dir, csvdir.Request{}, csvdir.Options{})
		st.Must(t, err)
	}
	const prior, posterior = "world.male<world.both", "coast.male<coast.male"
	priorStd, _ := spread(prior)
	posteriorStd, _ := spread(posterior)
	predictWith("descendant_std_factor,0.5")
	if got, _ := spread(prior); math.Abs(got/priorStd-0.5) > 1e-3 {
		t.Errorf("the prior's spread went from %v to %v", priorStd, got)
	}
	if got, _ := spread(posterior); got != posteriorStd {
		t.Errorf("the posterior's spread went from %v to %v", posteriorStd, got)
	}

	predictWith("number_sample_predict,33", "float_precision,1")
	if _, draws := spread(posterior); draws != 33 || !strings.Contains(st.Files(t, dir)["fit_predict.csv"], "\n0,0.02,100.0,2000.0,coast,coast,") {
		t.Errorf("there are %d draws, or more than one digit", draws)
	}
	if _, ran := runFolder(t, dir, csvdir.Options{}); len(ran) > 0 {
		t.Errorf("after predicting, a fit did %v", ran)
	}

	st.Append(t, dir, "prior.csv", "other,gaussian,0,1,,,")
	if _, err := csvdir.Predict(t.Context(), dir, csvdir.Request{}, csvdir.Options{}); !errors.Is(err, csvdir.ErrOtherResults) {
		t.Errorf("with changed priors got %v", err)
	}
}
