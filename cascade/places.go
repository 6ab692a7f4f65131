package cascade

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/samber/lo"
	"gonum.org/v1/gonum/stat"

	"github.com/epicascade/epicascade/dismod"
)

// A place is a Place with its surfaces numbered: one for each covariate, then omega. Nil is unknown.
type place struct {
	surfaces   []*dismod.Surface
	references []float64
	weight     string // the name of its population in the model
}

func (pl *place) omega() *dismod.Surface { return pl.surfaces[len(pl.surfaces)-1] }

func (p *Plan) place(node int, sex Sex) *place { return &p.places[node][p.spec.Split.group(sex)] }

// Place returns what is known of a node and sex, with means, inherited surfaces and all references filled in.
func (p *Plan) Place(node string, sex Sex) (Place, error) {
	n, sex, err := p.locate("place", node, sex)
	if err != nil {
		return Place{}, err
	}
	pl := p.place(n, sex)
	return Place{
		Node: node, Sex: sex, Omega: pl.omega(), References: p.references(n, sex),
		Covariates: lo.FromSlicePtr(lo.Compact(pl.surfaces[:len(pl.surfaces)-1])),
	}, nil
}

// locate checks the name of a node and a sex; role says in the error what named them.
func (p *Plan) locate(role, node string, sex Sex) (int, Sex, error) {
	split := &p.spec.Split
	if split.group(sex) < 0 {
		return 0, sex, fmt.Errorf("%s: there is no sex %q", role, sex)
	}
	n, err := p.tree.find(role, node)
	return n, cmp.Or(sex, split.Whole), err
}

func (p *Plan) covariate(name string) int {
	return slices.IndexFunc(p.spec.Model.Covariates, func(c dismod.Covariate) bool { return c.Name == name })
}

// readPlaces checks the spec's places and fills the gaps between them.
func (p *Plan) readPlaces() error {
	width := len(p.spec.Model.Covariates) + 1
	p.places = make([][]place, len(p.tree.nodes))
	for n := range p.places {
		p.places[n] = lo.Times(len(p.spec.Split.Groups), func(int) place {
			return place{surfaces: make([]*dismod.Surface, width)}
		})
	}
	var faults []error
	seen := map[*place]bool{}
	for i := range p.spec.Places {
		given := &p.spec.Places[i]
		node, sex, err := p.locate(fmt.Sprintf("place %d", i), given.Node, given.Sex)
		if err != nil {
			faults = append(faults, err)
			continue
		}
		pl := p.place(node, sex)
		if err = p.readPlace(pl, given); seen[pl] {
			err = errors.New("it is listed twice")
		}
		if seen[pl] = true; err != nil {
			faults = append(faults, fmt.Errorf("place %v: %w", JobID{given.Node, sex}, err))
		}
	}
	if faults != nil {
		return errors.Join(faults...)
	}
	for _, node := range p.tree.order {
		for k := range width {
			p.fillGaps(node, k)
		}
	}
	if p.place(p.root, p.spec.Split.Only).omega() == nil &&
		slices.ContainsFunc(p.tree.subtree(p.root), func(n int) bool { return p.place(n, p.spec.Split.Only).omega() != nil }) {
		return fmt.Errorf("the root, %q, needs an omega, since places below it have one", p.spec.Model.Parent)
	}
	return nil
}

func (p *Plan) readPlace(pl *place, given *Place) error {
	model := &p.spec.Model
	if given.References != nil && len(given.References) != len(model.Covariates) {
		return fmt.Errorf("it has %d references for %d covariates", len(given.References), len(model.Covariates))
	}
	pl.references = given.References
	for i := range given.Covariates {
		s := &given.Covariates[i]
		j := p.covariate(s.Name)
		switch err := checkSurface(s, false); {
		case j < 0 || j == p.sexCovariate:
			return fmt.Errorf("the model has no covariate %q that a surface can give", s.Name)
		case err != nil:
			return fmt.Errorf("covariate %q: %w", s.Name, err)
		}
		pl.surfaces[j] = s
	}
	if given.Omega == nil {
		return nil
	}
	if rate := model.Rates[dismod.Omega]; rate.Parent != "" || rate.Child != "" {
		return errors.New("it has an omega, and so has the model")
	}
	if err := checkSurface(given.Omega, true); err != nil {
		return fmt.Errorf("omega: %w", err)
	}
	pl.surfaces[len(model.Covariates)] = given.Omega
	return nil
}

// fillGaps completes surface k of a node whose parent is complete.
func (p *Plan) fillGaps(node, k int) {
	places := p.places[node]
	whole := p.spec.Split.group(p.spec.Split.Whole)
	inherited := func(g int) *dismod.Surface {
		if parent := p.tree.parent[node]; parent >= 0 {
			return p.places[parent][g].surfaces[k]
		}
		return nil
	}
	hasOwn := slices.ContainsFunc(places, func(pl place) bool { return pl.surfaces[k] != nil })
	var parts []*dismod.Surface
	for g, pl := range places {
		if g != whole {
			pl.surfaces[k] = cmp.Or(pl.surfaces[k], places[whole].surfaces[k], inherited(g))
			parts = append(parts, pl.surfaces[k])
		}
	}
	if hasOwn && places[whole].surfaces[k] == nil {
		places[whole].surfaces[k] = meanSurface(lo.Compact(parts))
	}
	for g, pl := range places {
		pl.surfaces[k] = cmp.Or(pl.surfaces[k], inherited(g), places[whole].surfaces[k])
	}
}

// addSurfaces makes the places' covariates follow the cohorts of the model.
func (p *Plan) addSurfaces() {
	model, groups := &p.spec.Model, p.spec.Split.Groups
	model.Surfaces, model.CohortCovariates = slices.Clip(model.Surfaces), slices.Clip(model.CohortCovariates)
	set := newSurfaceSet(model)
	for j, covariate := range model.Covariates {
		if slices.ContainsFunc(model.CohortCovariates, func(c dismod.CohortCovariate) bool { return c.Covariate == covariate.Name }) {
			continue
		}
		for n, node := range model.Nodes {
			for g, group := range groups {
				pl := &p.places[n][g]
				if pl.surfaces[j] == nil || p.sexCovariate < 0 && group.Sex != p.spec.Split.Only {
					continue
				}
				entry := dismod.CohortCovariate{Covariate: covariate.Name, Node: node.Name, Surface: set.add(pl.surfaces[j])}
				if p.sexCovariate >= 0 {
					entry.Split, model.SplitCovariate = group.Value, p.spec.Split.Covariate
				}
				if covariate.Name == Population {
					pl.weight = entry.Surface
				}
				model.CohortCovariates = append(model.CohortCovariates, entry)
			}
		}
	}
}

// completeData gives each row its node, covariates and weight. Faulty rows are left for dismod.Compile to report.
func (p *Plan) completeData() {
	model, split := &p.spec.Model, &p.spec.Split
	model.Data = slices.Clone(model.Data)
	ownCovariates(model.Data, len(model.Covariates))
	p.rows = make([][]int, len(model.Nodes))
	for i := range model.Data {
		row := &model.Data[i].Row
		row.Node = cmp.Or(row.Node, model.Parent)
		node, found := p.tree.index[row.Node]
		if !found || len(row.Covariates) != len(model.Covariates) {
			continue
		}
		p.rows[node] = append(p.rows[node], i)
		sex := split.Only
		if j := p.sexCovariate; j >= 0 && !math.IsNaN(row.Covariates[j]) {
			sex = split.Whole
			if g, found := lo.Find(split.Groups, func(g Group) bool { return g.Value == row.Covariates[j] }); found {
				sex = g.Sex
			}
		}
		p.completeRow(row, node, sex)
		if row.Weight == "" && (row.Age.Lower != row.Age.Upper || row.Time.Lower != row.Time.Upper) {
			row.Weight = p.place(node, sex).weight
		}
	}
}

// completeRow replaces the NaN covariates that a place determines.
func (p *Plan) completeRow(row *dismod.Row, node int, sex Sex) {
	split, surfaces := &p.spec.Split, p.place(node, sex).surfaces
	for j, x := range row.Covariates {
		switch {
		case !math.IsNaN(x):
		case j == p.sexCovariate:
			row.Covariates[j] = split.Groups[split.group(sex)].Value
		case surfaces[j] != nil:
			row.Covariates[j] = surfaces[j].At(row.Age.Mid(), row.Time.Mid())
		case p.spec.Model.Covariates[j].Name == One:
			row.Covariates[j] = 1
		}
	}
}

// ownCovariates gives rows copies of their covariates; nil becomes width NaNs.
func ownCovariates(data []dismod.Datum, width int) {
	block := make([]float64, 0, len(data)*width)
	for i := range data {
		data[i].Covariates, block = appendCovariates(block, data[i].Covariates, width)
	}
}

func appendCovariates(block, covariates []float64, width int) (added, rest []float64) {
	added = append(block, covariates...)
	for len(covariates) == 0 && len(added) < width {
		added = append(added, math.NaN())
	}
	return slices.Clip(added), added[len(added):]
}

// isRelative reports whether covariate j is centred anew at each place.
func (p *Plan) isRelative(j int) bool {
	name := p.spec.Model.Covariates[j].Name
	return j != p.sexCovariate && name != One && !slices.Contains(p.spec.Absolute, name)
}

// rootReferences returns the model's references, with a sex's own.
func (p *Plan) rootReferences(sex Sex) []float64 {
	references := lo.Map(p.spec.Model.Covariates, func(c dismod.Covariate, _ int) float64 { return c.Reference })
	if split := &p.spec.Split; p.sexCovariate >= 0 {
		references[p.sexCovariate] = split.Groups[split.group(sex)].Value
	}
	return references
}

// references returns a place's typical covariates, which its job uses unless the root's are to stay.
func (p *Plan) references(node int, sex Sex) []float64 {
	references, pl, data := p.rootReferences(sex), p.place(node, sex), p.spec.Model.Data
	rows := p.coveredRows(node, sex)
	for j := range references {
		switch {
		case !p.isRelative(j):
		case pl.references != nil && !math.IsNaN(pl.references[j]):
			references[j] = pl.references[j]
		case p.spec.References == SurfaceMean && pl.surfaces[j] != nil:
			references[j] = stat.Mean(pl.surfaces[j].Values, nil)
		default:
			sum, count := 0.0, 0.0
			for _, i := range rows {
				if x := data[i].Covariates[j]; !math.IsNaN(x) {
					sum, count = sum+x, count+1
				}
			}
			if count > 0 {
				references[j] = sum / count
			}
		}
	}
	return references
}

// coveredRows lists the rows of a place's subtree that are within reach of its sex and absolute covariates.
func (p *Plan) coveredRows(node int, sex Sex) []int {
	model := &p.spec.Model
	var rows []int
	for _, n := range p.tree.subtree(node) {
		rows = append(rows, p.rows[n]...)
	}
	for j, reference := range p.rootReferences(sex) {
		if reach := model.Covariates[j].MaxDifference; reach != nil && !p.isRelative(j) {
			rows = slices.DeleteFunc(rows, func(i int) bool { return math.Abs(model.Data[i].Covariates[j]-reference) > *reach })
		}
	}
	return rows
}
