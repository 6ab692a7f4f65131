package csvdir_test

import (
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/cascade/csvdir"
	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/dismod/atdb"
	st "github.com/epicascade/epicascade/internal/studytest"
)

func lastStage(t *testing.T, path string) string {
	t.Helper()
	db, err := atdb.Read(path)
	st.Must(t, err)
	for _, entry := range slices.Backward(db.Log) {
		if entry.Type == "at_cascade" {
			return entry.Message
		}
	}
	return "-"
}

// A job's database must be that job: fitted again, in a moved folder, it gives the same optimum.
func TestJobDatabasesRefitToTheirOwnAnswer(t *testing.T) {
	folder, _ := runFolder(t, seededTree(t), csvdir.Options{Out: t.TempDir()})
	moved := filepath.Join(t.TempDir(), "moved")
	st.Must(t, os.Rename(folder.Dir, moved))
	for _, job := range []string{"world", "world/no_ode", "world/male", "world/female/north", "world/male/south/coast"} {
		db, err := atdb.Read(filepath.Join(moved, job, "dismod.db"))
		st.Must(t, err)
		fit, err := db.Results.Problem.Fit(t.Context(), dismod.FitOptions{})
		st.Must(t, err)
		for i, want := range db.Results.Fit.Values {
			if math.Abs(fit.Values[i]-want) > 1e-3*math.Abs(want)+1e-5 {
				t.Errorf("%s: %v is %v, and %v when fitted again", job, db.Results.Problem.Variables()[i], want, fit.Values[i])
			}
		}
		if job != "world/no_ode" && len(db.Results.Samples) != 20 {
			t.Errorf("%s has %d samples", job, len(db.Results.Samples))
		}
	}
	if got := lastStage(t, filepath.Join(moved, "world/male/north/tundra/dismod.db")); got != "no data: abort" {
		t.Errorf("the log of a job without data ends with %q", got)
	}
}

func TestDirectoriesFollowTheSplit(t *testing.T) {
	for option, want := range map[string]string{
		"refit_split,true":       "world/male/south/coast",
		"refit_split,false":      "world/male/south/coast",
		"root_node_sex,male":     "world/south/coast",
		"sex_level,0":            "world/male/south/coast",
		"sex_level,2":            "world/south/male/coast",
		"directories_by_id,true": "0/male/2/5",
	} {
		folder, err := csvdir.Begin(t.Context(), seededTree(t, option), csvdir.Options{})
		st.Must(t, err)
		if got := folder.JobDir(cascade.JobID{Node: "coast", Sex: cascade.Male}); got != filepath.Join(folder.Dir, want) {
			t.Errorf("under %s the directory is %s, want %s", option, got, want)
		}
		folder.Close()
	}
}

func TestLayoutAndRowOrderAreTheReferences(t *testing.T) {
	study := filepath.Join("..", "..", "..", "shared", "bench", "small")
	layout, err := os.ReadFile(filepath.Join(study, "expected_layout.txt"))
	if err != nil {
		t.Skip("the recorded layout is not here:", err)
	}
	folder, _ := runFolder(t, study, csvdir.Options{Out: t.TempDir()})
	files := st.Files(t, folder.Dir)
	ours := strings.Split(files["fit_predict.csv"], "\r\n")
	for line := range strings.Lines(string(layout)) {
		path, want, _ := strings.Cut(strings.TrimSpace(line), " ")
		content, got := files[path], "-"
		switch {
		case path == "#":
			continue
		case content == "":
			got = "missing"
		case strings.HasSuffix(path, "dismod.db"):
			got = lastStage(t, filepath.Join(folder.Dir, path))
		case strings.HasSuffix(path, "_predict.csv"):
			header, _, _ := strings.Cut(content, "\r\n")
			got = fmt.Sprint(strings.Count(content, "\r\n")-1, " ", header)
		}
		if delete(files, path); got != want {
			t.Errorf("%s: got %q, want %q", path, got, want)
		}
	}
	for path := range files {
		if path != "manifest.json" && path != "summary.csv" && path != "data_fit.csv" && !strings.HasPrefix(path, ".cascade/") {
			t.Errorf("%s is not in the reference's layout", path)
		}
	}

	file, err := os.Open(filepath.Join(study, "reference_fit_predict.csv.gz"))
	st.Must(t, err)
	defer file.Close()
	unzipped, err := gzip.NewReader(file)
	st.Must(t, err)
	text, err := io.ReadAll(unzipped)
	st.Must(t, err)
	theirs := strings.Split(strings.ReplaceAll(string(text), "\r\n", "\n"), "\n")
	withoutValue := func(line string) string {
		id, rest, _ := strings.Cut(line, ",")
		_, rest, _ = strings.Cut(rest, ",")
		return id + "," + rest
	}
	for i := range min(len(ours), len(theirs)) {
		if withoutValue(ours[i]) != withoutValue(theirs[i]) {
			t.Fatalf("line %d is %s, and the reference's %s", i+1, ours[i], theirs[i])
		}
	}
}

func TestEachLogTellsItsOutcome(t *testing.T) {
	recipe := append(cascade.Standard(), cascade.Step{Name: "mine", Run: func(_ context.Context, e *cascade.Estimation) error {
		switch e.Job.ID.String() {
		case "north.male":
			return errors.New("no good")
		case "south.male":
			e.Warn("look here")
		}
		return nil
	}})
	troubled, _ := runFolder(t, seededTree(t), csvdir.Options{Recipe: recipe})
	waiting, _ := runFolder(t, seededTree(t, "wait_at_iteration_limit,true", "no_ode_fit,false", "max_num_iter_fixed,0"), csvdir.Options{})
	for path, want := range map[string]struct{ kind, message, last string }{
		filepath.Join(troubled.Dir, "world/male"):       {"at_cascade", "sample: OK", "children: OK"},
		filepath.Join(troubled.Dir, "world/male/north"): {"error", "no good", "error: abort"},
		filepath.Join(troubled.Dir, "world/male/south"): {"warning", "look here", "children: OK"},
		filepath.Join(waiting.Dir, "world"):             {"warning", "iteration", "iteration limit: children wait"},
	} {
		path = filepath.Join(path, "dismod.db")
		db, err := atdb.Read(path)
		st.Must(t, err)
		told := slices.ContainsFunc(db.Log, func(e atdb.LogEntry) bool { return e.Type == want.kind && strings.Contains(e.Message, want.message) })
		if !told || lastStage(t, path) != want.last {
			t.Errorf("%s has the log %v, want %v", path, db.Log, want)
		}
	}
}
