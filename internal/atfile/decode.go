package atfile

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/priors"
)

// A decoder turns checked tables into a model.
type decoder struct {
	*Input
	*report
	nodes, subgroups, covariates, weights, smooths []string
}

func (in *Input) decode(r *report) {
	d := decoder{
		Input: in, report: r,
		nodes:      distinctNames(in.Node, func(r nodeRow) string { return r.Name }),
		subgroups:  distinctNames(in.Subgroup, func(r subgroupRow) string { return r.Name }),
		covariates: distinctNames(in.Covariate, func(r covariateRow) string { return r.Name }),
		weights:    distinctNames(in.Weight, func(r weightRow) string { return r.Name }),
		smooths:    distinctNames(in.Smooth, func(r smoothRow) string { return r.Name }),
	}
	in.ids = nameIDs{indexOf(d.nodes), indexOf(d.subgroups), indexOf(d.weights)}
	m := &dismod.Model{Parent: d.parent(), Ages: span(in.Age), SplitCovariate: in.Options.splitCovariate, Options: d.options()}
	in.Model = m
	for id, row := range in.Node {
		m.Nodes = append(m.Nodes, dismod.Node{Name: d.nodes[id], Parent: nameOf(d.nodes, row.Parent)})
	}
	for id, row := range in.Subgroup {
		m.Subgroups = append(m.Subgroups, dismod.Subgroup{Name: d.subgroups[id], Group: row.GroupName})
	}
	for id, row := range in.Covariate {
		m.Covariates = append(m.Covariates,
			dismod.Covariate{Name: d.covariates[id], Reference: row.Reference, MaxDifference: limit(row.MaxDifference)})
	}
	for _, row := range in.RateEffCov {
		m.CohortCovariates = append(m.CohortCovariates, dismod.CohortCovariate{
			Covariate: d.covariates[row.Covariate], Node: d.nodes[row.Node], Split: in.splitOf(row), Surface: d.weights[row.Weight],
		})
	}
	d.decodeSurfaces()
	d.decodeSmoothings()
	d.decodeRates()
	d.decodeMultipliers()
	d.decodeRows()
}

// distinctNames gives a row whose name is null, or taken by an earlier row, a name of its own.
func distinctNames[R any](rows []R, name func(R) string) []string {
	names, first := make([]string, len(rows)), make(map[string]int, len(rows))
	for id, row := range slices.Backward(rows) {
		names[id], first[name(row)] = name(row), id
	}
	for id := range names {
		for names[id] == "" || lo.ValueOr(first, names[id], id) != id {
			names[id] += fmt.Sprintf("#%d", id)
		}
		first[names[id]] = id
	}
	return names
}

func indexOf[T comparable](values []T) map[T]int {
	index := make(map[T]int, len(values))
	for i, v := range values {
		index[v] = i
	}
	return index
}

func nameOf(names []string, id int) string {
	if id == null {
		return ""
	}
	return names[id]
}

// limit returns nil for null and for an infinity, which limits nothing.
func limit(x float64) *float64 {
	if math.IsNaN(x) || math.IsInf(x, 0) {
		return nil
	}
	return &x
}

func orZero(x float64) float64 {
	if math.IsNaN(x) {
		return 0
	}
	return x
}

func (t *Tables) density(id int) (density priors.Density) {
	_ = density.UnmarshalText([]byte(t.Density[id])) // check has passed it
	return density
}

func (d *decoder) parent() string {
	id, name := d.Options.parentID, d.Options.parentName
	isNamed := func(n nodeRow) bool { return n.Name == name }
	switch matches := lo.CountBy(d.Node, isNamed); {
	case id == null && name == "":
		d.fail("option", null, "neither parent_node_id nor parent_node_name is set")
	case id >= len(d.Node):
		d.fail("option", d.Options.row("parent_node_id"), "parent_node_id %d is not a row of the node table", id)
	case id != null && name != "" && !isNamed(d.Node[id]):
		d.fail("option", d.Options.row("parent_node_id"), "parent_node_id %d is %q, but parent_node_name is %q", id, d.Node[id].Name, name)
	case id != null:
		return d.nodes[id]
	case matches != 1:
		d.fail("option", d.Options.row("parent_node_name"), "parent_node_name %q names %d rows of the node table", name, matches)
	}
	return name
}

func (d *decoder) options() dismod.Options {
	o := d.Options.Model
	for _, row := range d.Integrand {
		if integrand, k, _ := parseIntegrand(row.Name); k == null {
			o.IntegrandOrder = append(o.IntegrandOrder, integrand)
		}
	}
	if len(o.AgeSplits) == 1 && o.AgeSplits[0] >= slices.Max(d.Age) {
		o.AgeSplits = nil
	}
	o.ZeroSumGroups = slices.DeleteFunc(slices.Clone(o.ZeroSumGroups), func(name string) bool {
		unknown := !slices.ContainsFunc(d.Subgroup, func(s subgroupRow) bool { return s.GroupName == name })
		if unknown {
			d.warn("option", d.Options.row("zero_sum_mulcov_group"), "zero_sum_mulcov_group lists %q, which is no group", name)
		}
		return unknown
	})
	return o
}

// A rectangle is a grid's axes, and the ids of its rows by age and then time.
type rectangle struct {
	ages, times []float64
	rows        []int
}

// rectangles sorts the n rows of weight_grid or smooth_grid into their grids.
func (d *decoder) rectangles(table string, grids []weightRow, n int, point func(id int) gridPoint) []rectangle {
	all := make([]rectangle, len(grids))
	for id := range n {
		if g := point(id).Grid; g != null {
			all[g].rows = append(all[g].rows, id)
		}
	}
	compare := func(a, b int) int {
		p, q := point(a), point(b)
		return cmp.Or(cmp.Compare(d.Age[p.Age], d.Age[q.Age]), cmp.Compare(d.Time[p.Time], d.Time[q.Time]))
	}
	for g, grid := range grids {
		r := &all[g]
		slices.SortStableFunc(r.rows, compare)
		for k, id := range r.rows {
			p := point(id)
			if k > 0 && compare(r.rows[k-1], id) == 0 {
				d.fail(table+"_grid", id, "%s_id %d already has age %v and time %v", table, g, d.Age[p.Age], d.Time[p.Time])
			}
			r.ages, r.times = append(r.ages, d.Age[p.Age]), append(r.times, d.Time[p.Time])
		}
		slices.Sort(r.times)
		r.ages, r.times = slices.Compact(r.ages), slices.Compact(r.times)
		if len(r.ages) != grid.Ages || len(r.times) != grid.Times || len(r.rows) != grid.Ages*grid.Times {
			d.fail(table, g, "n_age is %d and n_time %d, but %s_grid has %d points, at %d ages and %d times",
				grid.Ages, grid.Times, table, len(r.rows), len(r.ages), len(r.times))
		}
	}
	return all
}

func (d *decoder) decodeSurfaces() {
	point := func(id int) gridPoint { return d.WeightGrid[id].gridPoint }
	for g, r := range d.rectangles("weight", d.Weight, len(d.WeightGrid), point) {
		values := lo.Map(r.rows, func(id, _ int) float64 { return d.WeightGrid[id].Weight })
		d.Model.Surfaces = append(d.Model.Surfaces, dismod.Surface{Name: d.weights[g], Ages: r.ages, Times: r.times, Values: values})
	}
}

func (d *decoder) decodeSmoothings() {
	all := make([]priors.Prior, len(d.Prior))
	for id, row := range d.Prior {
		all[id] = priors.Prior{
			Density: d.density(row.Density), Mean: row.Mean, Std: orZero(row.Std), Nu: orZero(row.Nu),
			Lower: limit(row.Lower), Upper: limit(row.Upper), Eta: limit(row.Eta),
		}
		if row.Lower > math.MaxFloat64 || row.Upper < -math.MaxFloat64 || math.IsInf(row.Eta, 0) {
			d.fail("prior", id, "lower is %v, upper %v and eta %v", row.Lower, row.Upper, row.Eta)
		} else if err := all[id].Validate(); err != nil {
			d.fail("prior", id, "%w", err)
		}
	}
	prior := func(id int) *priors.Prior {
		if id == null {
			return nil
		}
		return new(all[id]) // a copy, so that a change to one point leaves the others alone
	}
	if len(d.Smooth) == 0 {
		d.fail("smooth", null, "the table is empty")
	}
	grids := lo.Map(d.Smooth, func(s smoothRow, _ int) weightRow { return s.weightRow })
	for g, r := range d.rectangles("smooth", grids, len(d.SmoothGrid), func(id int) gridPoint { return d.SmoothGrid[id].gridPoint }) {
		mulStd := d.Smooth[g].MulStd
		s := priors.Smoothing{
			Name: d.smooths[g], Ages: r.ages, Times: r.times, Points: make([]priors.Point, len(r.rows)),
			MulStdValue: prior(mulStd[0]), MulStdDAge: prior(mulStd[1]), MulStdDTime: prior(mulStd[2]),
		}
		for k, id := range r.rows {
			row := d.SmoothGrid[id]
			s.Points[k].DAge, s.Points[k].DTime = prior(row.Priors[1]), prior(row.Priors[2])
			switch isConstant := !math.IsNaN(row.Constant); {
			case isConstant == (row.Priors[0] != null):
				d.fail("smooth_grid", id, "exactly one of value_prior_id and const_value must be null")
			case isConstant:
				s.Points[k].Value = priors.Constant(row.Constant)
			default:
				s.Points[k].Value = all[row.Priors[0]]
			}
		}
		d.Model.Smoothings, d.points = append(d.Model.Smoothings, s), append(d.points, r.rows)
	}
}

func (d *decoder) decodeRates() {
	for id, row := range d.Rate {
		rate := dismod.RateModel{Parent: nameOf(d.smooths, row.Parent), Child: nameOf(d.smooths, row.Child)}
		for _, pair := range d.NSListPair {
			if pair.List == row.List {
				rate.PerChild = append(rate.PerChild, dismod.ChildSmoothing{Node: d.nodes[pair.Node], Smoothing: d.smooths[pair.Smooth]})
			}
		}
		isChild := func(n dismod.Node) bool { return n.Parent == d.Model.Parent }
		if row.List != null && rate.PerChild == nil && slices.ContainsFunc(d.Model.Nodes, isChild) {
			d.fail("rate", id, "nslist_pair has no row for child_nslist_id %d, and needs one for each child", row.List)
		}
		d.Model.Rates[id] = rate
	}
}

func (t *Tables) groupName(groupID int) string {
	if groupID == null {
		return ""
	}
	return t.Subgroup[slices.IndexFunc(t.Subgroup, func(s subgroupRow) bool { return s.Group == groupID })].GroupName
}

func (d *decoder) decodeMultipliers() {
	for id, row := range d.Mulcov {
		m := dismod.Multiplier{
			Name: multiplierName(id), Covariate: d.covariates[row.Covariate], Group: d.groupName(row.Group),
			Smoothing: nameOf(d.smooths, row.Smooth), SubgroupSmoothing: nameOf(d.smooths, row.SubgroupSmooth),
		}
		_ = m.Type.UnmarshalText([]byte(row.Type)) // check has passed it
		if m.Type == dismod.RateValue {
			m.Rate = dismod.Rate(row.Rate)
		} else {
			m.Integrand, _, _ = parseIntegrand(d.Integrand[row.Integrand].Name)
		}
		d.Model.Multipliers = append(d.Model.Multipliers, m)
	}
}

func (d *decoder) decodeRows() {
	measures := make([]dismod.Row, len(d.Integrand))
	for id, row := range d.Integrand {
		integrand, k, _ := parseIntegrand(row.Name)
		if measures[id].Integrand = integrand; k != null {
			measures[id].Multiplier = multiplierName(k)
		}
	}
	decode := func(r *row) dismod.Row {
		row := measures[r.Integrand]
		row.Node, row.Subgroup, row.Weight = nameOf(d.nodes, r.Node), d.subgroups[r.Subgroup], nameOf(d.weights, r.Weight)
		row.Age = dismod.Interval{Lower: r.AgeLower, Upper: r.AgeUpper}
		row.Time = dismod.Interval{Lower: r.TimeLower, Upper: r.TimeUpper}
		if len(r.X) > 0 {
			row.Covariates = r.X
		}
		return row
	}
	d.Rows, d.Model.Data = make([]dismod.Row, len(d.Avgint)), make([]dismod.Datum, len(d.Data))
	for id := range d.Avgint {
		d.Rows[id] = decode(&d.Avgint[id])
	}
	for id := range d.Data {
		r := &d.Data[id]
		d.Model.Data[id] = dismod.Datum{
			Row: decode(r), Value: r.Value, Std: orZero(r.Std), MinCV: orZero(d.Integrand[r.Integrand].MinCV),
		}
		d.applyNoise(&d.Model.Data[id], r.Noise)
	}
}

// applyNoise never puts a held-out row back in the fit.
func (t *Tables) applyNoise(datum *dismod.Datum, n Noise) {
	datum.HoldOut = datum.HoldOut || n.HoldOut == 1
	datum.Density, datum.Eta, datum.Nu, datum.SampleSize = t.density(n.Density), orZero(n.Eta), orZero(n.Nu), orZero(n.SampleSize)
}
