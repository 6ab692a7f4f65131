package cli

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"

	"github.com/epicascade/epicascade/internal/scheduler"
)

func parseLauncher(args string) (*scheduler.Cluster, error) {
	cmd := &cobra.Command{}
	flags := AddLauncherFlags(cmd)
	if err := cmd.ParseFlags(strings.Fields(args)); err != nil {
		return nil, err
	}
	return flags.Cluster()
}

func TestLauncherFlags(t *testing.T) {
	got, err := parseLauncher("--launcher GridEngine --queue q --account a --time 1:30:00 --memory 1.5gb --cores 3 " +
		"--scheduler-flag=-l --scheduler-flag x=1,y=2")
	want := &scheduler.Cluster{Kind: scheduler.GridEngine, Queue: "q", Account: "a", Time: 90 * time.Minute, MemoryMB: 1536,
		Cores: 3, ParallelEnvironment: "smp", Flags: []string{"-l", "x=1,y=2"}}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	if got, err := parseLauncher(""); got != nil || err != nil {
		t.Errorf("without flags: %+v, %v", got, err)
	}
	for args, want := range map[string]string{
		"--detach":                       "--detach needs --launcher",
		"--launcher pbs":                 "not one of",
		"--launcher slurm --time 30":     "write a time",
		"--launcher slurm --time 1:30":   "write a time",
		"--launcher slurm --memory 4000": "write a size",
		"--launcher slurm --memory nanG": "write a size",
		"--launcher slurm --cores 0":     "must be positive",
	} {
		if _, err := parseLauncher(args); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}
