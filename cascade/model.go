package cascade

import (
	"cmp"
	"math"
	"slices"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/priors"
)

// completeModel turns the spec's model and places into one checked model, from which each job takes its part.
func (p *Plan) completeModel() error {
	model, split := &p.spec.Model, &p.spec.Split
	if j := p.sexCovariate; j >= 0 {
		model.Covariates = slices.Clone(model.Covariates)
		sex := &model.Covariates[j]
		sex.Reference = split.Groups[split.group(split.Only)].Value
		sex.MaxDifference = cmp.Or(sex.MaxDifference, new(split.reach()))
	}
	p.addSurfaces()
	p.completeData()
	problem, err := dismod.Compile(model)
	if err != nil {
		return err
	}
	// Left to each job, the ODE's grid would depend on the job's rows.
	if model.Ages == (dismod.Interval{}) {
		ages := problem.AgeGrid()
		if omega := p.place(p.root, split.Only).omega(); omega != nil {
			ages = slices.Concat(ages, omega.Ages)
		}
		model.Ages = dismod.Interval{Lower: slices.Min(ages), Upper: slices.Max(ages)}
	}
	p.surfaces = make(map[string]int, len(model.Surfaces))
	for i, s := range model.Surfaces {
		p.surfaces[s.Name] = i
	}
	p.cohortCovariates = make([][]int, len(model.Nodes))
	for i, c := range model.CohortCovariates {
		node := p.tree.index[c.Node]
		p.cohortCovariates[node] = append(p.cohortCovariates[node], i)
	}
	return nil
}

// jobModel returns a job's part of the model, with the modeller's priors, and the indices of its rows. What a step
// may change is not shared with the plan.
func (p *Plan) jobModel(job *Job) (*dismod.Model, []int) {
	rows := p.coveredRows(p.tree.index[job.ID.Node], job.ID.Sex)
	slices.Sort(rows)
	model := p.modelWithoutData(job, rows)
	model.Data = make([]dismod.Datum, len(rows))
	for k, i := range rows {
		model.Data[k] = p.spec.Model.Data[i]
	}
	ownCovariates(model.Data, len(model.Covariates))
	return model, rows
}

func (p *Plan) modelWithoutData(job *Job, rows []int) *dismod.Model {
	whole, node := &p.spec.Model, p.tree.index[job.ID.Node]
	model := *whole
	model.Parent, model.Nodes, model.CohortCovariates, model.Surfaces, model.Data = job.ID.Node, nil, nil, nil, nil
	for _, n := range slices.Sorted(slices.Values(p.tree.subtree(node))) {
		model.Nodes = append(model.Nodes, whole.Nodes[n])
		if n == node {
			model.Nodes[len(model.Nodes)-1].Parent = ""
		}
		for _, i := range p.cohortCovariates[n] {
			model.CohortCovariates = append(model.CohortCovariates, whole.CohortCovariates[i])
		}
	}
	used := lo.Map(model.CohortCovariates, func(c dismod.CohortCovariate, _ int) string { return c.Surface })
	for _, i := range rows {
		if weight := whole.Data[i].Weight; weight != "" {
			used = append(used, weight)
		}
	}
	for _, name := range lo.Uniq(used) {
		model.Surfaces = append(model.Surfaces, whole.Surfaces[p.surfaces[name]])
	}

	model.Covariates = slices.Clone(whole.Covariates)
	setReferences(&model, job.References)
	model.Options.BoundRandom = clonePointer(job.Settings.BoundRandom)
	model.Multipliers = slices.Clone(whole.Multipliers)
	p.addOmega(&model, node, job.ID.Sex, ownSmoothings(&model))
	return &model
}

func setReferences(model *dismod.Model, references []float64) {
	for j, reference := range references {
		model.Covariates[j].Reference = reference
	}
}

// ownSmoothings gives each rate and multiplier a copy of its smoothing, since each will inherit other priors.
func ownSmoothings(model *dismod.Model) nameSet {
	shared := *model
	model.Smoothings = nil
	names, ofEffects := nameSet{}, map[string]string{}
	own := func(name *string) {
		if s := smoothing(&shared, *name); s != nil {
			*name = names.claim(*name)
			model.Smoothings = append(model.Smoothings, cloneSmoothing(s, *name))
		}
	}
	// Random effects go on sharing, and with it any multipliers of their standard deviations.
	ownOnce := func(name *string) {
		original := *name
		if _, found := ofEffects[original]; !found {
			own(name)
			ofEffects[original] = *name
		}
		*name = ofEffects[original]
	}
	for rate := range model.Rates {
		own(&model.Rates[rate].Parent)
		ownOnce(&model.Rates[rate].Child)
	}
	for k := range model.Multipliers {
		own(&model.Multipliers[k].Smoothing)
		ownOnce(&model.Multipliers[k].SubgroupSmoothing)
	}
	return names
}

// addOmega holds omega at the place's own values, and each child's effect at the log of its ratio to them.
func (p *Plan) addOmega(model *dismod.Model, node int, sex Sex, names nameSet) {
	omega := p.place(node, sex).omega()
	if omega == nil {
		return
	}
	add := func(name string, s *dismod.Surface) string {
		name = names.claim(name)
		model.Smoothings = append(model.Smoothings, constantSmoothing(name, s))
		return name
	}
	rate := &model.Rates[dismod.Omega]
	rate.Parent = add("omega_parent", omega)
	for _, child := range p.tree.children[node] {
		effect := combine(p.place(child, sex).omega(), omega, func(x, y float64) float64 { return math.Log(x / y) })
		name := p.tree.nodes[child].Name
		rate.PerChild = append(rate.PerChild, dismod.ChildSmoothing{Node: name, Smoothing: add("omega_child_"+name, effect)})
	}
}

// smoothing returns nil if there is none of that name.
func smoothing(model *dismod.Model, name string) *priors.Smoothing {
	for i := range model.Smoothings {
		if s := &model.Smoothings[i]; s.Name == name && name != "" {
			return s
		}
	}
	return nil
}

func cloneSmoothing(s *priors.Smoothing, name string) priors.Smoothing {
	return priors.Smoothing{
		Name: name, Ages: slices.Clone(s.Ages), Times: slices.Clone(s.Times),
		Points: lo.Map(s.Points, func(p priors.Point, _ int) priors.Point {
			return priors.Point{Value: *clonePrior(&p.Value), DAge: clonePrior(p.DAge), DTime: clonePrior(p.DTime)}
		}),
		MulStdValue: clonePrior(s.MulStdValue), MulStdDAge: clonePrior(s.MulStdDAge), MulStdDTime: clonePrior(s.MulStdDTime),
	}
}

func clonePrior(p *priors.Prior) *priors.Prior {
	if p = clonePointer(p); p != nil {
		p.Lower, p.Upper, p.Eta = clonePointer(p.Lower), clonePointer(p.Upper), clonePointer(p.Eta)
	}
	return p
}

func clonePointer[T any](p *T) *T {
	if p == nil {
		return nil
	}
	return new(*p)
}
