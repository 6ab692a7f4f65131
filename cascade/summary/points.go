package summary

import (
	"context"
	"slices"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/dismod"
)

// A Point is the estimate of one measure at one age and time.
type Point struct {
	Measure   Measure
	Age, Time float64
	cascade.Interval
	// From is the job whose fit it comes from.
	From cascade.JobID
}

// Points returns the best estimates for a node and sex, by measure, then time, then age.
func (t *Tables) Points(ctx context.Context, node string, sex cascade.Sex) ([]Point, error) {
	if place := t.keptPlace(node, sex); place != nil && place.intervals != nil {
		return t.points(place.from, place.intervals), nil
	}
	estimate, err := t.Estimate(ctx, node, sex)
	if err != nil {
		return nil, err
	}
	return t.PointsOf(estimate)
}

// PointsOf is like [Tables.Points] for any estimate, such as [cascade.Result.Prior].
func (t *Tables) PointsOf(estimate *cascade.Estimate) ([]Point, error) {
	q := &t.query
	intervals := make([]cascade.Interval, q.size())
	for j, time := range q.Times {
		values, err := t.predict(estimate, q.Measures, q.Ages, time)
		if err != nil {
			return nil, err
		}
		for m, measure := range q.Measures {
			for i, s := range values[measure] {
				intervals[q.position(m, j, i)] = s.interval()
			}
		}
	}
	return t.points(estimate.From, intervals), nil
}

func (q *Query) size() int { return len(q.Measures) * len(q.Times) * len(q.Ages) }

func (q *Query) position(measure, time, age int) int {
	return (measure*len(q.Times)+time)*len(q.Ages) + age
}

func (t *Tables) points(from cascade.JobID, intervals []cascade.Interval) []Point {
	points := make([]Point, 0, len(intervals))
	for _, measure := range t.query.Measures {
		for _, time := range t.query.Times {
			for _, age := range t.query.Ages {
				points = append(points, Point{measure, age, time, intervals[len(points)], from})
			}
		}
	}
	return points
}

// maxKeptIntervals bounds what Keep holds, at 24 bytes each. Further places are predicted again.
const maxKeptIntervals = 2 << 20

type keptPlace struct {
	from      cascade.JobID
	intervals []cascade.Interval // nil if the prediction did not hold them all
	fits      []RowFit
}

// Keep saves work for a caller that predicts anyway. Given a prediction of rows by the estimate that [Tables.Estimate]
// would return, it keeps the intervals that answer the query, and the fit to the place's data, while the job is loaded.
func (t *Tables) Keep(estimate *cascade.Estimate, rows []dismod.Row, prediction *cascade.Prediction) {
	fits, err := t.fitRows(estimate.Node, estimate.Sex)
	if err != nil { // DataFits will meet it again, and report it
		return
	}
	place := &keptPlace{from: estimate.From, intervals: t.intervalsIn(rows, prediction), fits: fits}
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.kept)*t.query.size() > maxKeptIntervals {
		place.intervals = nil
	}
	t.kept[cascade.JobID{Node: estimate.Node, Sex: estimate.Sex}] = place
}

func (t *Tables) keptPlace(node string, sex cascade.Sex) *keptPlace {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.kept[cascade.JobID{Node: node, Sex: sex}]
}

// intervalsIn returns nil unless the rows hold every point of the query.
func (t *Tables) intervalsIn(rows []dismod.Row, prediction *cascade.Prediction) []cascade.Interval {
	q := &t.query
	if slices.Contains(q.Measures, Duration) {
		return nil
	}
	wanted := lo.Map(q.Measures, func(m Measure, _ int) dismod.Row { return m.row(&t.spec.Model) })
	intervals, found := make([]cascade.Interval, q.size()), make([]bool, q.size())
	scratch := make(series, 1+len(prediction.Draws))
	for r := range rows {
		row := &rows[r]
		m := slices.IndexFunc(wanted, func(w dismod.Row) bool { return w.Integrand == row.Integrand && w.Multiplier == row.Multiplier })
		i, isAge := slices.BinarySearch(q.Ages, row.Age.Lower)
		j, isTime := slices.BinarySearch(q.Times, row.Time.Lower)
		if m >= 0 && isAge && isTime && row.Age.Upper == row.Age.Lower && row.Time.Upper == row.Time.Lower {
			scratch.fill(prediction, r)
			intervals[q.position(m, j, i)], found[q.position(m, j, i)] = scratch.interval(), true
		}
	}
	return lo.Ternary(slices.Contains(found, false), nil, intervals)
}
