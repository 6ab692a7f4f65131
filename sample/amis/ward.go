package amis

import (
	"cmp"
	"math"
	"slices"
)

// A merge joins the clusters that hold two points.
type merge struct {
	a, b int
	cost float64
}

// agglomerate returns the merges of Ward's clustering of the points,
// cheapest first. Following chains of nearest neighbours takes quadratic time
// and linear memory.
func (c *cloud) agglomerate() []merge {
	n := len(c.count)
	centre := make([][]float64, len(c.x))
	for i, x := range c.x {
		centre[i] = slices.Clone(x)
	}
	size, squared := slices.Clone(c.count), make([]float64, n)
	var merges []merge
	var chain []int
	for len(merges) < n-1 {
		if len(chain) == 0 {
			chain = append(chain, 0) // the lower index survives a merge
		}
		a := chain[len(chain)-1]
		clear(squared)
		for _, x := range centre {
			for b, from := range x {
				squared[b] += (from - x[a]) * (from - x[a])
			}
		}
		cost := func(b int) float64 { return squared[b] * (size[a] * size[b]) / (size[a] + size[b]) }
		nearest, least := -1, math.Inf(1)
		if len(chain) > 1 { // a tie goes to the last link, so that the chain ends
			nearest = chain[len(chain)-2]
			least = cost(nearest)
		}
		previous := nearest
		for b := range n {
			// No cost is below half the squared distance, which rules most out cheaply.
			if squared[b] < 2*least && size[b] > 0 && b != a && cost(b) < least {
				nearest, least = b, cost(b)
			}
		}
		if nearest != previous {
			chain = append(chain, nearest)
			continue
		}
		chain = chain[:len(chain)-2]
		a, b := min(a, nearest), max(a, nearest)
		for _, x := range centre {
			x[a] = (size[a]*x[a] + size[b]*x[b]) / (size[a] + size[b])
		}
		size[a], size[b] = size[a]+size[b], 0
		merges = append(merges, merge{a, b, least})
	}
	slices.SortStableFunc(merges, func(x, y merge) int { return cmp.Compare(x.cost, y.cost) })
	return merges
}

// cut labels the points from 0 to g-1, by making all but the last g-1 merges.
func cut(merges []merge, g int) []int {
	labels := make([]int, len(merges)+1)
	if g == 1 {
		return labels
	}
	into := slices.Repeat([]int{-1}, len(labels))
	for _, m := range merges[:len(labels)-g] {
		into[m.b] = m.a
	}
	next := 0
	for s, lower := range into {
		if lower >= 0 {
			labels[s] = labels[lower]
		} else {
			labels[s] = next
			next++
		}
	}
	return labels
}
