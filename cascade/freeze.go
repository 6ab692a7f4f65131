package cascade

import (
	"cmp"
	"math"
	"slices"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/enum"
	"github.com/epicascade/epicascade/priors"
)

// Freeze says where and how multipliers stop being estimated.
type Freeze struct {
	Type FreezeType
	// At lists the jobs that freeze; empty means none. Nil means the root node's: its first job freezes the multipliers
	// of sex, and its last jobs the others.
	At []FreezePoint
}

// A FreezePoint freezes Model.Multipliers[Multiplier] below the first job of a sex at or below a node.
type FreezePoint struct {
	Node       string
	Sex        Sex
	Multiplier int
}

// A FreezeType says what a frozen multiplier's prior is.
type FreezeType int

// The types of freeze.
const (
	FreezeDefault   FreezeType = iota // FreezeMean, unless the hand-off prefers another
	FreezeMean                        // the constant that the freezing job found
	FreezePosterior                   // the prior that the freezing job handed down
	FreezeNone                        // nothing is frozen: each job hands down its own posterior
)

var freezeTypeNames = enum.Names[FreezeType]{"default", "mean", "posterior", "none"}

// String returns the name that files use.
func (f FreezeType) String() string { return freezeTypeNames.String(f) }

// MarshalText implements [encoding.TextMarshaler].
func (f FreezeType) MarshalText() ([]byte, error) { return []byte(f.String()), nil }

// UnmarshalText accepts a name in any letter case.
func (f *FreezeType) UnmarshalText(text []byte) error { return freezeTypeNames.Unmarshal(f, text) }

// freezePoints completes Freeze.At, and returns the multipliers that are to be frozen from each node and sex.
func (pl *planner) freezePoints() map[JobID][]int {
	freeze, points := &pl.spec.Freeze, map[JobID][]int{}
	if freeze.Type == FreezeNone {
		freeze.At = []FreezePoint{}
	} else if freeze.At == nil {
		freeze.At = pl.rootFreezePoints()
	}
	for _, point := range freeze.At {
		id := JobID{point.Node, cmp.Or(point.Sex, pl.spec.Split.Whole)}
		points[id] = append(points[id], point.Multiplier)
	}
	return points
}

func (pl *planner) rootFreezePoints() []FreezePoint {
	model, split := &pl.spec.Model, &pl.spec.Split
	points := []FreezePoint{}
	for k, m := range model.Multipliers {
		sexes := []Sex{split.Only}
		switch ofSex := m.Covariate == split.Covariate; {
		case split.Only != split.Whole || pl.sexCovariate < 0:
		case pl.bySex[pl.root] && (split.NoRefit || !ofSex):
			sexes = split.parts()
		case !ofSex:
			sexes = lo.Map(split.Groups, func(g Group, _ int) Sex { return g.Sex })
		}
		for _, sex := range sexes {
			points = append(points, FreezePoint{model.Parent, sex, k})
		}
	}
	return points
}

func (pl *planner) planFreezes(job, parent *Job) {
	job.Frozen = slices.Sorted(slices.Values(slices.Concat(parent.Frozen, parent.Freezes)))
	var named []int
	for n := pl.tree.index[job.ID.Node]; n >= 0; n = pl.tree.parent[n] {
		named = append(named, pl.freezes[JobID{pl.tree.nodes[n].Name, job.ID.Sex}]...)
	}
	job.Freezes = slices.Compact(slices.Sorted(slices.Values(lo.Without(named, job.Frozen...))))
	if s := job.Settings.Subsample; s != nil && lo.Some(job.Freezes, pl.freezes[job.ID]) {
		doubled := *s
		doubled.Max = 2 * min(s.Max, math.MaxInt/2)
		job.Settings.Subsample = &doubled
	}
}

// freeze replaces the priors that a hand-off gave to the frozen multipliers.
func (e *Estimation) freeze() error {
	parent := e.parent
	problem, err := parent.Problem()
	if err != nil {
		return err
	}
	for _, k := range e.Job.Frozen {
		prior, above := smoothing(e.Edit(), e.model.Multipliers[k].Smoothing), smoothing(parent.model, parent.model.Multipliers[k].Smoothing)
		switch {
		case prior == nil || above == nil:
		case e.plan.spec.Freeze.Type == FreezeMean:
			first, _ := problem.Index(dismod.Key{Kind: dismod.GroupMultiplier, Multiplier: k})
			*prior = constantSmoothing(prior.Name, &dismod.Surface{
				Ages: above.Ages, Times: above.Times, Values: parent.Fit.Values[first : first+len(above.Points)],
			})
		case slices.Contains(parent.Job.Frozen, k):
			*prior = cloneSmoothing(above, prior.Name)
		}
	}
	return nil
}

func constantSmoothing(name string, s *dismod.Surface) priors.Smoothing {
	values := slices.Clone(s.Values)
	points := make([]priors.Point, len(values))
	for k := range points {
		points[k].Value = priors.Prior{Mean: values[k], Lower: &values[k], Upper: &values[k]}
	}
	return priors.Smoothing{Name: name, Ages: s.Ages, Times: s.Times, Points: points}
}
