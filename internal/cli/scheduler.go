package cli

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/epicascade/epicascade/internal/scheduler"
)

// LauncherFlags are the flags of a command that can run its work on a cluster.
type LauncherFlags struct {
	Jobs   int // 0 leaves the number of scheduler jobs to the command
	DryRun bool
	Detach bool

	launcher string
	cluster  scheduler.Cluster
	only     *pflag.FlagSet // the flags that mean nothing to a local run
}

// AddLauncherFlags gives a command --launcher and the flags that go with it, together with those of more.
func AddLauncherFlags(cmd *cobra.Command, more ...*pflag.FlagSet) *LauncherFlags {
	f := &LauncherFlags{only: pflag.NewFlagSet("", pflag.ContinueOnError)}
	cmd.Flags().StringVar(&f.launcher, "launcher", "local", "where to run: local, slurm or gridengine")
	_ = cmd.RegisterFlagCompletionFunc("launcher", // fails only for an unknown flag
		cobra.FixedCompletions([]string{"local", "slurm", "gridengine"}, cobra.ShellCompDirectiveNoFileComp))

	set, c := f.only, &f.cluster
	set.IntVar(&f.Jobs, "jobs", 0, "cluster: spread the work over `N` scheduler jobs that can run at once")
	set.StringVar(&c.Queue, "queue", "", "cluster: the queue or partition")
	set.StringVar(&c.Account, "account", "", "cluster: the account to charge")
	set.Func("time", "cluster: the time `limit` of each job, as 90m, 2h or 1:30:00", func(text string) (err error) {
		c.Time, err = parseTimeLimit(text)
		return err
	})
	set.Func("memory", "cluster: the memory `size` of each job, as 500M or 4G", func(text string) (err error) {
		c.MemoryMB, err = parseMegabytes(text)
		return err
	})
	set.IntVar(&c.Cores, "cores", 1, "cluster: the cores of each job")
	set.StringVar(&c.ParallelEnvironment, "parallel-environment", "smp", "cluster: where Grid Engine finds several cores on one host")
	set.StringArrayVar(&c.Flags, "scheduler-flag", nil, "cluster: one further `argument` of sbatch or qsub; can be repeated")
	set.BoolVar(&f.DryRun, "dry-run", false, "cluster: print the scripts, and submit nothing")
	set.BoolVar(&f.Detach, "detach", false, "cluster: return once the jobs are queued")
	for _, extra := range more {
		set.AddFlagSet(extra)
	}
	cmd.Flags().AddFlagSet(set)
	return f
}

// Cluster returns the cluster that the flags describe, or nil for a local run.
func (f *LauncherFlags) Cluster() (*scheduler.Cluster, error) {
	var err error
	if strings.EqualFold(f.launcher, "local") {
		f.only.VisitAll(func(flag *pflag.Flag) {
			if flag.Changed {
				err = &Exit{ExitUsage, fmt.Errorf("--%s needs --launcher slurm or --launcher gridengine", flag.Name)}
			}
		})
		return nil, err
	}
	switch {
	case f.cluster.Kind.UnmarshalText([]byte(f.launcher)) != nil:
		err = fmt.Errorf("--launcher %q is not one of local, slurm, gridengine", f.launcher)
	case f.Jobs < 0 || f.cluster.Cores < 1:
		err = errors.New("--jobs and --cores must be positive")
	default:
		return &f.cluster, nil
	}
	return nil, &Exit{ExitUsage, err}
}

// parseTimeLimit refuses a bare number and 1:30, which the two schedulers read differently.
func parseTimeLimit(text string) (time.Duration, error) {
	if parts := strings.Split(text, ":"); len(parts) == 3 {
		text = parts[0] + "h" + parts[1] + "m" + parts[2] + "s"
	}
	limit, err := time.ParseDuration(text)
	if err != nil || limit <= 0 {
		return 0, errors.New("write a time as 90m, 2h or 1:30:00")
	}
	return limit, nil
}

func parseMegabytes(text string) (int, error) {
	text = strings.TrimSuffix(strings.ToUpper(text), "B")
	for i, unit := range []string{"M", "G", "T"} {
		if number, ok := strings.CutSuffix(text, unit); ok {
			size, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
			if size = math.Ceil(math.Ldexp(size, 10*i)); err == nil && size > 0 && size <= math.MaxInt32 {
				return int(size), nil
			}
		}
	}
	return 0, errors.New("write a size as 500M or 4G")
}
