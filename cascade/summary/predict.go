package summary

import (
	"math"
	"slices"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/quantile"
)

// A series is a quantity at the fit, and then in each draw.
type series []float64

func newSeries(count, points int) []series {
	all, list := make(series, count*points), make([]series, count)
	for i := range list {
		list[i] = all[i*points : (i+1)*points]
	}
	return list
}

// interval reorders the draws.
func (s series) interval() cascade.Interval {
	i := cascade.Interval{Value: s[0], Lower: s[0], Upper: s[0]}
	if len(s) > 1 {
		i.Lower, i.Upper = quantile.Limits(s[1:])
	}
	return i
}

// fill copies one row of a prediction.
func (s series) fill(p *cascade.Prediction, row int) {
	s[0] = p.Fit[row]
	for k, draw := range p.Draws {
		s[k+1] = draw[row]
	}
}

// predict returns, for each measure, a series for each of the ages, which increase.
func (t *Tables) predict(e *cascade.Estimate, measures []Measure, ages []float64, time float64) (map[Measure][]series, error) {
	var rows []dismod.Row
	add := func(row dismod.Row, ages []float64) {
		for _, age := range ages {
			row.Age, row.Time = dismod.At(age), dismod.At(time)
			rows = append(rows, row)
		}
	}
	var mesh []float64
	for _, m := range measures {
		if m != Duration {
			add(m.row(&t.spec.Model), ages)
			continue
		}
		mesh = durationMesh(ages, t.spec.Model.Ages.Upper)
		add(dismod.Row{Integrand: dismod.Remission}, mesh)
		add(dismod.Row{Integrand: dismod.MtWith}, mesh)
	}
	prediction, err := e.Predict(rows)
	if err != nil {
		return nil, err
	}
	all := newSeries(len(rows), 1+len(prediction.Draws))
	for i, s := range all {
		s.fill(prediction, i)
	}
	values := map[Measure][]series{}
	for _, m := range measures {
		if m != Duration {
			values[m], all = all[:len(ages)], all[len(ages):]
			continue
		}
		years := durations(mesh, all[:len(mesh)], all[len(mesh):2*len(mesh)])
		for _, age := range ages {
			i, _ := slices.BinarySearch(mesh, age)
			values[m] = append(values[m], years[i])
		}
		all = all[2*len(mesh):]
	}
	return values, nil
}

// durationMesh holds the ages, and goes on to the last in short steps.
func durationMesh(ages []float64, last float64) []float64 {
	const longestStep = 3
	mesh := []float64{ages[0]}
	for _, age := range slices.Concat(ages[1:], []float64{last}) {
		from := mesh[len(mesh)-1]
		if age == from {
			continue
		}
		steps := math.Ceil((age - from) / longestStep)
		for i := 1.0; i < steps; i++ {
			mesh = append(mesh, from+(age-from)*i/steps)
		}
		mesh = append(mesh, age)
	}
	return mesh
}

// durations returns the expected years as a case from each age of the mesh. The hazard of ending, remission plus death,
// is linear between the ages and constant after the last.
func durations(mesh []float64, remission, death []series) []series {
	last := len(mesh) - 1
	years := newSeries(len(mesh), len(death[0]))
	for k := range years[last] {
		later := remission[last][k] + death[last][k]
		years[last][k] = 1 / later
		for i := last - 1; i >= 0; i-- {
			hazard := remission[i][k] + death[i][k]
			within, survival := yearsWithin(hazard, later, mesh[i+1]-mesh[i])
			years[i][k], later = within+survival*years[i+1][k], hazard
		}
	}
	return years
}

// yearsWithin returns the expected time as a case during a step, to first order in the hazard's change, and the chance
// of outlasting the step.
func yearsWithin(first, last, step float64) (years, survival float64) {
	mean := (first + last) / 2
	if mean == 0 {
		return step, 1
	}
	half := math.Expm1(-mean * step / 2)
	return -half*(2+half)/mean + (last-first)*step*step/12*(1+half), (1 + half) * (1 + half)
}
