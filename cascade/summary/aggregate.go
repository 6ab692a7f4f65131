package summary

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/parallel"
	"github.com/epicascade/epicascade/ode"
)

// An Aggregate is a measure over a range of ages, and perhaps over sexes and places, computed draw by draw.
type Aggregate struct {
	Node    string
	Sex     cascade.Sex
	Measure Measure
	Ages    dismod.Interval
	// Standardised marks the rate of all ages in the query's standard population.
	Standardised bool
	Time         float64
	// Rate is weighted by the measure's own denominator: by cases for excess mortality, say, and by new cases for duration.
	Rate cascade.Interval
	// Count is the rate's numerator: cases, events in a year, or the years that a year's new cases will last. It is NaN
	// for ratios and standardised rates. It and Population are NaN for a place without a population of its own.
	Count      cascade.Interval
	Population float64
	// Places counts the places that were summed; it is 1 for a place's own estimate.
	Places int
	// Note says what to beware of, if anything.
	Note string
}

// Aggregates returns the query's measures, and [Duration] where it is defined, for all ages, age-standardised, and for
// each age group. They come by place, depth first. A place whose children all have a population is their sum.
// Without a population every age counts alike, and there are only the rates of each place's own sexes.
func (t *Tables) Aggregates(ctx context.Context) ([]Aggregate, error) {
	a := t.newAggregator()
	if _, err := a.total(ctx, t.spec.Model.Parent); err != nil {
		return nil, err
	}
	return lo.FlatMap(t.nodes, func(node string, _ int) []Aggregate { return *a.results[node] }), nil
}

// An aggregator sums over bands of age, which are cut so that each age group is a run of them.
type aggregator struct {
	*Tables
	measures []Measure // those that are aggregated
	needed   []Measure // those, and what their denominators need
	bands    []dismod.Interval
	ages     []float64 // two in each band
	standard []StandardGroup
	results  map[string]*[]Aggregate
}

func (t *Tables) newAggregator() *aggregator {
	model := &t.spec.Model
	a := &aggregator{Tables: t, results: lo.SliceToMap(t.nodes, func(node string) (string, *[]Aggregate) { return node, new([]Aggregate) })}
	a.measures = lo.Filter(t.query.Measures, func(m Measure, _ int) bool {
		return m == Duration || m.row(model).Integrand != dismod.MultiplierValue
	})
	if model.Options.Method != ode.NoODE {
		if t.HasPopulation() && model.Rates[dismod.Iota].Parent != "" {
			a.measures = lo.Uniq(append(a.measures, Duration))
		}
		a.needed = []Measure{prevalence, incidence}
	}
	a.needed = lo.Uniq(slices.Concat(a.measures, a.needed))

	edges := everyFifth(model.Ages)
	for _, group := range t.query.AgeGroups {
		edges = append(edges, group.Lower, group.Upper)
	}
	for _, group := range t.query.Standard {
		if group.Ages = intersect(group.Ages, model.Ages); group.Ages.Lower < group.Ages.Upper && group.Weight > 0 {
			a.standard, edges = append(a.standard, group), append(edges, group.Ages.Lower, group.Ages.Upper)
		}
	}
	edges = sortedSet(edges)
	for i, upper := range edges[1:] {
		band := dismod.Interval{Lower: edges[i], Upper: upper}
		first, second := gaussAges(band)
		a.bands, a.ages = append(a.bands, band), append(a.ages, first, second)
	}
	return a
}

// total describes a node and all below it. It returns the node's tally of each sex, or nil if they cannot be summed
// with other places'. Only the tallies on one path from the root are held, and those of a few leaves.
func (a *aggregator) total(ctx context.Context, node string) ([]*tally, error) {
	var sum []*tally
	complete := true
	for children := range slices.Chunk(a.children[node], a.options.Workers) {
		workers := a.options.Workers
		if slices.ContainsFunc(children, func(child string) bool { return len(a.children[child]) > 0 }) {
			workers = 1
		}
		tallies := make([][]*tally, len(children))
		err := parallel.ForContext(ctx, workers, len(children), func(i int) (err error) {
			tallies[i], err = a.total(ctx, children[i])
			return err
		})
		if err != nil {
			return nil, err
		}
		for _, child := range tallies {
			if complete = complete && child != nil; sum == nil {
				sum = child
				continue
			}
			for s := range child {
				sum[s].add(child[s])
			}
		}
	}
	if sum == nil || !complete {
		return a.own(ctx, node)
	}
	a.describe(node, sum)
	return sum, nil
}

// own is like total, from the node's own estimates.
func (a *aggregator) own(ctx context.Context, node string) ([]*tally, error) {
	tallies := make([]*tally, len(a.parts))
	for s, sex := range a.parts {
		var err error
		if tallies[s], err = a.tallyOf(ctx, node, sex); errors.Is(err, cascade.ErrNoFit) {
			continue
		} else if err != nil {
			return nil, err
		}
	}
	a.describe(node, tallies)
	if slices.ContainsFunc(tallies, func(t *tally) bool { return t == nil || !t.isCounted }) {
		return nil, nil
	}
	return tallies, nil
}

func (a *aggregator) describe(node string, tallies []*tally) {
	for s, t := range tallies {
		if t != nil {
			a.describeSexes(node, a.parts[s:s+1], t)
		}
	}
	if len(tallies) > 1 && !slices.ContainsFunc(tallies, func(t *tally) bool { return t == nil || !t.isWeighted }) {
		both := tallies[0].clone()
		for _, t := range tallies[1:] {
			both.add(t)
		}
		both.places = tallies[0].places
		a.describeSexes(node, a.parts, both)
	}
}

func (a *aggregator) describeSexes(node string, sexes []cascade.Sex, t *tally) {
	nan := math.NaN()
	none := cascade.Interval{Value: nan, Lower: nan, Upper: nan}
	all, results := a.spec.Model.Ages, a.results[node]
	groups := lo.Uniq(slices.Concat([]dismod.Interval{all}, a.query.AgeGroups))
	notes := lo.Times(len(a.query.Times), func(j int) string { return a.note(node, sexes, t, j) })
	scratch := newSeries(3, t.points)
	rate, count, standardised := scratch[0], scratch[1], scratch[2]
	for m, measure := range a.measures {
		for j, time := range a.query.Times {
			row := Aggregate{
				Node: node, Sex: lo.Ternary(len(sexes) > 1, a.spec.Split.Whole, sexes[0]), Measure: measure, Time: time,
				Places: t.places, Note: notes[j],
			}
			for _, ages := range groups {
				people := a.sumBands(t, m, j, ages, rate, count)
				row.Ages, row.Rate, row.Count, row.Population = ages, rate.interval(), none, lo.Ternary(t.isCounted, people, nan)
				if t.isCounted && a.hasCount(measure) {
					row.Count = count.interval()
				}
				*results = append(*results, row)
			}
			// A case's duration is no rate of the population, so its age structure has no standard.
			if len(a.standard) == 0 || measure == Duration {
				continue
			}
			clear(standardised)
			weight := lo.SumBy(a.standard, func(g StandardGroup) float64 { return g.Weight })
			for _, group := range a.standard {
				a.sumBands(t, m, j, group.Ages, rate, count)
				for k, x := range rate {
					standardised[k] += group.Weight / weight * x
				}
			}
			row.Ages = dismod.Interval{Lower: a.standard[0].Ages.Lower, Upper: a.standard[len(a.standard)-1].Ages.Upper}
			row.Standardised, row.Rate, row.Count, row.Population = true, standardised.interval(), none, nan
			*results = append(*results, row)
		}
	}
}

func (a *aggregator) note(node string, sexes []cascade.Sex, t *tally, time int) string {
	if !t.isWeighted {
		return "no population: every age counts alike"
	}
	var notes []string
	if _, isJoint := a.spec.HandOff.(cascade.Joint); !isJoint && (t.places > 1 || len(sexes) > 1) {
		notes = append(notes, "interval too narrow: only the joint hand-off gives draws that can be summed")
	}
	if !t.isCounted {
		notes = append(notes, "no counts: the population is an ancestor's")
	}
	var own float64
	for _, sex := range sexes {
		if p, err := a.population(node, sex); err == nil && p.isOwn {
			weights := p.weights(a.spec.Model.Ages, a.query.Times[time])
			own += weights[0] + weights[1]
		}
	}
	const tolerance = 0.02
	if share := lo.Sum(t.people[time]) / own; own > 0 && math.Abs(share-1) > tolerance {
		notes = append(notes, fmt.Sprintf("the places below hold %.0f%% of this place's population", 100*share))
	}
	return strings.Join(notes, "; ")
}
