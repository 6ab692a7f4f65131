package atomicfile

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"
)

func wantOnly(t *testing.T, path, text string) {
	t.Helper()
	got, err := os.ReadFile(path)
	if err != nil || string(got) != text {
		t.Errorf("the file holds %q (%v), want %q", got, err, text)
	}
	if entries, _ := os.ReadDir(filepath.Dir(path)); len(entries) != 1 {
		t.Errorf("the directory holds %v, want one file", entries)
	}
}

func TestFailedWriteKeepsTheOldFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new", "a.csv")
	if err := WriteDurably(path, []byte("old")); err != nil {
		t.Fatal(err)
	}
	full := errors.New("full")
	failures := []error{
		Write(path, func(w io.Writer) error {
			_, err := w.Write(make([]byte, 1<<20))
			return errors.Join(err, full)
		}),
		Build(path, func(temp string) error { return errors.Join(os.WriteFile(temp, []byte("half"), 0o666), full) }),
	}
	for _, err := range failures {
		if !errors.Is(err, full) {
			t.Errorf("got %v, want the writer's error", err)
		}
	}
	wantOnly(t, path, "old")

	if err := Build(path, func(temp string) error { return os.WriteFile(temp, []byte("new"), 0o666) }); err != nil {
		t.Fatal(err)
	}
	wantOnly(t, path, "new")
}

func TestSweepRemovesOnlyUnfinishedFiles(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.csv")
	if err := WriteBytes(path, []byte("whole")); err != nil {
		t.Fatal(err)
	}
	abandoned, err := Create(path)
	if err != nil {
		t.Fatal(err)
	}
	abandoned.Close()
	if err := Sweep(filepath.Dir(path)); err != nil {
		t.Fatal(err)
	}
	wantOnly(t, path, "whole")
}
