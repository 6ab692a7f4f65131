package amis

import (
	"fmt"
	"math"
	"sync"

	"gonum.org/v1/gonum/floats"
)

// A Gaussian smooths each sample with a normal kernel, scaled up for the part
// that the boundaries cut off. Unlike the others, it gives every valid
// simulation some weight, however far it is from the map.
type Gaussian struct{ SD float64 }

func (g Gaussian) check(Interval) error {
	if !isPositive(g.SD) {
		return fmt.Errorf("the kernel's standard deviation is %g, but must be positive and finite", g.SD)
	}
	return nil
}

func (g Gaussian) mapDensity(dst, points, samples []float64, bounds Interval) {
	share := 1 / float64(len(samples))
	g.transform(dst, points, samples, func(int) float64 { return share }, bounds)
}

func (g Gaussian) inducedDensity(dst, points, weights []float64, bounds Interval) {
	g.transform(dst, points, points, func(k int) float64 { return weights[k] }, bounds)
}

// The sum over samples is a fast Gauss transform. In standard deviations from
// the centre of a cell of samples, with a point at u and a sample at v,
//
//	exp(-(u-v)²/2) = exp(-u²/2) · exp(-v²/2) · exp(uv),
//
// and the power series of the last factor sums the cell into one polynomial in u.
// The error relative to the whole sum stays near 1e-12, even far in the tails.
const (
	seriesTerms = 20
	seriesRange = 2  // up to this |uv| the series is exact to rounding
	nearSamples = 3  // within this distance of a sample, the nearest cells dwarf the error of others
	negligible  = 72 // in squared distance beyond the nearest sample's: a factor of 2e-16
)

// A cell holds the samples from first to last, at most one standard deviation apart.
type cell struct {
	first, last    int
	centre, radius float64
	series         [seriesTerms]float64
}

type gaussSum struct {
	at, mass []float64 // of each sample; positions are in standard deviations
	cells    []cell

	factors, exponents []float64 // of the terms at one point
}

var gaussSums = sync.Pool{New: func() any { return new(gaussSum) }}

func (g Gaussian) transform(dst, points, samples []float64, weight func(int) float64, bounds Interval) {
	sum := gaussSums.Get().(*gaussSum)
	defer gaussSums.Put(sum)
	sum.at, sum.mass = sum.at[:0], sum.mass[:0]
	for k, y := range samples {
		inside := (math.Erf((bounds.Max-y)/(g.SD*math.Sqrt2)) + math.Erf((y-bounds.Min)/(g.SD*math.Sqrt2))) / 2
		sum.at = append(sum.at, y/g.SD)
		sum.mass = append(sum.mass, weight(k)/(inside*g.SD*math.Sqrt(2*math.Pi)))
	}
	sum.divide()
	nearest, home := 0, 0
	for j, p := range points {
		p /= g.SD
		for nearest+1 < len(samples) && sum.at[nearest+1]-p <= p-sum.at[nearest] {
			nearest++
		}
		for sum.cells[home].last < nearest {
			home++
		}
		dst[j] = sum.logAt(p, math.Abs(p-sum.at[nearest]), home)
	}
}

func (s *gaussSum) divide() {
	s.cells = s.cells[:0]
	for first := 0; first < len(s.at); {
		last := first
		for last+1 < len(s.at) && s.at[last+1]-s.at[first] <= 1 {
			last++
		}
		c := cell{first: first, last: last, centre: (s.at[first] + s.at[last]) / 2, radius: (s.at[last] - s.at[first]) / 2}
		for k := first; k <= last; k++ {
			v := s.at[k] - c.centre
			even := s.mass[k] * math.Exp(-v*v/2)
			for n := 0; n < seriesTerms; n += 2 {
				c.series[n] += even
				c.series[n+1] += even * v
				even *= v * v
			}
		}
		factorial := 1.0
		for n := 1; n < seriesTerms; n++ {
			factorial *= float64(n)
			c.series[n] /= factorial
		}
		s.cells = append(s.cells, c)
		first = last + 1
	}
}

// logAt returns the log of the sum at p, whose nearest sample is gap away, in the
// cell home. Terms are taken relative to that sample's, so none underflows.
func (s *gaussSum) logAt(p, gap float64, home int) float64 {
	if math.IsInf(gap*gap, 0) {
		return math.Inf(-1)
	}
	reach := math.Sqrt(gap*gap + negligible)
	for home > 0 && p-s.at[s.cells[home-1].last] <= reach {
		home--
	}
	factors, exponents := s.factors[:0], s.exponents[:0]
	for i := home; i < len(s.cells) && s.at[s.cells[i].first]-p <= reach; i++ {
		c := &s.cells[i]
		if u := p - c.centre; c.last > c.first && (gap <= nearSamples || math.Abs(u)*c.radius <= seriesRange) {
			even, odd := 0.0, 0.0
			for n := seriesTerms - 2; n >= 0; n -= 2 {
				even, odd = even*(u*u)+c.series[n], odd*(u*u)+c.series[n+1]
			}
			factors, exponents = append(factors, even+u*odd), append(exponents, (gap-u)*(gap+u)/2)
			continue
		}
		for k := c.first; k <= c.last; k++ {
			if d := math.Abs(p - s.at[k]); d <= reach {
				factors, exponents = append(factors, s.mass[k]), append(exponents, (gap-d)*(gap+d)/2)
			}
		}
	}
	s.factors, s.exponents = factors, exponents
	exponentiate(exponents)
	return math.Log(floats.Dot(factors, exponents)) - gap*gap/2
}
