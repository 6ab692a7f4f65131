// Package quantile finds the 95% limits of draws without sorting them.
package quantile

import "math"

const tail = 0.025

// Limits returns the 2.5% and 97.5% quantiles of at least one draw, or NaN if a draw is NaN. It reorders the draws.
//
// The k-th of n draws has on average the share k/(n+1) of the distribution below it, and is placed there. The usual
// (k-1)/(n-1) would make the interval of 100 draws cover 93%.
func Limits(draws []float64) (lower, upper float64) {
	for _, x := range draws {
		if math.IsNaN(x) {
			return x, x
		}
	}
	position := max(tail*float64(len(draws)+1)-1, 0)
	k := int(position)
	at := func(sign float64) float64 {
		n := min(k+2, len(draws))
		selectFirst(draws, n, sign)
		if fraction := position - float64(k); fraction > 0 {
			return draws[k] + fraction*(draws[n-1]-draws[k])
		}
		return draws[k]
	}
	return at(1), at(-1)
}

// selectFirst moves the n smallest of sign*x to the front, in order. As n is small, most values cost one comparison.
func selectFirst(x []float64, n int, sign float64) {
	for i := 1; i < len(x); i++ {
		value, j := x[i], min(i, n-1)
		if i >= n && sign*value >= sign*x[j] {
			continue
		}
		x[i] = x[j]
		for ; j > 0 && sign*value < sign*x[j-1]; j-- {
			x[j] = x[j-1]
		}
		x[j] = value
	}
}
