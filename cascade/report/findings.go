package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/cascade/summary"
)

// A finding is something that needs attention, in plain words.
type finding struct {
	Level    level
	Headline string
	Details  []string
	Advice   string
}

type level int

const (
	problem level = iota
	caution
	note
)

func (l level) String() string { return [...]string{"Problem", "Caution", "Note"}[l] }

// A job is what the report tells of one.
type job struct {
	id       cascade.JobID
	outcome  cascade.Outcome
	messages []string // its error, or its warnings
}

// loadJobs includes the setup job only if that failed.
func loadJobs(result *cascade.Result) ([]job, error) {
	var jobs []job
	for i := range result.Plan.Jobs {
		j := job{id: result.Plan.Jobs[i].ID}
		var err error
		if j.outcome, err = result.Outcome(j.id); err != nil {
			return nil, err
		}
		if j.outcome == cascade.Failed || j.outcome == cascade.Warning || j.outcome == cascade.AtLimit {
			record, err := result.Store.Load(j.id)
			if err != nil {
				return nil, err
			} else if record != nil {
				j.messages = lo.Ternary(record.Error != "", []string{record.Error}, record.Warnings)
			}
		}
		if !j.id.IsSetup() || j.outcome == cascade.Failed {
			jobs = append(jobs, j)
		}
	}
	return jobs, nil
}

func jobFindings(jobs []job) []finding {
	const inherited = "Their estimates come from the nearest fitted place above, if there is one."
	var findings []finding
	add := func(level level, headline, advice string, details []string, of []job) {
		if len(of) == 0 {
			return
		}
		if len(details) == 0 {
			details = []string{list(lo.Map(of, func(j job, _ int) string { return j.id.String() }))}
		}
		findings = append(findings, finding{level, fmt.Sprintf(headline, count(len(of), "job")), details, advice})
	}
	with := func(outcomes ...cascade.Outcome) []job {
		return lo.Filter(jobs, func(j job, _ int) bool { return slices.Contains(outcomes, j.outcome) })
	}
	saying := func(keep func(string) bool) []job {
		return lo.FilterMap(with(cascade.Warning, cascade.AtLimit), func(j job, _ int) (job, bool) {
			j.messages = lo.Filter(j.messages, func(m string, _ int) bool { return keep(m) })
			return j, len(j.messages) > 0
		})
	}
	isUndetermined := func(message string) bool { return strings.Contains(message, "do not determine") }
	failed, undetermined, warned := with(cascade.Failed), saying(isUndetermined), saying(func(m string) bool { return !isUndetermined(m) })

	add(problem, "%s failed", inherited, messagesOf(failed), failed)
	add(problem, "%s could not run, because a job above failed or is waiting", inherited, nil, with(cascade.Blocked))
	add(problem, "%s stopped at the iteration limit", "Go on with cascade fit --continue.", nil, with(cascade.AtLimit))
	add(caution, "Some variables are undetermined, in %s", "Estimates that depend on them are arbitrary. Give them priors, or use a coarser grid.",
		messagesOf(undetermined), undetermined)
	add(caution, "%s ended with warnings", "", messagesOf(warned), warned)
	add(note, "%s did not run", inherited, nil, with(cascade.Pending, cascade.PriorOnly))
	add(note, "%s had no data", inherited, nil, with(cascade.NoData))
	return findings
}

// messagesOf gives each message once, with the jobs that have it.
func messagesOf(jobs []job) []string {
	var messages []string
	owners := map[string][]string{}
	for _, j := range jobs {
		for _, message := range j.messages {
			if owners[message] == nil {
				messages = append(messages, message)
			}
			owners[message] = append(owners[message], j.id.String())
		}
	}
	return firstLines(lo.Map(messages, func(m string, _ int) string { return list(owners[m]) + ": " + m }))
}

func firstLines(lines []string) []string {
	const most = 8
	if len(lines) <= most {
		return lines
	}
	return append(lines[:most:most], "and "+thousands(len(lines)-most)+" more")
}

// fittedWithoutData lists the leaves that have a fit although they have no data, as under the joint hand-off.
func fittedWithoutData(tables *summary.Tables, fits []summary.RowFit) []string {
	result, hasData := tables.Result(), map[string]bool{}
	for _, fit := range fits {
		if fit.Use == summary.Fitted {
			hasData[result.Plan.Spec().Model.Data[fit.Row].Node] = true
		}
	}
	return lo.Uniq(lo.FilterMap(result.Plan.Jobs[1:], func(j cascade.Job, _ int) (string, bool) {
		outcome, _ := result.Store.Outcome(j.ID) // loadJobs has read them all
		return j.ID.Node, outcome.HasResults() && len(j.ChildNodes) == 0 && !hasData[j.ID.Node]
	}))
}

func studyFindings(tables *summary.Tables, fits []summary.RowFit, warnings []string) []finding {
	var findings []finding
	plan := tables.Result().Plan
	if _, isJoint := plan.Spec().HandOff.(cascade.Joint); !isJoint && len(plan.Jobs) > 2 {
		findings = append(findings, finding{
			Level: caution, Headline: "The intervals are likely to be too narrow",
			Advice: "This run's hand-off between jobs understates the uncertainty, most of all for totals and for places " +
				"without data. To mend that, add the line child_prior_method,joint to option_fit.csv.",
		})
	}
	if names := fittedWithoutData(tables, fits); len(names) > 0 {
		findings = append(findings, finding{note, "There are no fitted data in " + count(len(names), "place"), []string{list(names)},
			"Estimates there rest on the other places and the covariates."})
	}
	if len(warnings) > 0 {
		findings = append(findings, finding{Level: caution, Headline: "The input gave " + count(len(warnings), "warning"), Details: firstLines(warnings)})
	}
	for _, kind := range []struct {
		use              summary.Use
		headline, advice string
	}{
		{summary.Outside, "No fit covers %s", "They are of another place or sex than the study's, or their jobs have no results. They are not shown."},
		{summary.LeftOut, "The jobs left out %s", "Each job fits at most max_fit rows of a measure, and may ignore its own place's."},
	} {
		if n := lo.CountBy(fits, func(f summary.RowFit) bool { return f.Use == kind.use }); n > 0 {
			findings = append(findings, finding{Level: note, Headline: fmt.Sprintf(kind.headline, count(n, "data row")), Advice: kind.advice})
		}
	}
	return findings
}
