//go:build unix

package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/epicascade/epicascade/dismod/atdb"
	"github.com/epicascade/epicascade/internal/cli"
	st "github.com/epicascade/epicascade/internal/studytest"
)

// asCommand makes the test binary act as the command.
const asCommand = "CASCADE_TEST_AS_COMMAND"

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" {
		main()
	}
	os.Exit(m.Run())
}

func process(t *testing.T, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Env = append(os.Environ(), asCommand+"=1")
	return cmd
}

// wideStudy spends about as long on predicting as on fitting.
func wideStudy(t *testing.T) (dir, unbroken string, duration time.Duration) {
	places := st.Tree()
	for i := range 6 {
		places = append(places, st.Place{Name: fmt.Sprint("isle", i), Parent: "south", Incidence: 0.01 + float64(i)/500})
	}
	dir, unbroken = st.Write(t, places), t.TempDir()
	st.Append(t, dir, "option_fit.csv", "random_seed,3", "number_sample,200")
	start := time.Now()
	if out, err := process(t, os.Args[0], "fit", dir, "--out", unbroken).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return dir, unbroken, time.Since(start)
}

// wantWholeFiles checks that whatever stands under a final name is complete.
func wantWholeFiles(t *testing.T, out string, want map[string]string) {
	t.Helper()
	for path, content := range st.Files(t, out) {
		switch name := filepath.Base(path); {
		case strings.HasSuffix(name, ".csv") && content != want[path]:
			t.Errorf("%s has %d bytes that are not those of an unbroken run", path, len(content))
		case name == "dismod.db" && len(content) != len(want[path]):
			t.Errorf("%s has %d bytes, want %d", path, len(content), len(want[path]))
		}
	}
}

// wantResumable runs the command again, which must give the files of an unbroken run and no others.
func wantResumable(t *testing.T, dir, out string, want map[string]string) {
	t.Helper()
	wantWholeFiles(t, out, want)
	if status, _, stderr := runCascade(t, "fit", dir, "--out", out); status != 0 {
		t.Fatalf("resuming ended with %d: %s", status, stderr)
	}
	wantWholeFiles(t, out, want)
	files := st.Files(t, out)
	for path := range files {
		if _, ok := want[path]; !ok {
			t.Errorf("%s was left behind", path)
		}
	}
	if len(files) != len(want) {
		t.Errorf("there are %d files, want %d", len(files), len(want))
	}
	_, err := atdb.Read(filepath.Join(out, "world", "male", "south", "isle5", "dismod.db"))
	st.Must(t, err)
}

func TestKilledAtRandomMoments(t *testing.T) {
	dir, unbroken, duration := wideStudy(t)
	want := st.Files(t, unbroken)
	random := rand.New(rand.NewPCG(8, 2))
	var jobsAtKill []int
	for len(jobsAtKill) < 20 {
		out := t.TempDir()
		args := []string{"fit", dir, "--out", out}
		if len(jobsAtKill)%4 == 3 { // so that some kills come while old results are being removed
			st.Must(t, os.CopyFS(out, os.DirFS(unbroken)))
			args = append(args, "--overwrite")
		}
		cmd := process(t, os.Args[0], args...)
		st.Must(t, cmd.Start())
		timer := time.AfterFunc(time.Duration(random.Float64()*float64(duration)), func() { _ = cmd.Process.Kill() })
		err := cmd.Wait()
		if timer.Stop(); err == nil {
			duration = duration * 9 / 10 // it ended first, so aim earlier
			continue
		} else if cmd.ProcessState.Exited() {
			t.Fatal(err)
		}
		records, _ := filepath.Glob(filepath.Join(out, ".cascade", "jobs", "*.job"))
		jobsAtKill = append(jobsAtKill, len(records))
		wantResumable(t, dir, out, want)
	}
	t.Log("records at each kill, out of 26:", jobsAtKill)
}

func TestInterrupt(t *testing.T) {
	dir, unbroken, _ := wideStudy(t)
	out := t.TempDir()
	cmd := process(t, os.Args[0], "fit", dir, "--out", out, "--workers", "1")
	stderr, err := cmd.StderrPipe()
	st.Must(t, err)
	st.Must(t, cmd.Start())
	_, err = stderr.Read(make([]byte, 1)) // the run has begun
	st.Must(t, err)
	st.Must(t, cmd.Process.Signal(syscall.SIGINT))
	if err := cmd.Wait(); cmd.ProcessState.ExitCode() != cli.ExitInterrupted {
		t.Errorf("got %v", err)
	}
	wantResumable(t, dir, out, st.Files(t, unbroken))
}

// A limit on the size of files makes writes fail as a full disk does: in the snapshot, a database, or the draws.
func TestFailingWrites(t *testing.T) {
	dir, unbroken, _ := wideStudy(t)
	for _, blocks := range []int{2, 60, 2000} {
		out := t.TempDir()
		cmd := process(t, "sh", "-c", fmt.Sprintf(`trap "" XFSZ; ulimit -f %d; exec "$@"`, blocks), "sh", os.Args[0], "fit", dir, "--out", out)
		text, _ := cmd.CombinedOutput()
		if cmd.ProcessState.ExitCode() != cli.ExitError || !strings.Contains(string(text), "cannot write "+out) {
			t.Errorf("with %d blocks the status is %d: %s", blocks, cmd.ProcessState.ExitCode(), text)
		}
		wantResumable(t, dir, out, st.Files(t, unbroken))
	}
}
