package cascade

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/quantile"
)

// An Estimate predicts for one node and sex.
type Estimate struct {
	Node string
	Sex  Sex
	// From is the job whose fit it uses, and Source that job's estimation.
	From   JobID
	Source *Estimation
	// Point is the fitted point of the source's problem, and Draws are its draws. They are shared: to predict
	// otherwise, replace them, and do not change their values.
	Point []float64
	Draws [][]float64

	result *Result
}

// Redraw replaces the draws by n new ones, by the job's method.
func (e *Estimate) Redraw(ctx context.Context, n int) error {
	if n <= 0 {
		return fmt.Errorf("the number of draws is %d", n)
	}
	if h, ok := e.Source.plan.spec.HandOff.(estimator); ok && e.result != nil {
		_, draws, err := h.estimate(ctx, e, n)
		if err == nil {
			e.Draws = draws
		}
		return err
	}
	result, err := e.Source.sample(ctx, 0, n, func(string, ...any) {})
	if err == nil {
		e.Draws = result.Draws
	}
	return err
}

// Widen replaces each draw v by Point + factor (v - Point).
func (e *Estimate) Widen(factor float64) {
	if factor == 1 {
		return
	}
	widened := newMatrix(len(e.Draws), len(e.Point))
	for k, draw := range e.Draws {
		for i, x := range e.Point {
			widened[k][i] = x + factor*(draw[i]-x)
		}
	}
	e.Draws = widened
}

// ZeroMeasValue makes the measurement multipliers zero, which gives the reference definition of each measure.
func (e *Estimate) ZeroMeasValue() {
	if problem, err := e.Source.Problem(); err == nil {
		e.Point = problem.WithoutMeasValue(e.Point)
		e.Draws = lo.Map(e.Draws, func(draw []float64, _ int) []float64 { return problem.WithoutMeasValue(draw) })
	}
}

// Complete returns copies of rows with the estimate's node, and with the place's covariates wherever theirs are NaN or
// missing: its surface at the row's midpoint, or else its reference. It sets no weights: see [Estimate.Weight].
func (e *Estimate) Complete(rows []dismod.Row) []dismod.Row {
	p := e.Source.plan
	node, width := p.tree.index[e.Node], len(p.spec.Model.Covariates)
	rows, block := slices.Clone(rows), make([]float64, 0, len(rows)*width)
	var references []float64
	for i := range rows {
		row := &rows[i]
		row.Node = e.Node
		if row.Covariates, block = appendCovariates(block, row.Covariates, width); len(row.Covariates) != width {
			continue
		}
		p.completeRow(row, node, e.Sex)
		for j, x := range row.Covariates {
			if math.IsNaN(x) {
				if references == nil {
					references = p.references(node, e.Sex)
				}
				row.Covariates[j] = references[j]
			}
		}
	}
	return rows
}

// Weight returns the Row.Weight that averages over the place's population; it is empty if there is none.
func (e *Estimate) Weight() string {
	p := e.Source.plan
	return p.place(p.tree.index[e.Node], e.Sex).weight
}

// A Prediction has a value for each row at the fit, and such a slice for each draw.
type Prediction struct {
	Fit   []float64
	Draws [][]float64
}

// Predict completes rows and predicts them. A negative rate in a draw counts as its lower limit, or as 0.
func (e *Estimate) Predict(rows []dismod.Row) (*Prediction, error) {
	problem, err := e.problemFor(rows)
	if err != nil {
		return nil, err
	}
	predictor, err := problem.Predictor(e.Complete(rows))
	if err != nil {
		return nil, fmt.Errorf("%v: %w", JobID{e.Node, e.Sex}, err)
	}
	points := slices.Concat([][]float64{e.Point}, e.Draws)
	raiseNegativeRates(problem.Variables(), points)
	values, err := predictor.Predict(points...)
	if err != nil {
		return nil, fmt.Errorf("%v: %w", JobID{e.Node, e.Sex}, err)
	}
	return &Prediction{values[0], values[1:]}, nil
}

// problemFor returns the source's problem, or one that also has the weights which only these rows need.
func (e *Estimate) problemFor(rows []dismod.Row) (*dismod.Problem, error) {
	p, model := e.Source.plan, *e.Source.model
	model.Surfaces = slices.Clip(model.Surfaces)
	for _, name := range lo.Uniq(lo.Map(rows, func(row dismod.Row, _ int) string { return row.Weight })) {
		i, found := p.surfaces[name]
		if found && !slices.ContainsFunc(model.Surfaces, func(s dismod.Surface) bool { return s.Name == name }) {
			model.Surfaces = append(model.Surfaces, p.spec.Model.Surfaces[i])
		}
	}
	if len(model.Surfaces) == len(e.Source.model.Surfaces) {
		return e.Source.Problem()
	}
	return dismod.Compile(&model)
}

// raiseNegativeRates replaces the points that need it by copies.
func raiseNegativeRates(variables []dismod.Variable, points [][]float64) {
	copied := make([]bool, len(points))
	for i := range variables {
		if variables[i].Kind != dismod.ParentRate {
			continue
		}
		for k, point := range points {
			if i < len(point) && point[i] < 0 {
				if !copied[k] {
					points[k], copied[k] = slices.Clone(point), true
				}
				points[k][i] = max(variables[i].Lower, 0)
			}
		}
	}
}

// An Interval is an estimate with its 95% limits.
type Interval struct{ Value, Lower, Upper float64 }

// String returns the three numbers to three digits.
func (i Interval) String() string {
	return fmt.Sprintf("%.3g (%.3g to %.3g)", i.Value, i.Lower, i.Upper)
}

// Interval returns one row's fit, with the 2.5% and 97.5% quantiles of its draws. Without draws both are the fit.
func (p *Prediction) Interval(row int) Interval {
	value, draws := p.Fit[row], column(p.Draws, row)
	if len(draws) == 0 {
		return Interval{value, value, value}
	}
	lower, upper := quantile.Limits(draws)
	return Interval{value, lower, upper}
}

// At predicts one measure at an age and a time.
func (e *Estimate) At(integrand dismod.Integrand, age, time float64) (Interval, error) {
	prediction, err := e.Predict([]dismod.Row{{Integrand: integrand, Age: dismod.At(age), Time: dismod.At(time)}})
	if err != nil {
		return Interval{}, err
	}
	return prediction.Interval(0), nil
}
