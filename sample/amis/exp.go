package amis

import "math"

// expLimit keeps clear of overflow, and of subnormal numbers, which are slow.
const expLimit = 700

var powersOfTwo = func() (bits [256]uint64) {
	for i := range bits {
		bits[i] = math.Float64bits(math.Exp2(float64(i)/256)) - uint64(i)<<44
	}
	return bits
}()

// exponentiate replaces each x, by exp(x), to 2e-13; beyond expLimit, by 0 or
// infinity. Exponentials are most of the work of a run, and this loop
// is several times faster than calling math.Exp: it looks up the nearest power
// of 2^(1/256) and takes a short series of the rest.
func exponentiate(xs []float64) {
	const toInteger = 3 << 51 // adding it leaves the nearest integer in the low bits
	for i, x := range xs {
		if x < -expLimit {
			xs[i] = 0
			continue
		} else if x > expLimit {
			xs[i] = math.Inf(1)
			continue
		}
		k := x*(256/math.Ln2) + toInteger
		n := math.Float64bits(k)
		r := x - (k-toInteger)*(math.Ln2/256)
		rr := r * r
		xs[i] = math.Float64frombits(powersOfTwo[n%256]+n<<44) * (1 + r + rr*(1.0/2+r*(1.0/6)+rr*(1.0/24)))
	}
}
