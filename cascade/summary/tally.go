package summary

import (
	"context"
	"slices"

	"github.com/samber/lo"
	"gonum.org/v1/gonum/floats"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/dismod"
)

const (
	prevalence Measure = "prevalence"
	incidence  Measure = "Sincidence"
)

// A denominator is the part of a population that a measure is a mean over.
type denominator int

const (
	everyone denominator = iota
	nonCases
	cases
	newCases
	denominators // their number
)

func (a *aggregator) denominator(m Measure) denominator {
	switch {
	case !slices.Contains(a.needed, prevalence): // without the ODE the cases are unknown
		return everyone
	case m == Duration:
		return newCases
	}
	switch m.row(&a.spec.Model).Integrand {
	case dismod.Sincidence:
		return nonCases
	case dismod.Remission, dismod.MtExcess, dismod.MtWith:
		return cases
	default:
		return everyone
	}
}

// hasCount reports whether a measure times its denominator is a number of people, events or years.
func (a *aggregator) hasCount(m Measure) bool {
	return a.denominator(m) != everyone || slices.ContainsFunc(
		[]dismod.Integrand{dismod.Prevalence, dismod.Tincidence, dismod.MtSpecific, dismod.MtAll, dismod.MtOther},
		func(i dismod.Integrand) bool { return m == MeasureOf(i) })
}

// A tally holds what adds up over sexes and places.
type tally struct {
	// sums has, by time and band, each denominator and then each measure's numerator. A sum's first points values hold.
	sums   []series
	points int
	people [][]float64 // by time and band
	places int
	// isWeighted says that there is a population, and isCounted that it is the place's own.
	isWeighted, isCounted bool
}

func (a *aggregator) sumsAt(t *tally, time, band int) []series {
	width := int(denominators) + len(a.measures)
	return t.sums[(time*len(a.bands)+band)*width:][:width]
}

func (a *aggregator) tallyOf(ctx context.Context, node string, sex cascade.Sex) (*tally, error) {
	population, err := a.population(node, sex)
	if err != nil {
		return nil, err
	}
	estimate, err := a.Estimate(ctx, node, sex)
	if err != nil {
		return nil, err
	}
	t := &tally{points: 1 + len(estimate.Draws), places: 1, isWeighted: population.Surface != nil, isCounted: population.isOwn}
	t.sums = newSeries(len(a.query.Times)*len(a.bands)*(int(denominators)+len(a.measures)), t.points)
	sizes := newSeries(int(denominators), t.points)
	kinds := lo.Map(a.measures, func(m Measure, _ int) denominator { return a.denominator(m) })
	for j, time := range a.query.Times {
		values, err := a.predict(estimate, a.needed, a.ages, time)
		if err != nil {
			return nil, err
		}
		t.people = append(t.people, make([]float64, len(a.bands)))
		for b, band := range a.bands {
			sums := a.sumsAt(t, j, b)
			for i, people := range population.weights(band, time) {
				t.people[j][b] += people
				setSizes(sizes, people, values, 2*b+i)
				for d, size := range sizes {
					floats.Add(sums[d], size)
				}
				for m, measure := range a.measures {
					numerator, size := sums[int(denominators)+m], sizes[kinds[m]]
					for k, x := range values[measure][2*b+i] {
						numerator[k] += size[k] * x
					}
				}
			}
		}
	}
	return t, nil
}

// setSizes sets each denominator among so many people of one age.
func setSizes(sizes []series, people float64, values map[Measure][]series, age int) {
	// Where nobody is a case, this least share makes a rate among cases the population's mean, and not 0/0.
	const least = 1e-100
	for k := range sizes[everyone] {
		sizes[everyone][k] = people
	}
	if values[prevalence] == nil || values[incidence] == nil {
		return
	}
	onset := values[incidence][age]
	for k, share := range values[prevalence][age] {
		sizes[cases][k], sizes[nonCases][k] = people*max(share, least), people*max(1-share, least)
		sizes[newCases][k] = sizes[nonCases][k] * max(onset[k], least)
	}
}

// add keeps as many draws as both have.
func (t *tally) add(other *tally) {
	t.points, t.places, t.isCounted = min(t.points, other.points), t.places+other.places, t.isCounted && other.isCounted
	for i, sum := range t.sums {
		floats.Add(sum[:t.points], other.sums[i][:t.points])
	}
	for j, people := range t.people {
		floats.Add(people, other.people[j])
	}
}

func (t *tally) clone() *tally {
	c := *t
	c.sums = newSeries(len(t.sums), t.points)
	for i, sum := range c.sums {
		copy(sum, t.sums[i])
	}
	c.people = lo.Map(t.people, func(people []float64, _ int) []float64 { return slices.Clone(people) })
	return &c
}

// sumBands sets a measure's rate and count over a range of ages, and returns the people in it.
func (a *aggregator) sumBands(t *tally, measure, time int, ages dismod.Interval, rate, count series) (people float64) {
	clear(rate)
	clear(count)
	kind := a.denominator(a.measures[measure])
	for b, band := range a.bands {
		if band.Lower >= ages.Lower && band.Upper <= ages.Upper {
			sums := a.sumsAt(t, time, b)
			floats.Add(rate, sums[kind][:t.points])
			floats.Add(count, sums[int(denominators)+measure][:t.points])
			people += t.people[time][b]
		}
	}
	floats.DivTo(rate, count, rate)
	return people
}
