package main

import (
	"math"
	"slices"

	"github.com/samber/lo"
	"gonum.org/v1/gonum/floats"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/table"
)

// A block is the true values of one place. All places list the same rows.
type block struct {
	rows  []dismod.Row
	truth []float64
}

func readTruth(path string) (map[cascade.JobID]block, error) {
	var log table.Log
	t := table.Open(path, &log, table.Schema{Required: []string{"node_name", "sex", "integrand_name", "age", "time", "value"}})
	node, sex, name := t.Column("node_name"), t.Column("sex"), t.Column("integrand_name")
	age, time, value := t.Column("age"), t.Column("time"), t.Column("value")
	scored := map[string]dismod.Integrand{"prevalence": dismod.Prevalence, "Sincidence": dismod.Sincidence}
	blocks := map[cascade.JobID]block{}
	for t.Next() {
		if integrand, ok := scored[t.Text(name)]; ok && t.Float(age) >= 20 && t.Float(age) <= 90 {
			id := cascade.JobID{Node: t.Text(node), Sex: cascade.Sex(t.Text(sex))}
			row := dismod.Row{Integrand: integrand, Age: dismod.At(t.Float(age)), Time: dismod.At(t.Float(time))}
			blocks[id] = block{append(blocks[id].rows, row), append(blocks[id].truth, t.Float(value))}
		}
	}
	return blocks, log.Err()
}

// A total sums the leaves of a region: the truth, the estimate, then each draw.
type total struct {
	rows []dismod.Row
	sums [][]float64
}

func (s scores) addTruth(result *cascade.Result, path string) error {
	blocks, err := readTruth(path)
	if err != nil {
		return err
	}
	model := &result.Plan.Spec().Model
	parents := lo.SliceToMap(model.Nodes, func(n dismod.Node) (string, string) { return n.Name, n.Parent })
	totals := map[cascade.JobID]total{}
	for id, b := range blocks {
		estimate, err := result.Estimate(id.Node, id.Sex)
		if err != nil {
			return err
		}
		p, err := estimate.Predict(b.rows)
		if err != nil {
			return err
		}
		group := "leaves without data"
		if slices.ContainsFunc(model.Nodes, func(n dismod.Node) bool { return n.Parent == id.Node }) {
			group = "inner nodes"
		} else if slices.ContainsFunc(model.Data, func(d dismod.Datum) bool { return d.Node == id.Node }) {
			group = "leaves with data"
		}
		for i, truth := range b.truth {
			s.addLogs(p.Interval(i), truth, group, "all")
		}
		if group == "inner nodes" {
			continue
		}
		for parents[parents[id.Node]] != "" {
			id.Node = parents[id.Node]
		}
		values := slices.Concat([][]float64{b.truth, p.Fit}, p.Draws)
		for k, sum := range totals[id].sums {
			floats.Add(values[k], sum)
		}
		totals[id] = total{b.rows, values}
	}
	for _, t := range totals {
		p := cascade.Prediction{Fit: t.sums[1], Draws: t.sums[2:]}
		for i, row := range t.rows {
			if row.Integrand == dismod.Prevalence {
				s.addLogs(p.Interval(i), t.sums[0][i], "regional means")
			}
		}
	}
	return nil
}

func (s scores) addLogs(i cascade.Interval, truth float64, groups ...string) {
	log := func(x float64) float64 { return math.Log(max(x, 1e-12)) }
	s.add(cascade.Interval{Value: log(i.Value), Lower: log(i.Lower), Upper: log(i.Upper)}, log(truth), groups...)
}
