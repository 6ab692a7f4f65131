package cli

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func TestExitStatus(t *testing.T) {
	for _, c := range []struct {
		args   string
		err    error
		status int
		says   string
	}{
		{"go", nil, 0, ""},
		{"go", errors.New("bad cell"), ExitError, "tool: bad cell"},
		{"go", &Exit{ExitFailedJobs, errors.New("2 failed")}, ExitFailedJobs, "2 failed"},
		{"go", context.Canceled, ExitInterrupted, "interrupted"},
		{"go extra", nil, ExitUsage, "tool go --help"},
		{"go --nothing", nil, ExitUsage, "--nothing"},
		{"og", nil, ExitUsage, "unknown command"},
	} {
		ctx, cancel := context.WithCancel(t.Context())
		root := &cobra.Command{Use: "tool"}
		root.AddCommand(&cobra.Command{Use: "go", Args: cobra.NoArgs, RunE: func(*cobra.Command, []string) error {
			if errors.Is(c.err, context.Canceled) {
				cancel()
			}
			return c.err
		}})
		var stderr strings.Builder
		root.SetErr(&stderr)
		if got := Run(ctx, root, strings.Fields(c.args)); got != c.status || !strings.Contains(stderr.String(), c.says) {
			t.Errorf("%s, %v: status %d and %q, want %d and %q", c.args, c.err, got, stderr.String(), c.status, c.says)
		}
		cancel()
	}
}
