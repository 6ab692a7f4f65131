package cascade

import (
	"bufio"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"strings"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/safename"
	"github.com/epicascade/epicascade/optimize"
	"github.com/epicascade/epicascade/sample"
)

// WriteTree prints the jobs as a tree, each with its number of rows and draws.
func (p *Plan) WriteTree(w io.Writer) error {
	out := bufio.NewWriter(w)
	var write func(job *Job, branch, indent string)
	write = func(job *Job, branch, indent string) {
		fmt.Fprintln(out, strings.TrimRight(branch+safename.Line(job.ID.String()+"  "+describe(job)), " "))
		for i, id := range job.Dependents {
			if i < len(job.Dependents)-1 {
				write(p.Job(id), indent+"├── ", indent+"│   ")
			} else {
				write(p.Job(id), indent+"└── ", indent+"    ")
			}
		}
	}
	write(&p.Jobs[0], "", "")
	return out.Flush()
}

func describe(job *Job) string {
	switch {
	case job.ID.IsSetup():
		return ""
	case job.PriorOnly:
		return "(prior only)"
	default:
		return fmt.Sprintf("(rows: %d, draws: %d)", job.Rows, job.Settings.Draws)
	}
}

// dependsOn is empty for the setup job.
func (j *Job) dependsOn() string {
	if j.ID.IsSetup() {
		return ""
	}
	return j.Parent.String()
}

// WriteCSV prints the columns job, recipe, node_name, sex and depends_on, with a row for each job. The setup job has
// the root's node and sex. A name that a spreadsheet would run as a formula is marked as text.
func (p *Plan) WriteCSV(w io.Writer) error {
	rows := [][]string{{"job", "recipe", "node_name", "sex", "depends_on"}}
	for i := range p.Jobs {
		job := &p.Jobs[i]
		at := p.location(job)
		row := []string{job.ID.String(), job.Recipe, at.Node, string(at.Sex), job.dependsOn()}
		rows = append(rows, lo.Map(row, func(cell string, _ int) string { return safename.Cell(cell) }))
	}
	return csv.NewWriter(w).WriteAll(rows)
}

func (p *Plan) location(job *Job) JobID {
	if job.ID.IsSetup() {
		return JobID{p.spec.Model.Parent, p.spec.Split.Only}
	}
	return job.ID
}

// WriteDOT prints the jobs as a Graphviz graph.
func (p *Plan) WriteDOT(w io.Writer) error {
	escape := strings.NewReplacer(`\`, `\\`, `"`, `\"`, `&`, `&amp;`)
	out := bufio.NewWriter(w)
	fmt.Fprint(out, "digraph cascade {\n\trankdir=LR;\n\tnode [shape=box];\n")
	for i := range p.Jobs {
		job := &p.Jobs[i]
		style := lo.Ternary(job.PriorOnly, ", style=dashed", "")
		fmt.Fprintf(out, "\tjob%d [label=\"%s\"%s];\n", i, escape.Replace(safename.Line(job.ID.String())), style)
		if i > 0 {
			fmt.Fprintf(out, "\tjob%d -> job%d;\n", p.jobs[job.Parent], i)
		}
	}
	fmt.Fprintln(out, "}")
	return out.Flush()
}

type planJSON struct {
	Version int       `json:"version"`
	Jobs    []jobJSON `json:"jobs"`
}

type jobJSON struct {
	Job       string        `json:"job"`
	Recipe    string        `json:"recipe"`
	Node      string        `json:"node_name"`
	Sex       Sex           `json:"sex"`
	DependsOn string        `json:"depends_on"`
	Steps     []string      `json:"steps"`
	Settings  *settingsJSON `json:"settings,omitempty"`
}

// In settingsJSON, null means no limit and 0 the engine's default.
type settingsJSON struct {
	Level         int                     `json:"level"`
	Grandparent   string                  `json:"grandparent"`
	Children      []string                `json:"children"`
	ParentSex     Sex                     `json:"parent_sex"`
	ChildSexes    []Sex                   `json:"child_sexes"`
	PriorOnly     bool                    `json:"prior_only"`
	Rows          int                     `json:"rows"`
	References    map[string]float64      `json:"covariate_references"`
	Freezes       []int                   `json:"freezes"`
	Frozen        []int                   `json:"frozen"`
	HoldOut       []dismod.Integrand      `json:"hold_out_integrand"`
	IgnoreOwnRows bool                    `json:"ignore_own_rows"`
	MaxFit        *int                    `json:"max_fit"`
	MaxFitParent  *int                    `json:"max_fit_parent"`
	MaxEffect     *float64                `json:"max_abs_effect"`
	BoundRandom   *float64                `json:"bound_random"`
	MinCV         map[dismod.Rate]float64 `json:"min_cv"`
	Method        optimize.Method         `json:"optimizer"`
	Tolerance     float64                 `json:"tolerance"`
	MaxIterations int                     `json:"max_num_iter_fixed"`
	WaitAtLimit   bool                    `json:"wait_at_limit"`
	Draws         int                     `json:"number_sample"`
	Sampling      sample.Method           `json:"sample_method"`
}

// WriteJSON prints the columns of [Plan.WriteCSV] with each job's steps and settings.
func (p *Plan) WriteJSON(w io.Writer) error {
	plan := planJSON{Version: 1}
	for i := range p.Jobs {
		job := &p.Jobs[i]
		at := p.location(job)
		plan.Jobs = append(plan.Jobs, jobJSON{
			job.ID.String(), job.Recipe, at.Node, at.Sex, job.dependsOn(), orEmpty(job.Steps), p.settingsJSON(job),
		})
	}
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(plan)
}

func (p *Plan) settingsJSON(job *Job) *settingsJSON {
	if job.ID.IsSetup() {
		return nil
	}
	s := &job.Settings
	j := &settingsJSON{
		Level: job.Level, Grandparent: job.ParentNode, Children: orEmpty(job.ChildNodes), ParentSex: job.Parent.Sex,
		ChildSexes: lo.Uniq(lo.Map(job.Dependents, func(id JobID, _ int) Sex { return id.Sex })),
		PriorOnly:  job.PriorOnly, Rows: job.Rows, References: map[string]float64{},
		Freezes: orEmpty(job.Freezes), Frozen: orEmpty(job.Frozen), HoldOut: orEmpty(s.HoldOut),
		IgnoreOwnRows: s.IgnoreOwnRows, BoundRandom: s.BoundRandom, MinCV: map[dismod.Rate]float64{}, Method: s.Method,
		Tolerance: s.Tolerance, MaxIterations: s.MaxIterations, WaitAtLimit: s.WaitAtLimit, Draws: s.Draws, Sampling: s.Sampling,
	}
	for k, reference := range job.References {
		j.References[p.spec.Model.Covariates[k].Name] = reference
	}
	for rate, cv := range s.MinCV {
		j.MinCV[dismod.Rate(rate)] = cv
	}
	if s.Subsample != nil {
		j.MaxFit, j.MaxFitParent = &s.Subsample.Max, s.Subsample.MaxParent
	}
	if s.MaxEffect > 0 && !math.IsInf(s.MaxEffect, 1) {
		j.MaxEffect = &s.MaxEffect
	}
	return j
}

// orEmpty keeps JSON from writing null for a list.
func orEmpty[T any](list []T) []T { return append([]T{}, list...) }
