package polytope

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
	"pgregory.net/rapid"
)

// pair has unit variances and the given correlation.
type pair float64

func (r pair) Colour(w []float64) { w[1] = float64(r)*w[0] + math.Sqrt(float64(1-r*r))*w[1] }

func (r pair) ColourTransposed(w []float64) {
	w[0], w[1] = w[0]+float64(r)*w[1], math.Sqrt(float64(1-r*r))*w[1]
}

func TestChainMatchesClosedForms(t *testing.T) {
	inf, normal := math.Inf(1), distuv.UnitNormal
	truncatedMean := func(a, b float64) float64 { return (normal.Prob(a) - normal.Prob(b)) / (normal.CDF(b) - normal.CDF(a)) }
	first, second := []int{0}, []int{1}
	// The mean of a positive orthant, with its probability below.
	orthant := func(r float64) float64 {
		return (1 + r) / (2 * math.Sqrt(2*math.Pi)) / (0.25 + math.Asin(r)/(2*math.Pi))
	}
	for name, c := range map[string]struct {
		r     pair
		slabs []Slab
		want  [2]float64
	}{
		"half plane":    {0.6, []Slab{Sum(first, nil, 0, inf)}, [2]float64{truncatedMean(0, inf), 0.6 * truncatedMean(0, inf)}},
		"narrow strip":  {0, []Slab{Sum(first, nil, -0.01, 0.09), Sum(second, nil, -inf, 0.5)}, [2]float64{truncatedMean(-0.01, 0.09), truncatedMean(-inf, 0.5)}},
		"thin wedge":    {-0.99, []Slab{Sum(first, nil, 0, inf), Sum(second, nil, 0, inf)}, [2]float64{orthant(-0.99), orthant(-0.99)}},
		"equal and cut": {0, []Slab{Sum(first, second, 0, 0), Sum(second, first, 0, 0), Sum(first, nil, 0, inf)}, [2]float64{1 / math.Sqrt(math.Pi), 1 / math.Sqrt(math.Pi)}},
	} {
		const n = 20000
		chain := NewChain(c.r, 2, c.slabs, rand.New(rand.NewPCG(1, 2)))
		var columns [2][]float64
		for range n {
			x := chain.Next()
			for _, s := range c.slabs {
				if at := s.At(x); at < s.Lower-1e-9 || at > s.Upper+1e-9 {
					t.Fatalf("%s: %v is outside %v", name, x, s)
				}
			}
			columns[0], columns[1] = append(columns[0], x[0]), append(columns[1], x[1])
		}
		for i, column := range columns {
			if mean, std := stat.MeanStdDev(column, nil); math.Abs(mean-c.want[i]) > 4*std/math.Sqrt(n) {
				t.Errorf("%s: coordinate %d has mean %v, want %v", name, i, mean, c.want[i])
			}
			if r := stat.Correlation(column[1:], column[:n-1], nil); math.Abs(r) > 0.05 {
				t.Errorf("%s: successive draws of coordinate %d have correlation %v", name, i, r)
			}
		}
	}
}

func TestRepairGivesANearbyPointOfTheRegion(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		x := rapid.SliceOfN(rapid.Float64Range(-2, 2), 2, 8).Draw(t, "x")
		r := Region{Lower: slices.Repeat([]float64{-1}, len(x)), Upper: slices.Repeat([]float64{1}, len(x))}
		for i := range x[1:] {
			r.Slabs = append(r.Slabs, Sum([]int{i + 1}, []int{i}, 0, 0.5))
		}
		inside, repaired := slices.Repeat([]float64{0.123}, len(x)), slices.Clone(x)
		r.Repair(repaired, inside)
		if slices.Min(repaired) < max(min(slices.Min(x), 1), -1)-1e-9 || slices.Max(repaired) > min(max(slices.Max(x), -1), 1)+1e-9 {
			t.Fatalf("%v is outside the box or the range of the values", repaired)
		}
		for _, s := range r.Slabs {
			if at := s.At(repaired); at < -1e-12 || at > 0.5+1e-12 {
				t.Fatalf("%v has a step of %v", repaired, at)
			}
		}
		again := slices.Clone(repaired)
		if r.Repair(again, inside); !slices.Equal(again, repaired) {
			t.Fatalf("%v was moved to %v", repaired, again)
		}
	})
}

func TestRepairReplacesNaN(t *testing.T) {
	r, x := Region{Lower: []float64{0, 0}, Upper: []float64{1, 1}}, []float64{math.NaN(), 0.1}
	if r.Repair(x, []float64{0.5, 0.6}); !slices.Equal(x, []float64{0.5, 0.6}) {
		t.Errorf("got %v", x)
	}
}
