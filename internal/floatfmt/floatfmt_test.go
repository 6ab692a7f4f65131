package floatfmt

import (
	"math"
	"math/rand/v2"
	"strconv"
	"testing"

	"pgregory.net/rapid"
)

func agrees(t interface{ Fatalf(string, ...any) }, x float64, digits int) {
	var ours, theirs [64]byte
	got, want := AppendG(append(ours[:0], ','), x, digits), strconv.AppendFloat(append(theirs[:0], ','), x, 'g', digits, 64)
	if string(got) != string(want) {
		t.Fatalf("%v to %d digits is %s, want %s", x, digits, got, want)
	}
}

func TestAgreesWithStrconvOnAnyValue(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		agrees(t, math.Float64frombits(rapid.Uint64().Draw(t, "bits")), rapid.IntRange(0, 17).Draw(t, "digits"))
	})
	for _, x := range []float64{0, math.Copysign(0, -1), math.Inf(1), math.Inf(-1), math.NaN(), 5e-324, math.MaxFloat64} {
		agrees(t, x, 5)
	}
}

// Rounding can only go wrong beside a tie or a power of ten, so try those and their neighbours at every exponent.
func TestAgreesWithStrconvAtTheEdges(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for exponent := -105; exponent <= 105; exponent++ {
		for digits := 1; digits <= maxDigits; digits++ {
			top := int(math.Pow10(digits))
			mantissas := []string{"1", strconv.Itoa(top-1) + ".5", strconv.Itoa(top-1) + ".6"}
			for range 10 {
				n := strconv.Itoa(top/10 + random.IntN(top-top/10))
				mantissas = append(mantissas, n, n+".5", n+".500002", n+".499998", n+".37")
			}
			for _, mantissa := range mantissas {
				x, _ := strconv.ParseFloat(mantissa+"e"+strconv.Itoa(exponent), 64)
				for _, y := range []float64{x, -x, math.Nextafter(x, 0), math.Nextafter(x, math.Inf(1))} {
					agrees(t, y, digits)
				}
			}
		}
	}
}

func TestFullIsPythonsRepr(t *testing.T) {
	for x, want := range map[float64]string{
		1990: "1990.0", 0: "0.0", -0.5: "-0.5", 1e-4: "0.0001", 1e-5: "1e-05", 1e15: "1000000000000000.0", 1e16: "1e+16",
		0.30000000000000004: "0.30000000000000004", 1.5e-7: "1.5e-07",
	} {
		if got := string(AppendFull(nil, x)); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func benchmark(b *testing.B, format func([]byte, float64, int) []byte) {
	random := rand.New(rand.NewPCG(1, 2))
	var rates [1024]float64
	for i := range rates {
		rates[i] = math.Exp(-12 * random.Float64())
	}
	buffer := make([]byte, 0, 64)
	for i := 0; b.Loop(); i++ {
		format(buffer, rates[i%len(rates)], 5)
	}
}

func BenchmarkAppendG(b *testing.B) { benchmark(b, AppendG) }

func BenchmarkStrconv(b *testing.B) {
	benchmark(b, func(dst []byte, x float64, digits int) []byte { return strconv.AppendFloat(dst, x, 'g', digits, 64) })
}
