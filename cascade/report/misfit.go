package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/cascade/summary"
)

// leastRows is the fewest from which a pattern is claimed.
const leastRows = 5

// misfitFindings looks for ages at which the fit is steadily off a measure, and else for too much scatter.
func misfitFindings(rows []observation) []finding {
	var measures, biases, scatters []string
	worstFirst := byMeasure(rows)
	slices.SortStableFunc(worstFirst, func(a, b []observation) int { return cmp.Compare(agreementOf(b).Beyond, agreementOf(a).Beyond) })
	for _, ofMeasure := range worstFirst {
		name, runs := phrase(ofMeasure[0].measure()), biasedRuns(ofMeasure)
		if len(runs) > 0 {
			measures = append(measures, name)
			biases = append(biases, fmt.Sprintf("For %s, the fit is %s.", name, list(lo.Map(runs, describeRun))))
		} else if a := agreementOf(ofMeasure); isScattered(a, 0.15) {
			scatters = append(scatters, fmt.Sprintf("For %s, %s of %s miss the fit by more than their error bars, where 5%% should.",
				name, percent(a.Beyond), count(a.Rows, "row")))
		}
	}
	var findings []finding
	if len(measures) == 1 {
		findings = append(findings, finding{problem, "The fit does not follow the data on " + measures[0], biases,
			"Check the measure's definition and denominator, and whether the grid and the priors let the rates bend at these ages."})
	} else if len(measures) > 1 {
		findings = append(findings, finding{problem, "The model cannot reconcile " + list(measures), biases,
			"One disease process must explain all the measures, so the fit is a compromise at these ages. Check each " +
				"measure's definition and denominator, and whether the grids and the priors are too stiff."})
	}
	if len(scatters) > 0 {
		findings = append(findings, finding{caution, "The data scatter more than their errors allow", scatters,
			"The intervals are then too narrow. Raise minimum_meas_cv, add a meas_noise multiplier, or use a Student density."})
	}
	if len(findings) == 0 { // otherwise the places share one cause
		findings = placeFindings(rows)
	}
	return findings
}

// isScattered reports whether more than a share of the residuals are large, and too many for chance.
func isScattered(a agreement, share float64) bool {
	const expected = 0.05
	return a.Rows >= leastRows && a.Beyond > max(share, expected+5*math.Sqrt(expected*(1-expected)/float64(a.Rows)))
}

// biasedRuns returns the rows of each run of decades of age in which the median residual is large and of one sign.
func biasedRuns(rows []observation) [][]observation {
	decade := func(o observation) int { return int(o.datum.Age.Mid() / 10) }
	var runs [][]observation
	var before float64 // the sign of the bias in the group before
	for _, group := range sortedGroups(rows, decade) {
		// The median of n standard normal residuals has the standard deviation 1.25/sqrt(n).
		a, sign := agreementOf(group), 0.0
		if a.Rows >= leastRows && math.Abs(a.Median) > max(1.5, 4*1.25/math.Sqrt(float64(a.Rows))) {
			if sign = math.Copysign(1, a.Median); sign != before {
				runs = append(runs, nil)
			}
			runs[len(runs)-1] = append(runs[len(runs)-1], group...)
		}
		before = sign
	}
	return runs
}

// describeRun also names the worst five years of age, if they are far worse than the run.
func describeRun(rows []observation, _ int) string {
	words := fmt.Sprintf("%s (median of %s)", describeBias(rows), count(len(rows), "row"))
	size := func(rows []observation) float64 { return math.Abs(agreementOf(rows).Median) }
	bands := sortedGroups(rows, func(o observation) int { return int(o.datum.Age.Mid() / 5) })
	if worst := lo.MaxBy(bands, func(a, b []observation) bool { return size(a) > size(b) }); len(worst) >= leastRows && size(worst) > 2*size(rows) {
		words += ", and at worst " + describeBias(worst)
	}
	return words
}

func describeBias(rows []observation) string {
	a, lower, upper := agreementOf(rows), math.Inf(1), 0.0
	for _, o := range rows {
		lower, upper = min(lower, o.datum.Age.Lower), max(upper, o.datum.Age.Upper)
	}
	size := lo.Ternary(a.Median > 0, "below the data", "above the data")
	switch {
	case (a.Ratio < 1) != (a.Median > 0) || math.IsNaN(a.Ratio): // most measurements are zero
	case a.Ratio >= 1.95:
		size = number(1, a.Ratio) + " times the data"
	default:
		size = percent(math.Abs(a.Ratio-1)) + " " + size
	}
	return fmt.Sprintf("%s at ages %.4g to %.4g", size, lower, upper)
}

func placeFindings(rows []observation) []finding {
	type place struct {
		name string
		agreement
	}
	var places []place
	fitted := lo.Filter(rows, func(o observation, _ int) bool { return o.Use == summary.Fitted && !math.IsNaN(o.Residual) })
	for name, own := range lo.GroupBy(fitted, func(o observation) string { return o.datum.Node }) {
		if a := agreementOf(own); isScattered(a, 0.3) {
			places = append(places, place{name, a})
		}
	}
	if len(places) == 0 {
		return nil
	}
	slices.SortFunc(places, func(a, b place) int { return cmp.Or(cmp.Compare(b.Beyond, a.Beyond), cmp.Compare(a.name, b.name)) })
	details := lo.Map(places, func(p place, _ int) string {
		return fmt.Sprintf("%s: %s of %s miss the fit by more than their error bars.", p.name, percent(p.Beyond), count(p.Rows, "row"))
	})
	return []finding{{caution, "The fit is poor in " + count(len(places), "place"), firstLines(details), "Look for studies there that contradict each other."}}
}
