package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/cascade/csvdir"
	"github.com/epicascade/epicascade/internal/cli"
	"github.com/epicascade/epicascade/internal/safename"
)

// maxListed is the most jobs of one kind that a summary names; `cascade status` has them all.
const maxListed = 10

// outcomeWords are in the order of a summary.
var outcomeWords = []struct {
	outcome cascade.Outcome
	words   string
}{
	{cascade.Done, "fitted"},
	{cascade.Warning, "fitted with warnings"},
	{cascade.AtLimit, "at the iteration limit"},
	{cascade.NoData, "without data"},
	{cascade.PriorOnly, "beyond the depth asked for"},
	{cascade.Failed, "failed"},
	{cascade.Blocked, "held up by a job above"},
	{cascade.Pending, "not run yet"},
}

type jobsByOutcome map[cascade.Outcome][]csvdir.JobStatus

func groupJobs(statuses []csvdir.JobStatus) jobsByOutcome {
	return lo.GroupBy(statuses, func(s csvdir.JobStatus) cascade.Outcome { return s.Outcome })
}

// tally gives a line such as "27 jobs: 25 fitted, 2 without data."
func (jobs jobsByOutcome) tally() string {
	var counts []string
	total := 0
	for _, kind := range outcomeWords {
		if n := len(jobs[kind.outcome]); n > 0 {
			counts, total = append(counts, fmt.Sprintf("%d %s", n, kind.words)), total+n
		}
	}
	return fmt.Sprintf("%s: %s.", count(total, "job"), strings.Join(counts, ", "))
}

func count(n int, noun string) string {
	return fmt.Sprintf("%d %s%s", n, noun, lo.Ternary(n == 1, "", "s"))
}

// summarize says how a run went and where its results are. It returns an error if jobs failed.
func summarize(out io.Writer, folder *csvdir.Folder) error {
	statuses, err := folder.Status()
	if err != nil {
		return err
	}
	jobs := groupJobs(statuses)
	fitted := lo.CountBy(statuses, func(s csvdir.JobStatus) bool { return s.Outcome.HasResults() })
	fmt.Fprintln(out, jobs.tally())
	listJobs(out, "Failed:", jobs[cascade.Failed], maxListed)
	listJobs(out, "At the iteration limit (`cascade fit --continue` goes on):", jobs[cascade.AtLimit], maxListed)
	listJobs(out, "Warnings:", jobs[cascade.Warning], maxListed/2)
	if fitted == 0 {
		fmt.Fprintln(out, "No job has a fit, so there are no predictions.")
	} else if fitted < len(statuses) {
		fmt.Fprintln(out, "A place without a fit is predicted from its nearest fitted ancestor, which fit_node_name names.")
	}
	if _, narrow := folder.Plan.Spec().HandOff.(cascade.Shift); narrow && fitted > 0 && len(folder.Plan.Spec().Model.Nodes) > 1 {
		fmt.Fprintln(out, "Intervals from the at_cascade hand-off are too narrow, most of all for places without data.\n"+
			"To mend them, add the line child_prior_method,joint to option_fit.csv.")
	}
	listFiles(out, folder.Dir, resultFiles)
	if fitted > 0 {
		fmt.Fprintln(out, "`cascade report` on that folder shows how well the fits follow the data.")
	}
	if n := len(jobs[cascade.Failed]); n > 0 {
		return &cli.Exit{Status: cli.ExitFailedJobs, Err: fmt.Errorf("%s failed", count(n, "job"))}
	}
	return nil
}

func listJobs(out io.Writer, title string, jobs []csvdir.JobStatus, most int) {
	if len(jobs) == 0 {
		return
	}
	fmt.Fprintln(out, title)
	for _, job := range jobs[:min(len(jobs), most)] {
		fmt.Fprintf(out, "  %s: %s\n", safename.Line(job.Job.String()), remarks(job))
	}
	if len(jobs) > most {
		fmt.Fprintf(out, "  and %d more: see `cascade status`\n", len(jobs)-most)
	}
}

// remarks gives a job's error, or else its warnings, on one line.
func remarks(job csvdir.JobStatus) string {
	if job.Error != "" {
		return safename.Line(job.Error)
	}
	return safename.Line(strings.Join(job.Warnings, "; "))
}

type resultFile struct{ name, meaning string }

var resultFiles = []resultFile{
	{"summary.csv", "estimates with their intervals"},
	{"aggregates.csv", "rates and counts over ages, sexes and places"},
	{"data_fit.csv", "the fit to each data row"},
	{"fit_predict.csv", "the estimates of each fit"},
	{"sam_predict.csv", "their draws"},
	{"tru_predict.csv", "the simulated truth"},
	{"manifest.json", "the seed, options and inputs of the run"},
}

// listFiles names those of the files that exist.
func listFiles(out io.Writer, dir string, files []resultFile) {
	fmt.Fprintf(out, "Results are in %s:\n", dir)
	for _, file := range files {
		if _, err := os.Stat(filepath.Join(dir, file.name)); err == nil {
			fmt.Fprintf(out, "  %-18s %s\n", file.name, file.meaning)
		}
	}
}
