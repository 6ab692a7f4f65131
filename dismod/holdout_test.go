package dismod_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/ode"
	"github.com/epicascade/epicascade/priors"
)

// binnedModel has sizes[0] rows at the parent and sizes[k] under child k, whose sexes alternate.
func binnedModel(sizes ...int) *dismod.Model {
	m := &dismod.Model{
		Ages:       dismod.Interval{Upper: 100},
		Covariates: []dismod.Covariate{{Name: "sex"}},
		Smoothings: []priors.Smoothing{priors.Scalar("iota", priors.Constant(0.01))},
		Options:    dismod.Options{Method: ode.Trapezoidal},
	}
	m.Rates[dismod.Iota].Parent = "iota"
	for k, size := range sizes {
		node := fmt.Sprint("n", k)
		if m.Nodes = append(m.Nodes, dismod.Node{Name: node}); k > 0 {
			m.Nodes[len(m.Nodes)-1].Parent = "n0"
			m.Nodes = append(m.Nodes, dismod.Node{Name: node + " below", Parent: node})
			node += " below"
		}
		for i := range size {
			row := dismod.Row{Node: node, Covariates: []float64{float64(i%2) - 0.5}}
			m.Data = append(m.Data, dismod.Datum{Row: row, Density: priors.Gaussian, Value: 0.01, Std: 1})
		}
	}
	return m
}

// keptRows counts what a subsample keeps, by child (the parent first) and sex.
func keptRows(t rapid.TB, m *dismod.Model, s dismod.Subsample, seed uint64) [][2]int {
	p, err := dismod.Compile(m)
	if err != nil {
		t.Fatal(err)
	}
	held, err := p.HoldOut(s, rand.New(rand.NewPCG(seed, 0)))
	if err != nil {
		t.Fatal(err)
	}
	kept := make([][2]int, 1+len(p.Children()))
	for i, datum := range m.Data {
		if !slices.Contains(held, i) && !datum.HoldOut {
			kept[1+p.Child(datum.Node)][int(datum.Covariates[0]+0.5)]++
		}
	}
	return kept
}

func keptByNode(t rapid.TB, m *dismod.Model, s dismod.Subsample, seed uint64) (totals []int) {
	for _, sexes := range keptRows(t, m, s, seed) {
		totals = append(totals, sexes[0]+sexes[1])
	}
	return totals
}

func TestHoldOutSharesTheBudget(t *testing.T) {
	for _, c := range []struct {
		subsample dismod.Subsample
		want      []int
	}{
		{dismod.Subsample{Max: 17}, []int{2, 5, 5, 5}},
		{dismod.Subsample{Max: 10}, []int{2, 3, 3, 2}},
		{dismod.Subsample{Max: 5}, []int{2, 1, 1, 1}},
		{dismod.Subsample{Max: math.MaxInt}, []int{2, 7, 9, 12}},
		{dismod.Subsample{Max: 6, MaxParent: new(1)}, []int{1, 2, 2, 2}},
		{dismod.Subsample{Integrand: dismod.Prevalence}, []int{2, 7, 9, 12}},
	} {
		if got := keptByNode(t, binnedModel(2, 7, 9, 12), c.subsample, 1); !slices.Equal(got, c.want) {
			t.Errorf("%+v keeps %v, want %v", c.subsample, got, c.want)
		}
	}
}

// C17: dismod_at gives all four rows to one child and sex.
func TestHoldOutSpreadsASmallBudget(t *testing.T) {
	s := dismod.Subsample{Max: 4, Balance: "sex", BalanceValues: [2]float64{-0.5, 0.5}}
	if got, want := keptRows(t, binnedModel(0, 10, 10), s, 1), [][2]int{{0, 0}, {1, 1}, {1, 1}}; !slices.Equal(got, want) {
		t.Errorf("kept %v, want %v", got, want)
	}
}

func TestHoldOutFavoursNoChild(t *testing.T) {
	first := 0
	for seed := range uint64(200) {
		first += keptByNode(t, binnedModel(0, 3, 3), dismod.Subsample{Max: 1}, seed)[1]
	}
	if first < 70 || first > 130 {
		t.Errorf("the first of two equal children got the one row %d times in 200", first)
	}
}

func TestHoldOutIsEvenAndSpendsTheBudget(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sizes, budget := rapid.SliceOfN(rapid.IntRange(0, 9), 1, 6).Draw(t, "sizes"), rapid.IntRange(0, 40).Draw(t, "budget")
		m := binnedModel(sizes...)
		rows := len(m.Data)
		m.Data = append(m.Data, binnedModel(1).Data...)
		m.Data[rows].HoldOut = true // it must not use up the budget
		kept, total := keptByNode(t, m, dismod.Subsample{Max: budget}, 1), 0
		for k := range kept {
			if total += kept[k]; kept[k] < sizes[k] && kept[k] < slices.Max(kept)-1 {
				t.Fatalf("kept %v", kept)
			}
		}
		if total != min(budget, rows) {
			t.Fatalf("kept %v", kept)
		}
	})
}

func TestLimitEffect(t *testing.T) {
	m := binnedModel(3)
	m.Covariates[0] = dismod.Covariate{Name: "x", Reference: 1, MaxDifference: new(5.0)}
	m.Data[0].Covariates[0], m.Data[1].Covariates[0], m.Data[2].Covariates[0] = 1.5, -3, 100
	m.Data[1].Integrand, m.Data[1].HoldOut = dismod.Prevalence, true
	m.Multipliers = []dismod.Multiplier{
		{Type: dismod.RateValue, Rate: dismod.Iota, Covariate: "x"},
		{Type: dismod.MeasValue, Integrand: dismod.Sincidence, Covariate: "x"},
		{Type: dismod.MeasValue, Integrand: dismod.Remission, Covariate: "x"},
		{Type: dismod.MeasNoise, Integrand: dismod.Sincidence, Covariate: "x"},
	}
	p, err := dismod.Compile(m)
	if err != nil {
		t.Fatal(err)
	}
	reach := p.CovariateReach()
	if want := []float64{4, 0.5, 0, 0.5}; !slices.Equal(reach, want) {
		t.Fatalf("reach %v, want %v", reach, want)
	}
	for k, want := range []*float64{new(0.125), new(1.0), nil, nil} {
		multiplier := m.Multipliers[k]
		multiplier.LimitEffect(0.5, reach[k])
		if got := multiplier.Bound; (got == nil) != (want == nil) || got != nil && *got != *want {
			t.Errorf("multiplier %d has the bound %v, want %v", k, got, want)
		}
	}
}
