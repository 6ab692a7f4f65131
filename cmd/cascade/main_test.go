package main

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/epicascade/epicascade/internal/cli"
	st "github.com/epicascade/epicascade/internal/studytest"
)

func runCascade(t *testing.T, args ...string) (status int, stdout, stderr string) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	var out, errs strings.Builder
	root := newRootCommand()
	root.SetOut(&out)
	root.SetErr(&errs)
	return cli.Run(t.Context(), root, args), out.String(), errs.String()
}

// wantRun runs the command, and checks its status and that it says each of the phrases.
func wantRun(t *testing.T, args []string, status int, phrases ...string) {
	t.Helper()
	got, stdout, stderr := runCascade(t, args...)
	if got != status {
		t.Errorf("%v ended with %d, want %d:\n%s%s", args, got, status, stderr, stdout)
	}
	for _, phrase := range phrases {
		if !strings.Contains(stderr+stdout, phrase) {
			t.Errorf("%v does not say %q:\n%s%s", args, phrase, stderr, stdout)
		}
	}
}

func TestASessionOfCommands(t *testing.T) {
	dir, out := st.Write(t, st.Tree()), filepath.Join(t.TempDir(), "my results")
	wantRun(t, []string{"plan", dir, "--format", "csv", "--goal", "coast"}, 0, "job,recipe,node_name,sex,depends_on", "coast.male")
	wantRun(t, []string{"status", dir}, cli.ExitError, "nothing has been fitted")
	wantRun(t, []string{"fit", dir, "--out", out, "--max-node-depth", "0", "--no-predict"}, 0, "7 jobs: 3 fitted, 4 beyond")
	wantRun(t, []string{"fit", dir, "--out", out, "--workers", "3"}, 0,
		"fitting: 10/10", "predicting: 23/23", "13 jobs: 11 fitted, 2 without data.", "too narrow", out, "sam_predict.csv")
	wantRun(t, []string{"status", out}, 0, "\n      tundra.male    no_data\n", "13 jobs")
	wantRun(t, []string{"status", out, "--format", "csv"}, 0, "tundra.male,tundra,male,no_data,,,\r\n")
	wantRun(t, []string{"predict", out, "--start-job", "north.male"}, 0, filepath.Join(out, "predict"))
	wantRun(t, []string{"predict", dir, "--out", out}, 0, "fit_predict.csv")
	wantRun(t, []string{"fit", "--all-node", filepath.Join(out, "all_node.db"), "--out", t.TempDir()}, 0, "13 jobs: 11 fitted")
}

// C16: a failed job is reported, by name, cause and status.
func TestFailedJobsExitWithThree(t *testing.T) {
	dir := st.Write(t, st.Tree())
	st.Append(t, dir, "mulcov.csv", "income,rate_value,iota,effect,")
	st.Append(t, dir, "option_fit.csv", "asymptotic_rcond_lower,1")
	wantRun(t, []string{"fit", dir}, cli.ExitFailedJobs, "1 failed, 12 held up", "world.both: ", "rcond", "no predictions")
	wantRun(t, []string{"predict", dir}, cli.ExitError, "no fit")

	// Nothing was finished, so the mended study needs no --overwrite.
	st.Must(t, os.WriteFile(filepath.Join(dir, "option_fit.csv"), []byte("name,value\n"), 0o666))
	wantRun(t, []string{"fit", dir}, 0, "11 fitted")
}

func TestWrongCommandLines(t *testing.T) {
	dir := st.Write(t, st.Tree())
	for line, phrase := range map[string]string{
		"fit":                            "one folder",
		"fit DIR DIR":                    "one folder",
		"fit DIR --workers 0":            "from 1",
		"fit DIR --max-node-depth -1":    "from 0",
		"fit DIR --all-node a.db":        "not both",
		"fit DIR --continue --overwrite": "none of the others",
		"plan DIR --format xml":          "tree, csv, json, dot",
		"fti DIR":                        "fit",
	} {
		wantRun(t, strings.Fields(strings.ReplaceAll(line, "DIR", dir)), cli.ExitUsage, phrase)
	}
	wantRun(t, []string{"fit", filepath.Join(dir, "nowhere")}, cli.ExitError, "no such folder")
	wantRun(t, []string{"fit", filepath.Join(dir, "node.csv")}, cli.ExitError, "is a file")
}

func TestHelpVersionAndCompletion(t *testing.T) {
	for _, cmd := range newRootCommand().Commands() {
		if !cmd.Hidden {
			wantRun(t, []string{cmd.Name(), "--help"}, 0, "Examples:\n  cascade ")
			wantRun(t, []string{cmd.Name(), "--version"}, 0, "cascade ")
		}
	}
	wantRun(t, []string{"completion", "bash"}, 0, "complete ")
	wantRun(t, []string{"__complete", "plan", "--format", ""}, 0, "json")
}
