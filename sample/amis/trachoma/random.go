package trachoma

import (
	"math"

	"gonum.org/v1/gonum/stat/distuv"
)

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

// uniform maps random bits to (0, 1).
func uniform(random uint64) float64 { return (float64(int64(random>>12)) + 0.5) / (1 << 52) }

func exponential(random uint64) float64 { return -math.Log(uniform(random)) }

const (
	outcomes       = 128 // no Poisson mean in use leaves more than 1e-24 beyond
	maxPoissonMean = 32
)

// A poisson is an alias table: each cell holds the chance of its own outcome in
// the high bits, and the other outcome in the low bits.
type poisson [outcomes]uint64

var (
	baseInfectious   = newPoisson(200.0 / 7)
	baseDiseasedOnly = newPoisson(300.0 / 7)
	poissonOfMean    = func() (tables [maxPoissonMean + 1]poisson) {
		for mean := 1; mean <= maxPoissonMean; mean++ {
			tables[mean] = newPoisson(float64(mean))
		}
		return tables
	}()
)

func (t *poisson) draw(random uint64) int {
	own := int(random % outcomes)
	other := int(t[own] % outcomes)
	return other ^ (other^own)&-less(int(random/outcomes), int(t[own]/outcomes))
}

func newPoisson(mean float64) (t poisson) {
	var mass [outcomes]float64
	var short, tall []int
	for k := range mass {
		t[k] = uint64(k)
		mass[k] = outcomes * distuv.Poisson{Lambda: mean}.Prob(float64(k))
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
