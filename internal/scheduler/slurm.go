package scheduler

import (
	"context"
	"fmt"
	"strings"
	"time"
)

type slurm struct{}

func (slurm) submitCommand(c Cluster, name, log string, after []string) []string {
	// Slurm notes in this file why it ended a job. It expands %, and cannot spell a backslash.
	output := strings.ReplaceAll(log, "%", "%%")
	if strings.Contains(log, `\`) {
		output = "/dev/null"
	}
	argv := []string{"sbatch", "--parsable", "--chdir=/", "--output=" + output, "--open-mode=append",
		"--nodes=1", "--ntasks=1", fmt.Sprint("--cpus-per-task=", max(c.Cores, 1))}
	if c.Queue != "" {
		argv = append(argv, "--partition="+c.Queue)
	}
	if c.Account != "" {
		argv = append(argv, "--account="+c.Account)
	}
	if c.Time > 0 {
		argv = append(argv, fmt.Sprint("--time=", inUnits(c.Time, time.Minute)))
	}
	if c.MemoryMB > 0 {
		argv = append(argv, fmt.Sprintf("--mem=%dM", c.MemoryMB))
	}
	argv = append(append(argv, c.Flags...), "--job-name="+name)
	if len(after) > 0 {
		// With afterok, a failure would leave the job pending for ever. The script checks the outcomes instead.
		argv = append(argv, "--dependency=afterany:"+strings.Join(after, ":"))
	}
	return argv
}

func (slurm) queue(ctx context.Context, user, site string) (map[string]queued, error) {
	// Jobs that have ended stay listed for MinJobAge, five minutes by default.
	argv := []string{"squeue", "--noheader", "--all", "--states=all", "--user=" + user, "--format=%i|%T|%j|%r"}
	out, err := call(ctx, "", atSite(argv, site)...)
	if err != nil {
		return nil, err
	}
	jobs := map[string]queued{}
	for line := range strings.Lines(string(out)) {
		fields := strings.SplitN(strings.TrimSpace(line), "|", 4)
		if len(fields) < 4 {
			continue
		}
		job := queued{id: fields[0], state: Running}
		switch state := fields[1]; state {
		case "PENDING", "REQUEUED", "REQUEUE_FED", "REQUEUE_HOLD", "RESV_DEL_HOLD", "SPECIAL_EXIT":
			job.state = Waiting
			if reason := fields[3]; reason != "None" && reason != "Dependency" {
				job.reason = reason
			}
		case "COMPLETED", "FAILED":
			job.state = Lost
		case "BOOT_FAIL", "CANCELLED", "DEADLINE", "NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT":
			job.state, job.reason = Lost, "Slurm says "+state
		}
		jobs[fields[2]] = job
	}
	return jobs, nil
}

func (slurm) cancelCommand(site string, ids []string) []string {
	return append(atSite([]string{"scancel", "--quiet"}, site), ids...)
}

// atSite addresses a command to the cluster that sbatch named, where a site has several.
func atSite(argv []string, site string) []string {
	if site == "" {
		return argv
	}
	return append(argv, "--clusters="+site)
}
