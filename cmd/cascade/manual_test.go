package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	st "github.com/epicascade/epicascade/internal/studytest"
)

const checkout = "../.."

// codeBlocks returns the fenced blocks of one language in a page of the manual.
func codeBlocks(t *testing.T, page, language string) (blocks []string) {
	text, err := os.ReadFile(filepath.Join(checkout, page))
	st.Must(t, err)
	for _, match := range regexp.MustCompile("(?ms)^```"+language+"\r?\n(.*?)^```").FindAllStringSubmatch(string(text), -1) {
		blocks = append(blocks, match[1])
	}
	if len(blocks) == 0 {
		t.Fatalf("%s has no %s blocks", page, language)
	}
	return blocks
}

func runIn(t *testing.T, dir, name string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Dir = dir
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", name, err, output)
	}
	return string(output)
}

func TestTheManualsCommands(t *testing.T) {
	for _, tool := range []string{"sh", "go"} {
		if _, err := exec.LookPath(tool); err != nil {
			t.Skipf("%s is not on the PATH", tool)
		}
	}
	bin, work := t.TempDir(), t.TempDir()
	runIn(t, ".", "go", "build", "-o", bin, ".")
	t.Setenv("PATH", bin+string(os.PathListSeparator)+os.Getenv("PATH"))
	t.Setenv("GOBIN", bin)
	t.Setenv("WORK", work)

	t.Run("tutorial", func(t *testing.T) {
		output := runIn(t, work, "sh", "-ec", strings.Join(codeBlocks(t, "docs/tutorial.md", "sh"), ""))
		for _, quoted := range codeBlocks(t, "docs/tutorial.md", "text") {
			if !strings.Contains(strings.ReplaceAll(output, "\r", ""), quoted) {
				t.Errorf("the tutorial quotes\n%s\nbut its commands print\n%s", quoted, output)
			}
		}
		files := st.Files(t, work)
		for _, name := range []string{"results/report.html", "results/predict/aggregates.csv", "fit.png", "results2/report.html"} {
			if files[name] == "" {
				t.Errorf("the tutorial wrote no %s", name)
			}
		}
	})
	t.Run("README", func(t *testing.T) {
		script := strings.ReplaceAll(strings.Join(codeBlocks(t, "README.md", "sh"), ""), "/tmp/", `"$WORK"/`)
		if output := runIn(t, checkout, "sh", "-ec", script); !strings.Contains(output, "report.html") {
			t.Errorf("the commands end without a report:\n%s", output)
		}
		st.Append(t, work, "main.go", codeBlocks(t, "README.md", "go")[0])
		output := runIn(t, checkout, "go", "run", filepath.Join(work, "main.go"))
		if !regexp.MustCompile(`0\.\d+ \(0\.\d+ to 0\.\d+\)`).MatchString(output) {
			t.Errorf("the program prints no interval:\n%s", output)
		}
	})
}
