package trachoma

import "gonum.org/v1/gonum/stat/distuv"

// A stream is the SplitMix64 generator (Steele, Lea and Flood, 2014). Unlike
// those of math/rand it inlines, and successive values do not wait on each other.
type stream uint64

const golden = 0x9e3779b97f4a7c15

func (s *stream) next() uint64 {
	*s += golden
	return mix(uint64(*s))
}

func mix(z uint64) uint64 {
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}

// happens is 1 with the given chance, and else 0.
func (s *stream) happens(chance float64) int { return less(int(s.next()>>2), int(chance*(1<<62))) }

const (
	outcomes       = 128 // no Poisson mean in use leaves more than 1e-24 beyond
	maxPoissonMean = 32
)

// An aliasTable draws from a distribution in constant time. Each cell holds the
// chance of its own outcome in the high bits, and the other outcome in the low.
type aliasTable [outcomes]uint64

func (t *aliasTable) draw(random uint64) int {
	own := int(random % outcomes)
	other := int(t[own] % outcomes)
	return other ^ (other^own)&-less(int(random/outcomes), int(t[own]/outcomes))
}

func newAliasTable(prob func(k float64) float64) (t aliasTable) {
	var mass [outcomes]float64
	var short, tall []int
	for k := range mass {
		t[k] = uint64(k)
		mass[k] = outcomes * prob(float64(k))
		if mass[k] < 1 {
			short = append(short, k)
		} else {
			tall = append(tall, k)
		}
	}
	for len(short) > 0 && len(tall) > 0 {
		k, donor := short[0], tall[0]
		short = short[1:]
		t[k] = uint64(mass[k]*(1<<64/outcomes))*outcomes + uint64(donor)
		if mass[donor] -= 1 - mass[k]; mass[donor] < 1 {
			short, tall = append(short, donor), tall[1:]
		}
	}
	return t
}

func newPoisson(mean float64) aliasTable { return newAliasTable(distuv.Poisson{Lambda: mean}.Prob) }

// A geometric draws the whole part of an exponential variate without a
// logarithm: its quotient and remainder by 128 are independent.
type geometric struct{ quotient, remainder aliasTable }

func (g *geometric) draw(random uint64) int {
	return outcomes*g.quotient.draw(random) + g.remainder.draw(mix(random))
}

// newGeometric lumps the values from 127*128 on, which nobody lives to see.
func newGeometric(mean float64) geometric {
	cdf := distuv.Exponential{Rate: 1 / mean}.CDF
	return geometric{
		quotient: newAliasTable(func(k float64) float64 {
			if k == outcomes-1 {
				return 1 - cdf(k*outcomes)
			}
			return cdf((k+1)*outcomes) - cdf(k*outcomes)
		}),
		remainder: newAliasTable(func(k float64) float64 { return (cdf(k+1) - cdf(k)) / cdf(outcomes) }),
	}
}

var (
	initialAges      = newGeometric(meanInitialAge)
	lifetimes        = newGeometric(meanLifetime)
	baseInfectious   = newPoisson(200.0 / 7)
	baseDiseasedOnly = newPoisson(300.0 / 7)
	poissonOfMean    = func() (tables [maxPoissonMean + 1]aliasTable) {
		for mean := 1; mean <= maxPoissonMean; mean++ {
			tables[mean] = newPoisson(float64(mean))
		}
		return tables
	}()
)
