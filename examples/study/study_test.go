package study_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/epicascade/epicascade/cascade/csvdir"
	"github.com/epicascade/epicascade/examples/study"
)

func TestTheDataComeFromTheSimulation(t *testing.T) {
	dir := t.TempDir()
	if err := os.CopyFS(dir, study.Files); err != nil {
		t.Fatal(err)
	}
	// Without Overwrite, this fails unless it draws the very data that the study has.
	if _, err := csvdir.Simulate(t.Context(), filepath.Join(dir, "simulation"), csvdir.SimulateOptions{FitDir: dir}); err != nil {
		t.Error(err)
	}
	if findings, err := csvdir.Check(dir); err != nil || findings.Warnings != nil || findings.Fits != 27 {
		t.Errorf("%d fits, warnings %v, faults %v", findings.Fits, findings.Warnings, err)
	}
}
