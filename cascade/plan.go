package cascade

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/dismod"
)

// The kinds of job.
const (
	setupRecipe    = "bundle_setup"
	estimateRecipe = "estimate_location"
)

// A JobID identifies a job. The zero value is the setup job.
type JobID struct {
	Node string
	Sex  Sex
}

// String returns "node.sex", or "bundle_setup".
func (id JobID) String() string {
	if id.IsSetup() {
		return setupRecipe
	}
	return id.Node + "." + string(id.Sex)
}

// IsSetup reports whether this is the job that comes before all others.
func (id JobID) IsSetup() bool { return id == JobID{} }

// A Job is one piece of a plan, with every choice that depends on its place in the tree already made.
type Job struct {
	ID JobID
	// Parent is the job that this one depends on: the setup job for a root.
	Parent JobID
	// Dependents are the jobs that depend on this one.
	Dependents []JobID
	// Recipe is "bundle_setup" or "estimate_location", and Steps names its steps.
	Recipe string
	Steps  []string
	// Level is the depth of the node, and Generation the number of estimations above this one.
	Level, Generation int
	// ParentNode and ChildNodes are the node's neighbours in the tree.
	ParentNode string
	ChildNodes []string
	// PriorOnly marks a job just beyond Spec.MaxDepth, which gets its prior and is not fitted.
	PriorOnly bool
	// Rows counts the data rows that it covers.
	Rows int
	// References has the reference of each covariate.
	References []float64
	// Freezes lists the multipliers that it freezes for its descendants, and Frozen those frozen above it.
	Freezes, Frozen []int
	Settings        Settings
}

// A Plan is the jobs of a study. It is safe for concurrent use, and must not be changed.
type Plan struct {
	// Jobs starts with the setup job and goes on breadth first; siblings are by sex, then node.
	Jobs []Job

	spec         *Spec
	tree         *tree
	root         int
	sexCovariate int       // -1 if there is none
	places       [][]place // by node and group
	// rows and cohortCovariates list each node's own, and surfaces finds one by name, as indices in the model.
	rows, cohortCovariates [][]int
	surfaces               map[string]int
	jobs                   map[JobID]int
}

// NewPlan checks a spec and plans its jobs. The spec must not change while the plan is in use.
func NewPlan(spec *Spec) (*Plan, error) {
	if spec == nil {
		return nil, errors.New("there is no spec")
	}
	p := &Plan{spec: spec.withDefaults()}
	var err error
	if p.tree, err = newTree(p.spec.Model.Nodes); err != nil {
		return nil, err
	}
	if p.root, err = p.tree.find("root", p.spec.Model.Parent); err != nil {
		return nil, err
	}
	if p.sexCovariate = -1; len(p.spec.Split.parts()) > 0 {
		p.sexCovariate = p.covariate(p.spec.Split.Covariate)
	}
	for _, stage := range []func() error{p.check, p.readPlaces, p.completeModel, p.planJobs} {
		if err := stage(); err != nil {
			return nil, err
		}
	}
	return p, nil
}

// Spec returns the spec with its defaults filled in. Its Model is complete: every row has its covariates and weight,
// and Places' covariates have become Surfaces and CohortCovariates. It has no omega from Places.
func (p *Plan) Spec() *Spec { return p.spec }

// Job returns a job, or nil if the plan has no such job.
func (p *Plan) Job(id JobID) *Job {
	if i, found := p.jobs[id]; found {
		return &p.Jobs[i]
	}
	return nil
}

func (p *Plan) findJob(id JobID) (*Job, error) {
	if job := p.Job(id); job != nil {
		return job, nil
	}
	return nil, fmt.Errorf("the plan has no job %v", id)
}

func (p *Plan) level(node int) int { return p.tree.depth[node] - p.tree.depth[p.root] }

// A planner holds what is needed only to lay out the jobs.
type planner struct {
	*Plan
	wanted    []bool // by node: it is a goal or above one
	bySex     []bool // by node: a both-sex chain of jobs divides here
	overrides map[string][]Override
	freezes   map[JobID][]int
}

func (p *Plan) planJobs() error {
	pl := planner{
		Plan: p, wanted: p.wantedNodes(), bySex: p.splitNodes(),
		overrides: lo.GroupBy(p.spec.Overrides, func(o Override) string { return o.Node }),
	}
	pl.freezes = pl.freezePoints()
	if !pl.wanted[p.root] {
		return fmt.Errorf("no goal is at or below the root, %q", p.spec.Model.Parent)
	}
	p.Jobs = []Job{{Recipe: setupRecipe, Steps: []string{"prepare"}, Rows: len(p.spec.Model.Data), Settings: p.spec.Settings}}
	p.jobs = map[JobID]int{}
	for i := 0; i < len(p.Jobs); i++ {
		p.Jobs[i].Dependents = pl.dependents(&p.Jobs[i])
		p.jobs[p.Jobs[i].ID] = i
		for _, id := range p.Jobs[i].Dependents {
			p.Jobs = append(p.Jobs, pl.newJob(id, &p.Jobs[i]))
		}
	}
	return nil
}

func (p *Plan) wantedNodes() []bool {
	t := p.tree
	goals := lo.Map(p.spec.Goals, func(name string, _ int) int { return t.index[name] })
	if len(goals) == 0 {
		goals = t.subtree(p.root)
	}
	wanted := make([]bool, len(t.nodes))
	for _, goal := range goals {
		if p.spec.SkipLeaves && t.isLeaf(goal) && goal != p.root {
			goal = t.parent[goal]
		}
		for n := goal; n >= 0 && !wanted[n] && t.contains(p.root, n); n = t.parent[n] {
			wanted[n] = true
		}
	}
	return wanted
}

func (p *Plan) splitNodes() []bool {
	split, subtree := &p.spec.Split, p.tree.subtree(p.root)
	bySex := make([]bool, len(p.tree.nodes))
	if p.sexCovariate < 0 {
		return bySex
	}
	level := int(split.Level)
	if split.Level == MostDetailed {
		level = p.level(lo.MaxBy(subtree, func(a, b int) bool { return p.level(a) > p.level(b) }))
	}
	for _, n := range subtree {
		bySex[n] = p.level(n) == level
	}
	for _, name := range split.Nodes {
		bySex[p.tree.index[name]] = true
	}
	return bySex
}

func (pl *planner) dependents(job *Job) []JobID {
	split := &pl.spec.Split
	sex, nodes, refit := split.Only, []int{pl.root}, false
	if !job.ID.IsSetup() {
		node := pl.tree.index[job.ID.Node]
		sex, nodes = job.ID.Sex, pl.tree.children[node]
		if refit = sex == split.Whole && pl.bySex[node]; refit {
			nodes = []int{node}
		}
	}
	if job.PriorOnly {
		return nil
	}
	var ids []JobID
	for _, group := range split.Groups {
		for _, n := range nodes {
			divides := refit || sex == split.Whole && pl.bySex[n] && split.NoRefit
			if pl.wanted[n] && divides != (group.Sex == sex) {
				ids = append(ids, JobID{pl.tree.nodes[n].Name, group.Sex})
			}
		}
	}
	return ids
}

func (pl *planner) newJob(id JobID, parent *Job) Job {
	t, spec := pl.tree, pl.spec
	node := t.index[id.Node]
	job := Job{
		ID: id, Parent: parent.ID, Recipe: estimateRecipe, Level: pl.level(node), ParentNode: t.nodes[node].Parent,
		ChildNodes: lo.Map(t.children[node], func(n, _ int) string { return t.nodes[n].Name }),
		PriorOnly:  spec.MaxDepth != nil && pl.level(node) > *spec.MaxDepth,
		Rows:       len(pl.coveredRows(node, id.Sex)),
		References: pl.references(node, id.Sex),
		Settings:   pl.settings(node),
	}
	if !parent.ID.IsSetup() {
		job.Generation = parent.Generation + 1
	}
	if !job.PriorOnly {
		job.Steps = lo.Map(spec.Recipe, func(s Step, _ int) string { return s.Name })
	}
	// The modeller's priors describe the rates at the modeller's references.
	if spec.References == RootReference || job.Generation == 0 && spec.NoODE == nil {
		job.References = pl.rootReferences(id.Sex)
	}
	pl.planFreezes(&job, parent)
	return job
}

func (pl *planner) settings(node int) Settings {
	s := pl.spec.Settings
	s.BoundRandom = cmp.Or(s.BoundRandom, pl.spec.Model.Options.BoundRandom)
	s.IgnoreOwnRows = s.IgnoreOwnRows && !pl.tree.isLeaf(node)
	var overrides []Override
	for n := node; n >= 0; n = pl.tree.parent[n] {
		overrides = slices.Concat(pl.overrides[pl.tree.nodes[n].Name], overrides)
	}
	at := func(level *Level) []Override {
		return lo.Filter(pl.overrides[""], func(o Override, _ int) bool {
			return o.Level == level || o.Level != nil && level != nil && *o.Level == *level
		})
	}
	if pl.tree.isLeaf(node) {
		overrides = slices.Concat(at(new(MostDetailed)), overrides)
	}
	for _, o := range slices.Concat(at(nil), at(new(Level(pl.level(node)))), overrides) {
		s.Draws, s.BoundRandom = cmp.Or(o.Draws, s.Draws), cmp.Or(o.BoundRandom, s.BoundRandom)
		for rate := range s.MinCV {
			if o.MinCV != nil && (len(o.Rates) == 0 || slices.Contains(o.Rates, dismod.Rate(rate))) {
				s.MinCV[rate] = *o.MinCV
			}
		}
	}
	if s.BoundRandom != nil && math.IsInf(*s.BoundRandom, 1) {
		s.BoundRandom = nil
	}
	return s
}
