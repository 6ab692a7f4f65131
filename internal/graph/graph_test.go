package graph

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats/scalar"
	"pgregory.net/rapid"
)

const testVariables = 10

// everyKernel returns a program whose result passes through every kernel that the scheme uses.
func everyKernel(scheme Scheme, years float64) (*Program, Slot) {
	b := NewBuilder(testVariables)
	terms := func(coefficient float64, variables ...int) (list []Term) {
		for _, v := range variables {
			list = append(list, Term{b.Input(v), coefficient})
		}
		return list
	}
	effect := b.Exp(terms(0.1, 0, 1, 2, 3, 4, 5))
	from := Rates{Iota: b.Scaled(terms(0.5, 0, 1), effect), Chi: b.Input(2), Omega: b.Input(3)}
	to := Rates{Iota: b.Input(4), Chi: b.Scaled(terms(0.25, 5, 6, 7), effect), Omega: b.Input(3)}
	if scheme.Remission {
		from.Rho, to.Rho = b.Input(8), b.Input(8)
	}
	s := b.Shares(b.Step(b.Step(b.Birth(scheme, b.Input(9)), from, to, years), to, from, years/2))
	ratio := b.Ratio(s.With, from.Chi, b.MulAdd(s.Without, s.Alive, One))
	result := b.Accumulate(b.Sum(terms(1, 9)), 0.7, ratio, effect)
	return b.Finish(), result
}

// derivatives returns the result's derivatives along a direction, then those of its gradient.
func derivatives(code *routines, p *Program, result Slot, order int, x, direction []float64) (list [][]Vector) {
	s := Sweep{code: code}
	s.Start(p, order)
	for _, in := range p.Inputs {
		copy(s.Value(in.Slot), []Vector{Broadcast(x[in.Variable]), Broadcast(direction[in.Variable]), {}})
	}
	s.Forward(Lanes)
	s.ClearAdjoints()
	s.Adjoint(result)[0] = Broadcast(1)
	s.Backward()
	list = append(list, s.Value(result))
	for _, in := range p.Inputs {
		list = append(list, s.Adjoint(in.Slot))
	}
	return list
}

func drawCase(t *rapid.T) (p *Program, result Slot, x, direction []float64) {
	scheme := Scheme{Trapezoidal: rapid.Bool().Draw(t, "trapezoidal"), Survival: rapid.Bool().Draw(t, "survival")}
	scheme.Remission = rapid.Bool().Draw(t, "remission")
	p, result = everyKernel(scheme, rapid.SampledFrom([]float64{0.1, 1, 3, 10, 40}).Draw(t, "years"))
	r := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
	for range testVariables {
		x = append(x, 0.9*math.Exp(-4*r.Float64()))
		direction = append(direction, x[len(x)-1]*r.NormFloat64())
	}
	return p, result, x, direction
}

func TestEachOrderIsTheDerivativeOfTheLast(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p, result, x, direction := drawCase(t)
		const h = 1e-6
		moved := func(by float64, order int) [][]Vector {
			y := make([]float64, len(x))
			for i := range y {
				y[i] = x[i] + by*direction[i]
			}
			return derivatives(fastest(), p, result, order, y, direction)
		}
		for order := 1; order <= 2; order++ {
			before, here, after := moved(-h, order-1), moved(0, order), moved(h, order-1)
			for i := range here {
				want := (after[i][order-1][0] - before[i][order-1][0]) / (2 * h)
				if got := here[i][order][0]; !scalar.EqualWithinAbsOrRel(got, want, 1e-6, 1e-5) {
					t.Fatalf("entry %d of order %d is %v, want %v", i, order, got, want)
				}
			}
		}
		here, along := moved(0, 1), 0.0
		for k, in := range p.Inputs {
			along += here[1+k][0][0] * direction[in.Variable]
		}
		if !scalar.EqualWithinAbsOrRel(along, here[0][1][0], 1e-12, 1e-12) {
			t.Fatalf("the adjoint gives the slope %v, and the forward sweep %v", along, here[0][1][0])
		}
	})
}

func TestAssemblyAndPortableCodeGiveTheSameBits(t *testing.T) {
	if fastest() == &portable {
		t.Skip("this processor uses the portable kernels")
	}
	rapid.Check(t, func(t *rapid.T) {
		p, result, x, direction := drawCase(t)
		for order := range orders {
			fast := fmt.Sprintf("%x", derivatives(fastest(), p, result, order, x, direction))
			if slow := fmt.Sprintf("%x", derivatives(&portable, p, result, order, x, direction)); fast != slow {
				t.Fatalf("order %d:\n%s\n%s", order, fast, slow)
			}
		}
	})
}

func TestExp(t *testing.T) {
	b := NewBuilder(1)
	in := b.Input(0)
	out := b.Exp([]Term{{in, 1}})
	var s Sweep
	s.Start(b.Finish(), 0)
	exp := func(x float64) float64 {
		s.Value(in)[0] = Broadcast(x)
		s.Forward(Lanes)
		return s.Value(out)[0][0]
	}
	for x := -700.0; x < 700; x += 0.0137 {
		if !scalar.EqualWithinULP(exp(x), math.Exp(x), 2) {
			t.Fatalf("exp(%v) = %v, want %v", x, exp(x), math.Exp(x))
		}
	}
	if exp(0) != 1 || exp(-800) != 0 || !math.IsInf(exp(800), 1) || !math.IsNaN(exp(math.NaN())) {
		t.Errorf("exp of 0, -800, 800 and NaN is %v, %v, %v and %v", exp(0), exp(-800), exp(800), exp(math.NaN()))
	}
}

// cohorts returns a program of cohorts with two bilinear rates under constant effects, and their last prevalences.
func cohorts(n int, distinct bool) *Program {
	b := NewBuilder(26)
	for c := range n {
		v := 0.5
		if distinct {
			v = float64(c+1) / float64(n+1)
		}
		rates := func(k int) Rates {
			rate := func(first, effect int) Slot {
				return b.Scaled([]Term{
					{b.Input(first), 0.4 * v}, {b.Input(first + 1), 0.4 * (1 - v)}, {b.Input(first + 2), 0.6 * v}, {b.Input(first + 3), 0.6 * (1 - v)},
				}, b.Exp([]Term{{b.Input(effect), 1}}))
			}
			return Rates{Iota: rate(k, 24), Chi: rate(10+k, 25)}
		}
		state := b.Birth(Scheme{}, Zero)
		for k := range 10 {
			state = b.Step(state, rates(k), rates(k+1), 5)
		}
	}
	return b.Finish()
}

func TestEqualCohortsShareTheirSteps(t *testing.T) {
	if equal, distinct := cohorts(100, false).Steps(), cohorts(100, true).Steps(); equal != 10 || distinct != 1000 {
		t.Errorf("100 cohorts of 10 steps take %d steps if equal and %d if not", equal, distinct)
	}
}

func BenchmarkStep(b *testing.B) {
	p := cohorts(40, true)
	for name, code := range map[string]*routines{"fastest": fastest(), "portable": &portable} {
		for mode := range 2 * orders {
			b.Run(fmt.Sprintf("%s/order=%d/adjoint=%v", name, mode/2, mode%2 == 1), func(b *testing.B) {
				s := Sweep{code: code}
				s.Start(p, mode/2)
				for _, in := range p.Inputs {
					copy(s.Value(in.Slot), []Vector{Broadcast(0.01 * float64(1+in.Variable)), Broadcast(1), {}})
				}
				for b.Loop() {
					if s.Forward(Lanes); mode%2 == 1 {
						s.ClearAdjoints()
						s.Backward()
					}
				}
				b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*p.Steps()), "ns/4-lane-step")
			})
		}
	}
}
