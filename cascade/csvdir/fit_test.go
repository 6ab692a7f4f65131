package csvdir_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/cascade/csvdir"
	st "github.com/epicascade/epicascade/internal/studytest"
)

// seededTree writes the small study, with a seed and further lines of option_fit.csv.
func seededTree(t *testing.T, options ...string) string {
	t.Helper()
	dir := st.Write(t, st.Tree())
	st.Append(t, dir, "option_fit.csv", append(options, "random_seed,7")...)
	return dir
}

// runFolder fits a study, and returns its folder and the jobs that were run.
func runFolder(t *testing.T, dir string, opts csvdir.Options) (folder *csvdir.Folder, ran []string) {
	t.Helper()
	opts.Progress = func(p csvdir.Progress) {
		if p.Outcome != cascade.Pending {
			ran = append(ran, p.Job.String())
		}
	}
	folder, err := csvdir.Fit(t.Context(), dir, opts)
	st.Must(t, err)
	return folder, ran
}

// unbrokenRun returns the results of a study in a new folder.
func unbrokenRun(t *testing.T, dir string) string {
	t.Helper()
	folder, _ := runFolder(t, dir, csvdir.Options{Out: t.TempDir(), Workers: 1, NoDatabases: true})
	return folder.Dir
}

// wantRefusal checks that a run is refused for this cause and in these words, and that it changes nothing.
func wantRefusal(t *testing.T, dir string, opts csvdir.Options, cause error, words string) {
	t.Helper()
	before := st.Files(t, dir)
	_, err := csvdir.Fit(t.Context(), dir, opts)
	if err == nil || cause != nil && !errors.Is(err, cause) || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want %v and %q", err, cause, words)
	}
	if !maps.Equal(before, st.Files(t, dir)) {
		t.Error("the refused run changed the folder")
	}
}

func TestWorkersAndDatabasesChangeNoByte(t *testing.T) {
	places := []st.Place{{Name: "world"}}
	for i := range 47 {
		places = append(places, st.Place{Name: "p" + strings.Repeat("i", i), Parent: "world", Incidence: 0.01 + float64(i)/5000})
	}
	dir := st.Write(t, places)
	st.Append(t, dir, "option_fit.csv", "random_seed,1")
	want := unbrokenRun(t, dir)
	for _, workers := range []int{4, 12} {
		folder, _ := runFolder(t, dir, csvdir.Options{Out: t.TempDir(), Workers: workers, NoDatabases: workers > 4})
		st.SamePredictions(t, folder.Dir, want)
	}
}

func TestCancelledRunResumesWithItsSeed(t *testing.T) {
	dir := st.Write(t, st.Tree())
	ctx, cancel := context.WithCancel(t.Context())
	_, err := csvdir.Fit(ctx, dir, csvdir.Options{Workers: 1, Progress: func(p csvdir.Progress) {
		if p.Done == 4 {
			cancel()
		}
	}})
	if cancel(); !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v", err)
	}
	// A seed from the clock could be the same by chance, so age it.
	folder, err := csvdir.Open(t.Context(), dir, csvdir.Options{})
	st.Must(t, err)
	seed := folder.Plan.Spec().Seed
	for time.Now().Unix() == int64(seed) {
		time.Sleep(50 * time.Millisecond)
	}
	if _, ran := runFolder(t, dir, csvdir.Options{}); len(ran) != 13-4 {
		t.Errorf("the second run did %v", ran)
	}
	fresh := st.Write(t, st.Tree())
	st.Must(t, os.WriteFile(filepath.Join(fresh, "option_fit.csv"), []byte(st.Files(t, dir)["option_fit_out.csv"]), 0o666))
	st.SamePredictions(t, dir, unbrokenRun(t, fresh))
	if !strings.Contains(st.Files(t, dir)["option_fit_out.csv"], fmt.Sprint("random_seed,", seed)) {
		t.Errorf("option_fit_out.csv does not have the first seed, %d", seed)
	}
}

func TestRunCanBeExtended(t *testing.T) {
	dir := seededTree(t)
	want := unbrokenRun(t, dir)
	_, ran := runFolder(t, dir, csvdir.Options{MaxDepth: new(0), NoDatabases: true})
	if len(ran) != 3+4 {
		t.Errorf("depth 0 did %v, want the root's three jobs and the priors of their children", ran)
	}
	for _, row := range st.Rows(t, dir, "fit_predict.csv") { // C11
		if row["fit_node_name"] != "world" {
			t.Fatalf("at depth 0 a row is %v", row)
		}
	}
	_, ran = runFolder(t, dir, csvdir.Options{Goals: []string{"coast"}, NoDatabases: true, NoPredict: true})
	if slices.Sort(ran); strings.Join(ran, " ") != "coast.female coast.male south.female south.male" {
		t.Errorf("the drill did %v", ran)
	}
	for path := range st.Files(t, dir) {
		if strings.HasSuffix(path, ".db") || path == "fit_predict.csv" || path == "sam_predict.csv" {
			t.Errorf("%s is unasked for, or out of date", path)
		}
	}
	runFolder(t, dir, csvdir.Options{})
	st.SamePredictions(t, dir, want)
	for _, path := range []string{"root.db", "all_node.db", "world/no_ode/dismod.db", "world/male/south/coast/dismod.db"} {
		if st.Files(t, dir)[path] == "" {
			t.Errorf("%s was not added", path)
		}
	}
	if _, ran = runFolder(t, dir, csvdir.Options{}); len(ran) > 0 {
		t.Errorf("a finished folder did %v", ran)
	}
	wantRefusal(t, dir, csvdir.Options{Goals: []string{"cost"}}, nil, `did you mean "coast"`)
}

func TestChangedInputsAreRefusedUntilOverwritten(t *testing.T) {
	for _, c := range []struct{ file, line, says string }{
		{"data_in.csv", "8,Sincidence,gaussian,tundra,male,1,1,2000,2000,0.03,0.001,0", "data_in.csv changed"},
		{"option_fit.csv", "number_sample,5", "number_sample changed"},
		{"option_fit.csv", "root_node_name,north", "root_node_name changed"},
		{"option_predict.csv", "float_precision,3", "cascade predict"},
		{"fit_goal.csv", "coast", "--continue"},
		{"job_settings.csv", "level,number_sample\n1,7", "job_settings.csv changed"},
	} {
		dir := seededTree(t)
		runFolder(t, dir, csvdir.Options{})
		st.Append(t, dir, "world/female/notes.txt", "mine")
		st.Append(t, dir, "world/raw/data.csv", "mine")
		st.Append(t, dir, c.file, c.line)
		wantRefusal(t, dir, csvdir.Options{}, csvdir.ErrOtherResults, c.says)

		runFolder(t, dir, csvdir.Options{Overwrite: true, NoDatabases: true})
		st.SamePredictions(t, dir, unbrokenRun(t, dir))
		files := st.Files(t, dir)
		if files["world/female/notes.txt"] == "" || files["world/raw/data.csv"] == "" {
			t.Error("overwriting removed the user's notes")
		}
		for path := range files {
			if strings.HasSuffix(path, ".db") {
				t.Errorf("the old %s is among the new results", path)
			}
		}
	}
}

func TestHarmlessChangesAreAccepted(t *testing.T) {
	dir := seededTree(t)
	runFolder(t, dir, csvdir.Options{NoPredict: true, NoDatabases: true})
	st.Append(t, dir, "option_fit.csv", "max_number_cpu,1", "number_sample,20")
	st.Append(t, dir, "option_predict.csv", "float_precision,3")
	if _, ran := runFolder(t, dir, csvdir.Options{NoDatabases: true}); len(ran) > 0 {
		t.Errorf("the second run did %v", ran)
	}
	st.SamePredictions(t, dir, unbrokenRun(t, dir))
}

func TestOtherProgramsResultsAreKept(t *testing.T) {
	for _, path := range []string{"world/female/dismod.db", "root.db", "sam_predict.csv"} {
		dir := seededTree(t)
		st.Append(t, dir, path, "theirs")
		wantRefusal(t, dir, csvdir.Options{}, csvdir.ErrOtherResults, filepath.FromSlash(path))
		runFolder(t, dir, csvdir.Options{Overwrite: true})
		if now := st.Files(t, dir)[path]; now == "" || now == "theirs\n" {
			t.Errorf("%s was not replaced when that was asked for", path)
		}
	}
}

func TestBadInputWritesNothing(t *testing.T) {
	dir := seededTree(t)
	st.Append(t, dir, "node.csv", "island,wrld")
	wantRefusal(t, dir, csvdir.Options{Out: filepath.Join(dir, "out")}, nil, "node.csv:8")
	if _, err := os.Stat(filepath.Join(dir, "out")); err == nil {
		t.Error("the output folder was made")
	}
}

func TestSecondRunIsRefused(t *testing.T) {
	dir := seededTree(t)
	first, err := csvdir.Begin(t.Context(), dir, csvdir.Options{})
	st.Must(t, err)
	wantRefusal(t, dir, csvdir.Options{Overwrite: true}, csvdir.ErrBusy, dir)
	if _, err := csvdir.Predict(t.Context(), dir, csvdir.Request{}, csvdir.Options{}); !errors.Is(err, csvdir.ErrBusy) {
		t.Errorf("predict got %v", err)
	}
	first.Close()
	runFolder(t, dir, csvdir.Options{})
}

func TestDamagedRecordsAreRefitted(t *testing.T) {
	dir := seededTree(t)
	runFolder(t, dir, csvdir.Options{NoDatabases: true})
	record := func(job string) string { return filepath.Join(dir, ".cascade", "jobs", job+".job") }
	st.Must(t, os.Truncate(record("north.male"), 0))
	st.Must(t, os.Truncate(record("coast.male"), 100))
	text := []byte(st.Files(t, dir)[".cascade/jobs/world.both.job"])
	text[len(text)/2] ^= 1
	st.Must(t, os.WriteFile(record("world.both"), text, 0o666))

	if _, ran := runFolder(t, dir, csvdir.Options{NoDatabases: true}); len(ran) != 3 {
		t.Errorf("the repair did %v", ran)
	}
	st.SamePredictions(t, dir, unbrokenRun(t, dir))
}

func TestWorkerOfADiscardedRunIsIgnored(t *testing.T) {
	dir := seededTree(t)
	old, _ := runFolder(t, dir, csvdir.Options{NoDatabases: true})
	job := cascade.JobID{Node: "coast", Sex: cascade.Male}
	record, err := old.Store.Load(job)
	st.Must(t, err)
	folder, _ := runFolder(t, dir, csvdir.Options{NoDatabases: true, Overwrite: true, MaxDepth: new(0)})
	st.Must(t, old.Store.Save(record))
	if outcome, err := folder.Store.Outcome(job); outcome != cascade.Pending || err != nil {
		t.Errorf("the new run sees %v, %v", outcome, err)
	}
}

func TestPanicCostsOneBranchAndIsRetried(t *testing.T) {
	dir := seededTree(t)
	broken := true
	opts := csvdir.Options{Recipe: append(cascade.Standard(), cascade.Step{Name: "mine",
		Run: func(_ context.Context, e *cascade.Estimation) error {
			if broken && e.Job.ID.String() == "north.male" {
				panic("oops")
			}
			return nil
		}})}
	folder, _ := runFolder(t, dir, opts)
	statuses, err := folder.Status()
	st.Must(t, err)
	for _, s := range statuses {
		want := map[string]cascade.Outcome{
			"north.male": cascade.Failed, "fjord.male": cascade.Blocked, "tundra.male": cascade.Blocked, "tundra.female": cascade.NoData,
		}[s.Job.String()]
		if want != 0 && s.Outcome != want || want == 0 && !s.Outcome.HasResults() || strings.Contains(s.Error, "oops") != (want == cascade.Failed) {
			t.Errorf("%v is %v (%s)", s.Job, s.Outcome, s.Error)
		}
	}
	if got := blocksOf(t, dir, "fit_predict.csv"); !strings.Contains(got, " fjord.male<world.male tundra.male<world.male ") {
		t.Errorf("the blocks are %s", got)
	}
	wantRefusal(t, dir, csvdir.Options{}, csvdir.ErrOtherResults, "the recipe changed")

	broken = false
	if _, ran := runFolder(t, dir, opts); len(ran) != 3 {
		t.Errorf("the second run did %v", ran)
	}
	st.SamePredictions(t, dir, unbrokenRun(t, dir))
}

func TestContinueFinishesJobsAtTheirLimit(t *testing.T) {
	dir := seededTree(t, "wait_at_iteration_limit,true", "no_ode_fit,false", "max_num_iter_fixed,0")
	st.Append(t, dir, "option_predict.csv", "db2csv,true")
	if _, ran := runFolder(t, dir, csvdir.Options{}); !slices.Contains(ran, "world.both") {
		t.Errorf("the first run did %v", ran)
	}
	if got := blocksOf(t, dir, "fit_predict.csv"); strings.Count(got, "<world.both") != 13 {
		t.Errorf("with the root waiting, the blocks are %s", got)
	}
	options := strings.Replace(st.Files(t, dir)["option_fit.csv"], "fixed,0", "fixed,100", 1)
	st.Must(t, os.WriteFile(filepath.Join(dir, "option_fit.csv"), []byte(options), 0o666))
	wantRefusal(t, dir, csvdir.Options{}, csvdir.ErrOtherResults, "--continue")
	before := st.Files(t, dir)
	runFolder(t, dir, csvdir.Options{Continue: true, NoDatabases: true})
	wantTrueRates(t, dir)
	for _, path := range []string{"world/dismod.db", "world/variable.csv"} {
		if before[path] == "" || st.Files(t, dir)[path] != "" {
			t.Errorf("%s should be there for the unfinished fit, and go with it", path)
		}
	}
}

func TestNamesStayInsideTheFolderAndApart(t *testing.T) {
	places := []st.Place{{Name: "../up"}}
	for i, name := range []string{"..", "a/b", "a_b", "Georgia", "GEORGIA", "female", "no_ode", "dismod.db", "NUL", `"x", y`} {
		places = append(places, st.Place{Name: name, Parent: "../up", Incidence: 0.01 + float64(i)/1000})
	}
	for _, option := range []string{"refit_split,false", "root_node_sex,male", "sex_level,never"} {
		dir, around := st.Write(t, places), t.TempDir()
		st.Append(t, dir, "option_fit.csv", option)
		folder, ran := runFolder(t, dir, csvdir.Options{Out: filepath.Join(around, "out")})
		st.Must(t, folder.Result.Err())
		databases := map[string]bool{}
		for path := range st.Files(t, around) {
			if !strings.HasPrefix(path, "out/") {
				t.Errorf("%s is outside the folder", path)
			} else if strings.HasSuffix(path, "/dismod.db") {
				databases[strings.ToLower(path)] = true
			}
		}
		if len(databases) != len(ran)+1 {
			t.Errorf("%s: %d jobs and the no-ODE fit have the databases %v", option, len(ran), databases)
		}
		if rows := st.Rows(t, folder.Dir, "fit_predict.csv"); rows[len(rows)-1]["node_name"] != `"x", y` {
			t.Errorf("the last row is %v", rows[len(rows)-1])
		}
	}
}
