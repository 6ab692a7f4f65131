package report

import (
	"context"
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/samber/lo"
	"gonum.org/v1/gonum/floats"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/cascade/summary"
	"github.com/epicascade/epicascade/internal/parallel"
)

// packed holds little-endian float32s, which JSON writes in base64 and the page decodes only when it shows them.
type packed []byte

func (p *packed) add(values ...float64) {
	for _, x := range values {
		*p = binary.LittleEndian.AppendUint32(*p, math.Float32bits(float32(x)))
	}
}

// pageData is what page.js reads.
type pageData struct {
	Ages  []float64 `json:"ages"`
	Times []float64 `json:"times"`
	// Measures has the Curved ones that have curves, and then those that have only totals.
	Measures []label       `json:"measures"`
	Curved   int           `json:"curved"`
	Sexes    []cascade.Sex `json:"sexes"`
	Whole    cascade.Sex   `json:"whole"`
	Standard string        `json:"standard"`
	Places   []placeData   `json:"places"`
	// Rows has, for each data row: its id, place, sex, measure and use; its ages and times; its value with its error
	// bar; and its fit and residual.
	Rows packed `json:"rows"`
}

type placeData struct {
	Name   string `json:"name"`
	Parent int    `json:"parent"`
	// Sexes is in the order of pageData.Sexes.
	Sexes []sexData `json:"sexes"`
}

type sexData struct {
	Outcome string `json:"outcome,omitempty"` // empty without a job
	Message string `json:"message,omitempty"`
	// Curves has the estimate and its limits, by measure, time and age. Prior has the estimate alone.
	Curves    packed `json:"curves,omitempty"`
	Prior     packed `json:"prior,omitempty"`
	From      string `json:"from,omitempty"` // empty for the place's own fit
	PriorFrom string `json:"priorFrom,omitempty"`
	// Totals has, by measure and time, the all-age rate, the count and the standardised rate, each with its limits.
	Totals packed `json:"totals,omitempty"`
	Note   string `json:"note,omitempty"`
	Summed int    `json:"summed,omitempty"`
}

func newPageData(ctx context.Context, given *summary.Tables, jobs []job, rows []observation) (*pageData, error) {
	tables, err := given.With(curveQuery(given, rows))
	if err != nil {
		return nil, err
	}
	spec, query, nodes := tables.Result().Plan.Spec(), tables.Query(), tables.Nodes()
	d := &pageData{
		Ages: query.Ages, Times: query.Times, Curved: len(query.Measures), Whole: spec.Split.Whole, Rows: packed{},
		Measures: lo.Map(query.Measures, func(m summary.Measure, _ int) label { return labelOf(m) }),
		Sexes:    lo.Uniq(append(tables.Sexes(nodes[0]), spec.Split.Whole)), Places: make([]placeData, len(nodes)),
		Standard: lo.Ternary(slices.Equal(query.Standard, summary.WHOStandard()), "WHO's world standard", "the standard given"),
	}
	index := map[string]int{}
	for n, node := range nodes {
		index[node], d.Places[n] = n, placeData{Name: node, Parent: -1, Sexes: make([]sexData, len(d.Sexes))}
	}
	for _, node := range spec.Model.Nodes {
		if n := index[node.Name]; n > 0 {
			d.Places[n].Parent = index[node.Parent]
		}
	}
	at := func(node string, sex cascade.Sex) *sexData {
		return &d.Places[index[node]].Sexes[slices.Index(d.Sexes, sex)]
	}
	for _, j := range jobs {
		if !j.id.IsSetup() {
			s := at(j.id.Node, j.id.Sex)
			s.Outcome, s.Message = j.outcome.String(), strings.Join(j.messages, "; ")
		}
	}
	for _, o := range rows {
		lower, upper := o.errorBar()
		d.Rows.add(float64(o.Row), float64(index[o.datum.Node]), float64(slices.Index(d.Sexes, o.Sex)),
			float64(slices.Index(query.Measures, o.measure())), float64(o.Use),
			o.datum.Age.Lower, o.datum.Age.Upper, o.datum.Time.Lower, o.datum.Time.Upper, o.datum.Value, lower, upper, o.Mean, o.Residual)
	}
	err = parallel.ForContext(ctx, tables.Options().Workers, len(nodes), func(n int) error {
		for _, sex := range tables.Sexes(nodes[n]) {
			if err := at(nodes[n], sex).setCurves(ctx, tables, cascade.JobID{Node: nodes[n], Sex: sex}); err != nil && !errors.Is(err, cascade.ErrNoFit) {
				return err
			}
		}
		return nil
	})
	if err == nil && tables.HasPopulation() {
		err = d.addTotals(ctx, tables, at)
	}
	return d, err
}

func (s *sexData) setCurves(ctx context.Context, tables *summary.Tables, id cascade.JobID) error {
	points, err := tables.Points(ctx, id.Node, id.Sex)
	if err != nil {
		return err
	}
	for _, p := range points {
		s.Curves.add(p.Value, p.Lower, p.Upper)
	}
	if from := points[0].From; from != id {
		s.From = from.String()
		return nil
	}
	// A joint fit hands nothing down, and the page shows the parent's own curves.
	if _, isJoint := tables.Result().Plan.Spec().HandOff.(cascade.Joint); isJoint {
		return nil
	}
	if points, err = priorPoints(ctx, tables, id); err != nil {
		return err
	}
	for _, p := range points {
		s.Prior.add(p.Value)
	}
	s.PriorFrom = points[0].From.String()
	return nil
}

// priorPoints returns what the fit above a job expects of its place, without intervals.
func priorPoints(ctx context.Context, tables *summary.Tables, id cascade.JobID) ([]summary.Point, error) {
	prior, err := tables.Result().Prior(id.Node, id.Sex)
	if adjust := tables.Options().Adjust; err == nil && adjust != nil {
		err = adjust(ctx, prior)
	}
	if err != nil {
		return nil, err
	}
	prior.Draws = nil
	return tables.PointsOf(prior)
}

func (d *pageData) addTotals(ctx context.Context, tables *summary.Tables, at func(string, cascade.Sex) *sexData) error {
	aggregates, err := tables.Aggregates(ctx)
	if err != nil {
		return err
	}
	measures := lo.Uniq(append(slices.Clone(tables.Query().Measures), summary.Duration))
	d.Measures = lo.Map(measures, func(m summary.Measure, _ int) label { return labelOf(m) })
	const width = 9
	for _, ofPlace := range lo.GroupBy(aggregates, func(a summary.Aggregate) *sexData { return at(a.Node, a.Sex) }) {
		values := slices.Repeat([]float64{math.NaN()}, width*len(measures)*len(d.Times))
		for _, a := range ofPlace {
			cell := values[width*(slices.Index(measures, a.Measure)*len(d.Times)+slices.Index(d.Times, a.Time)):]
			if a.Standardised {
				copy(cell[6:], []float64{a.Rate.Value, a.Rate.Lower, a.Rate.Upper})
			} else {
				copy(cell, []float64{a.Rate.Value, a.Rate.Lower, a.Rate.Upper, a.Count.Value, a.Count.Lower, a.Count.Upper})
			}
		}
		last := ofPlace[len(ofPlace)-1]
		s := at(last.Node, last.Sex)
		s.Totals.add(values...)
		s.Note, s.Summed = last.Note, last.Places
	}
	return nil
}

// curveQuery chooses the measures, and as fine a grid as keeps the page's curves to about 8 MB.
func curveQuery(tables *summary.Tables, rows []observation) summary.Query {
	given, nodes := tables.Query(), tables.Nodes()
	measured := lo.Map(sortedGroups(rows, func(o observation) int { return int(o.datum.Integrand) }),
		func(group []observation, _ int) summary.Measure { return group[0].measure() })
	query := summary.Query{Standard: given.Standard, Measures: lo.Uniq(slices.Concat(measured, given.Measures))}
	if shown := lo.Reject(query.Measures, func(m summary.Measure, _ int) bool { return strings.HasPrefix(string(m), "mulcov") }); len(shown) > 0 {
		query.Measures = shown
	}

	const mostPoints = 400_000 // at 21 bytes each
	budget := mostPoints / len(query.Measures) / lo.SumBy(nodes, func(node string) int { return len(tables.Sexes(node)) })
	times := curveTimes(given.Times, rows)
	for _, size := range []struct{ ages, times int }{{41, 41}, {41, 11}, {21, 11}, {21, 7}, {21, 4}, {11, 4}, {11, 2}, {11, 1}} {
		span := tables.Result().Plan.Spec().Model.Ages
		query.Ages, query.Times = evenly(size.ages, span.Lower, span.Upper), thin(times, size.times)
		if len(query.Ages)*len(query.Times) <= budget {
			break
		}
	}
	return query
}

// curveTimes extends the given times to the data's, and halves their gaps if they are few.
func curveTimes(given []float64, rows []observation) []float64 {
	first, last := given[0], given[len(given)-1]
	for _, o := range rows {
		first, last = min(first, o.datum.Time.Mid()), max(last, o.datum.Time.Mid())
	}
	const near = 2 // years
	times := slices.Clone(given)
	if first < given[0]-near {
		times = slices.Insert(times, 0, math.Floor(first))
	}
	if last > given[len(given)-1]+near {
		times = append(times, math.Ceil(last))
	}
	for len(times) > 1 && len(times) < 5 {
		for i := len(times) - 1; i > 0; i-- {
			times = slices.Insert(times, i, (times[i-1]+times[i])/2)
		}
	}
	return times
}

// evenly returns n values from first to last, both exactly.
func evenly(n int, first, last float64) []float64 {
	values := floats.Span(make([]float64, n), first, last)
	values[n-1] = last
	return values
}

// thin keeps at most n values, evenly spaced, and always the last.
func thin[T any](values []T, n int) []T {
	if len(values) <= n {
		return values
	}
	last := len(values) - 1
	return lo.Times(n, func(i int) T { return values[last-(n-1-i)*last/max(n-1, 1)] })
}
