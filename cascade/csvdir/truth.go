package csvdir

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/table"
)

const (
	simOptionFile     = "option_sim.csv"
	simRateFile       = "no_effect_rate.csv"
	simMultiplierFile = "multiplier_sim.csv"
	simRowFile        = "simulate.csv"
	effectFile        = "random_effect.csv"
	simOptionOutFile  = "option_sim_out.csv"
	simDataFile       = "data_sim.csv"
)

// simOptions are the contents of option_sim.csv.
type simOptions struct {
	absolute                 []string
	tolerance, stepSize      float64
	precision                int
	newEffects, effectsBySex bool
	seed                     uint64
	effectStd                [numRates]float64
	trace                    bool
}

func defaultSimOptions() simOptions {
	return simOptions{tolerance: 1e-5, stepSize: 5, precision: 4, newEffects: true, trace: true}
}

func (o *simOptions) options() []option {
	options := []option{
		wordsOption("absolute_covariates", &o.absolute, nil),
		floatOption("absolute_tolerance", &o.tolerance, domain{1e-14, 1, "must be from 1e-14 to 1"}),
		intOption("float_precision", &o.precision, 1, maxDigits),
		floatOption("integrand_step_size", &o.stepSize, positive),
		boolOption("new_random_effects", &o.newEffects),
		boolOption("random_depend_sex", &o.effectsBySex),
		seedOption(&o.seed),
	}
	for rate, name := range rateWords.names {
		options = append(options, floatOption("std_random_effects_"+name, &o.effectStd[rate], nonNegative))
	}
	return append(options, boolOption("trace", &o.trace))
}

// A truth is a simulated world:
//
//	rate(n, s, a, t) = q(a, t) exp(the effects of n and its ancestors + sum of multiplier × (covariate - centre))
type truth struct {
	options     simOptions
	tree        *tree
	covariates  *covariateTable
	rates       [numRates]*dismod.Surface // q; nil means 0
	multipliers []trueMultiplier
	// effects are each node's own, for female and male.
	effects [][2][numRates]float64
}

type trueMultiplier struct {
	rate dismod.Rate
	// covariate is an index in covariateTable.names, or -1 for sex.
	covariate     int
	value, centre float64
}

// readTruth reads a folder in which a simulation has run.
func readTruth(dir string) (*truth, error) {
	if err := checkDir(dir); err != nil {
		return nil, err
	}
	src := source{dir, new(table.Log)}
	w := readWorld(src)
	w.readEffects(src)
	return w, src.log.Err()
}

// readWorld reads all of the truth but its random effects.
func readWorld(src source) *truth {
	w := &truth{options: defaultSimOptions()}
	given := readOptions(src.openSchema(simOptionFile, optionSchema), w.options.options())
	w.tree = readTree(src)
	w.effects = make([][2][numRates]float64, len(w.tree.names))
	var d doubts
	w.covariates = readCovariates(src, w.tree, covariateRules{omegaDomain: nonNegative}, &d)
	d.flush(src.log)
	w.options.absolute = w.covariates.absolute(w.options.absolute, nil, given.at(simOptionFile, "absolute_covariates", ""), src.log)

	t := src.open(simRateFile, []string{"rate_name", "age", "time", "rate_truth"})
	value := t.Column("rate_truth")
	new(rateTable[float64]).read(t, src.log, func(rate int) float64 {
		if dismod.Rate(rate) == dismod.Pini {
			return fraction.read(t, value)
		}
		return nonNegative.read(t, value)
	}, func(rate int, g grid, values []float64) {
		w.rates[rate] = &dismod.Surface{Ages: g.ages, Times: g.times, Values: values}
	})
	w.readMultipliers(src)
	return w
}

func (w *truth) readMultipliers(src source) {
	t := src.open(simMultiplierFile, []string{"multiplier_id", "rate_name", "covariate_or_sex", "multiplier_truth"})
	covariate, names := t.Column("covariate_or_sex"), append([]string{sexCovariate}, w.covariates.names...)
	for id := 0; t.Next(); {
		id = readID(t, t.Column("multiplier_id"), id)
		m := trueMultiplier{
			rate: rateWords.read(t, t.Column("rate_name")), covariate: findKey(names, t.Text(covariate)) - 1,
			value: t.Float(t.Column("multiplier_truth")),
		}
		switch {
		case m.covariate < -1 && !w.covariates.partial:
			t.Unknown(covariate, "covariate", names)
		case src.log.Count() > 0:
		case slices.ContainsFunc(w.multipliers, func(o trueMultiplier) bool { return o.rate == m.rate && o.covariate == m.covariate }):
			t.Fault(covariate, "an earlier row has the same rate and covariate")
		default:
			if m.covariate >= 0 && !slices.Contains(w.options.absolute, w.covariateName(m)) {
				m.centre = w.covariates.mean(w.tree.top, both, m.covariate)
			}
			w.multipliers = append(w.multipliers, m)
		}
	}
}

func (w *truth) covariateName(m trueMultiplier) string {
	if m.covariate < 0 {
		return sexCovariate
	}
	return w.covariates.names[m.covariate]
}

// readEffects takes an effect that has no row to be 0.
func (w *truth) readEffects(src source) {
	t := src.openSchema(effectFile, table.Schema{
		Required: []string{"node_name", "sex", "rate_name", "random_effect"}, MaxRows: 2 * numRates * maxNodes,
	})
	nodeName, sexName, rateName, effect := t.Column("node_name"), t.Column("sex"), t.Column("rate_name"), t.Column("random_effect")
	lines := make([][2][numRates]int, len(w.effects))
	for t.Next() {
		node, sex, rate := w.tree.read(t, nodeName), sexWords.before(both).read(t, sexName), rateWords.read(t, rateName)
		switch u := t.Float(effect); {
		case !t.RowOK() || node < 0:
		case lines[node][sex][rate] > 0:
			t.Fault(nodeName, "line %d has the same node, sex and rate", lines[node][sex][rate])
		default:
			w.effects[node][sex][rate], lines[node][sex][rate] = u, t.Line()
		}
	}
}

// A truePlace is the truth of one node and sex.
type truePlace struct {
	*truth
	sex     sexIndex
	effects [numRates]float64 // its own and its ancestors'
	omega   dismod.Surface
	columns []dismod.Surface // the covariates
}

func (w *truth) place(node int, sex sexIndex) *truePlace {
	p := &truePlace{truth: w, sex: sex, omega: w.covariates.surface(node, sex, 0)}
	for j := range w.covariates.names {
		p.columns = append(p.columns, w.covariates.surface(node, sex, j+1))
	}
	for n := node; n >= 0; n = w.tree.parents[n] {
		for rate := range numRates {
			p.effects[rate] += w.effect(n, sex, dismod.Rate(rate))
		}
	}
	return p
}

func (w *truth) effect(node int, sex sexIndex, rate dismod.Rate) float64 {
	if sex == both {
		return (w.effects[node][female][rate] + w.effects[node][male][rate]) / 2
	}
	return w.effects[node][sex][rate]
}

func (p *truePlace) covariate(m trueMultiplier, age, time float64) float64 {
	if m.covariate < 0 {
		return sexes[p.sex].Code()
	}
	return p.columns[m.covariate].At(age, time)
}

func (p *truePlace) rate(rate dismod.Rate, age, time float64) float64 {
	if p.rates[rate] == nil {
		return 0
	}
	effect := p.effects[rate]
	for _, m := range p.multipliers {
		if m.rate == rate {
			effect += m.value * (p.covariate(m, age, time) - m.centre)
		}
	}
	return p.rates[rate].At(age, time) * math.Exp(effect)
}

// point returns the true values of the variables of a job's problem. A multiplier that was not simulated is truly 0.
func (w *truth) point(id cascade.JobID, problem *dismod.Problem) ([]float64, error) {
	node, ok := w.tree.find(id.Node)
	sex := sexIndex(slices.Index(sexes[:], id.Sex))
	if !ok || sex < 0 {
		return nil, fmt.Errorf("the simulation has no place %v", id)
	}
	p, model, point := w.place(node, sex), problem.Model(), problem.PriorMeans()
	for i, v := range problem.Variables() {
		switch {
		case v.Rate == dismod.Omega:
		case v.Kind == dismod.ParentRate:
			point[i] = 0
			if q := w.rates[v.Rate]; q != nil {
				point[i] = q.At(v.Age, v.Time) * math.Exp(p.effectAtReferences(model, v))
			}
		case v.Kind == dismod.ChildEffect:
			child, ok := w.tree.find(v.Owner)
			if !ok || w.tree.parents[child] != node {
				return nil, fmt.Errorf("in the simulation, %q is not a child of %q", v.Owner, id.Node)
			}
			point[i] = w.place(child, sex).effectAtReferences(model, v) - p.effectAtReferences(model, v)
		case v.Kind == dismod.GroupMultiplier:
			point[i] = 0
			if k := slices.IndexFunc(w.multipliers, func(m trueMultiplier) bool { return w.matches(m, model.Multipliers[v.Multiplier]) }); k >= 0 {
				point[i] = w.multipliers[k].value
			}
		default:
			return nil, errors.New("the simulation has no truth for " + v.String())
		}
	}
	return point, nil
}

func (w *truth) matches(m trueMultiplier, fitted dismod.Multiplier) bool {
	return fitted.Type == dismod.RateValue && fitted.Rate == m.rate && table.Key(fitted.Covariate) == table.Key(w.covariateName(m))
}

// effectAtReferences is the log of the true rate over q at a variable's point, with each covariate whose multiplier
// the model has at its reference: the model's own multipliers will put the rest back.
func (p *truePlace) effectAtReferences(model *dismod.Model, v dismod.Variable) float64 {
	effect := p.effects[v.Rate]
	for _, m := range p.multipliers {
		if m.rate != v.Rate {
			continue
		}
		x := p.covariate(m, v.Age, v.Time)
		if fitted, ok := lo.Find(model.Multipliers, func(fitted dismod.Multiplier) bool { return p.matches(m, fitted) }); ok {
			covariate, _ := lo.Find(model.Covariates, func(c dismod.Covariate) bool { return c.Name == fitted.Covariate })
			x = covariate.Reference
		}
		effect += m.value * (x - m.centre)
	}
	return effect
}
