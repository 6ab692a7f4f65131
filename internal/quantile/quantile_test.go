package quantile

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestLimitsAgreeWithSorting(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := rapid.IntRange(1, 300).Draw(t, "n")
		draws := rapid.SliceOfN(rapid.Float64Range(-10, 10), n, n).Draw(t, "draws")
		sorted := slices.Sorted(slices.Values(draws))
		want := func(share float64) float64 {
			position := min(max(share*float64(n+1)-1, 0), float64(n-1))
			whole, fraction := math.Modf(position)
			return (1-fraction)*sorted[int(whole)] + fraction*sorted[min(int(whole)+1, n-1)]
		}
		if lower, upper := Limits(draws); math.Abs(lower-want(0.025)) > 1e-10 || math.Abs(upper-want(0.975)) > 1e-10 {
			t.Fatalf("got %v and %v, want %v and %v", lower, upper, want(0.025), want(0.975))
		}
	})
}

func TestLimitsOfNaN(t *testing.T) {
	if lower, upper := Limits([]float64{1, 2, math.NaN()}); !math.IsNaN(lower) || !math.IsNaN(upper) {
		t.Errorf("got %v and %v", lower, upper)
	}
}
