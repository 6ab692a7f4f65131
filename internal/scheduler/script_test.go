package scheduler

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func needShell(t *testing.T) {
	if _, err := os.Stat("/bin/sh"); err != nil {
		t.Skip("there is no /bin/sh")
	}
}

func TestQuotedWordsReachTheProgramUnchanged(t *testing.T) {
	needShell(t)
	words := rapid.SliceOfN(rapid.StringOf(rapid.RuneFrom([]rune("ab-=/ \t\r\n'\"\\$`(){}*?~#;&|<>!%é"))), 1, 8)
	rapid.Check(t, func(t *rapid.T) {
		want := words.Draw(t, "words")
		got, err := exec.Command("/bin/sh", "-c", `printf '%s\0' `+quoteAll(want)).Output()
		if err != nil || string(got) != strings.Join(want, "\x00")+"\x00" {
			t.Fatalf("got %q, %v", got, err)
		}
	})
}

func TestScriptsRecordOutcomes(t *testing.T) {
	needShell(t)
	tasks := []Task{
		{Name: "good", Command: []string{"true"}},
		{Name: "bad", Command: []string{"sh", "-c", "echo first; echo last words >&2; exit 99"}, After: []int{0}},
		{Name: "skipped", Command: []string{"true"}, After: []int{0, 1}},
	}
	batch, workDir, err := Cluster{}.newBatch(filepath.Join(t.TempDir(), "it's $(here)"), tasks)
	if err != nil {
		t.Fatal(err)
	}
	if err := batch.save(); err != nil {
		t.Fatal(err)
	}
	for i, wantExit := range []int{0, 1, 1} {
		cmd := exec.Command("/bin/sh", "-c", batch.script(i, tasks[i], workDir, 1))
		if err := cmd.Run(); cmd.ProcessState.ExitCode() != wantExit {
			t.Errorf("script %d: %v", i, err)
		}
	}
	if batch, err = Open(batch.dir); err != nil {
		t.Fatal(err)
	}
	got, err := batch.Wait(t.Context(), nil)
	if err != nil || got[0].State != Done || got[1].Reason != "exit status 99: last words" || got[2].State != Skipped {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestDryRunTouchesNothing(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	tasks := []Task{{Name: "two\nlines", Command: []string{"/bin/a"}}, {Name: "b", Command: []string{"/bin/b", "c d"}, After: []int{0}}}
	for kind, dependency := range map[Kind]string{Slurm: "--dependency=afterany:ID1", GridEngine: "-hold_jid ID1"} {
		var out strings.Builder
		if err := (Cluster{Kind: kind}).DryRun(&out, dir, tasks); err != nil {
			t.Fatal(err)
		}
		for _, want := range []string{"# ID1: two\n# lines\n", dependency, "/bin/b 'c d'"} {
			if !strings.Contains(out.String(), want) {
				t.Errorf("no %q in:\n%s", want, &out)
			}
		}
	}
	if _, err := os.Stat(dir); err == nil {
		t.Error("the directory was made")
	}
}

func TestAMissingSchedulerLeavesNoRecord(t *testing.T) {
	t.Setenv("PATH", "")
	dir := t.TempDir()
	_, err := Cluster{}.Submit(t.Context(), dir, []Task{{Command: []string{"true"}}})
	if err == nil || !strings.Contains(err.Error(), "not on the PATH") {
		t.Errorf("got %v", err)
	}
	if err := CheckIdle(t.Context(), dir); err != nil {
		t.Error(err)
	}
}
