package dismod

import (
	"cmp"
	"slices"

	"github.com/epicascade/epicascade/internal/graph"
	"github.com/epicascade/epicascade/priors"
)

const (
	// shardSlots keeps a shard's sweeps within a core's second-level cache.
	shardSlots = 1500
	// shardPriors keeps the Hessian of a shard of priors small.
	shardPriors = 24
	// maxSlots bounds the memory of one problem's graphs to some gigabytes.
	maxSlots = 400_000_000
)

// A dataShard is the graph of some data rows that have the same random effects.
type dataShard struct {
	program *graph.Program
	child   int
	rows    []shardRow
}

type shardRow struct {
	position    int // in the subset
	mean, noise graph.Slot
}

// shardData lays out the rows of the subset that are held out, or else those in the fit.
func (p *Problem) shardData(heldOut, keepOmega bool) ([]*dataShard, error) {
	a := p.newAverager()
	a.keepOmega = keepOmega
	var shards []*dataShard
	var rows []shardRow
	slots := 0
	entries := p.sortForSharing(heldOut)
	for k, e := range entries {
		index := p.subset[e.position]
		row := p.compressed(p.model.Data[index].Row)
		mean, err := a.mean(&row)
		if err != nil {
			return nil, &Error{InData, index, err}
		}
		noise, err := a.noise(&row)
		if err != nil {
			return nil, &Error{InData, index, err}
		}
		rows, a.shares = append(rows, shardRow{e.position, mean, noise}), a.shares[:0]
		if k+1 < len(entries) && entries[k+1].class == e.class && a.graph.Size() < shardSlots {
			continue
		}
		if slots += a.graph.Size(); slots > maxSlots {
			return nil, errorf(InOptions, 0, "the rows need more than %d operations; use a longer ODE step", maxSlots)
		}
		shards, rows = append(shards, &dataShard{a.finish(), e.class[0], rows}), nil
	}
	return shards, nil
}

func (p *Problem) compressed(row Row) Row {
	if row.Age.Upper-row.Age.Lower <= p.model.Options.CompressAge {
		row.Age = At(row.Age.Mid())
	}
	if row.Time.Upper-row.Time.Lower <= p.model.Options.CompressTime {
		row.Time = At(row.Time.Mid())
	}
	return row
}

type shardEntry struct {
	position int
	// class is the child, the subgroup, and for a row with a kink 1 + its integrand. Classes never share a shard.
	class      [3]int
	node       int
	split, age float64
}

// sortForSharing puts next to each other the rows whose cohorts are likely to be the same.
func (p *Problem) sortForSharing(heldOut bool) []shardEntry {
	subgrouped := slices.ContainsFunc(p.effects, func(m multiplierLayout) bool { return m.random != nil })
	var entries []shardEntry
	for position, index := range p.subset {
		d := &p.model.Data[index]
		if d.HoldOut != heldOut {
			continue
		}
		e := shardEntry{position: position, class: [3]int{p.Child(d.Node)}, node: p.nodes[d.Node], age: d.Age.Upper}
		if subgrouped {
			e.class[1] = p.subgroups[d.Subgroup]
		}
		if d.Density.IsLaplace() {
			e.class[2] = 1 + int(d.Integrand)
		}
		if len(p.model.Covariates) > 0 {
			e.split = p.covariate(&d.Row, max(p.split, 0))
		}
		entries = append(entries, e)
	}
	slices.SortFunc(entries, func(a, b shardEntry) int {
		return cmp.Or(slices.Compare(a.class[:], b.class[:]), a.node-b.node,
			cmp.Compare(a.split, b.split), cmp.Compare(a.age, b.age), a.position-b.position)
	})
	return entries
}

// A priorKind says which of a variable's three priors is meant.
type priorKind int

const (
	valuePrior priorKind = iota
	dagePrior
	dtimePrior
)

func (k priorKind) String() string {
	return [...]string{"value", "age-difference", "time-difference"}[k]
}

// A priorEntry is one prior that is in force.
type priorEntry struct {
	*priors.Prior
	kind           priorKind
	variable, next int
}

// eachPrior visits the priors by variable and kind.
func (p *Problem) eachPrior(visit func(priorEntry)) {
	for j := range p.variables {
		v := &p.variables[j]
		visit(priorEntry{&v.Prior, valuePrior, j, j})
		if v.Kind >= MulStdValue {
			continue
		}
		s := &p.model.Smoothings[v.Smoothing]
		point, times := &s.Points[v.Point], len(s.Times)
		if point.DAge != nil && v.Point+times < len(s.Points) {
			visit(priorEntry{point.DAge, dagePrior, j, j + times})
		}
		if point.DTime != nil && (v.Point+1)%times != 0 {
			visit(priorEntry{point.DTime, dtimePrior, j, j + 1})
		}
	}
}

// A priorShard holds some priors of one block, which are not uniform. Its graph has inputs and nothing else.
type priorShard struct {
	program *graph.Program
	random  bool
	entries []shardPrior
}

type shardPrior struct {
	priorEntry
	this, following, mulStd graph.Slot
}

func (p *Problem) shardPriors() []*priorShard {
	g := graph.NewBuilder(len(p.variables))
	var shards []*priorShard
	var entries []shardPrior
	var current Key
	flush := func() {
		if len(entries) > 0 {
			shards, entries = append(shards, &priorShard{g.Finish(), current.Kind.IsRandom(), entries}), nil
		}
	}
	p.eachPrior(func(e priorEntry) {
		if e.Density == priors.Uniform {
			return
		}
		v := &p.variables[e.variable]
		key := v.Key
		if key.Point = 0; !key.Kind.IsRandom() {
			key = Key{} // fixed effects may share a shard
		}
		if key != current || len(entries) == shardPriors {
			flush()
		}
		current = key
		entry := shardPrior{priorEntry: e, this: g.Input(e.variable), following: g.Input(e.next)}
		if s := &p.model.Smoothings[v.Smoothing]; v.Kind < MulStdValue && mulStdPriors(s)[e.kind] != nil {
			entry.mulStd = g.Input(p.starts[Key{Kind: MulStdValue + Kind(e.kind), Owner: s.Name}].start)
		}
		entries = append(entries, entry)
	})
	flush()
	return shards
}
