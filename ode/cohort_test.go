package ode_test

import (
	"fmt"
	"math"
	"testing"

	"gonum.org/v1/gonum/floats/scalar"
	"pgregory.net/rapid"

	"github.com/epicascade/epicascade/ode"
)

func ExampleCohort_Solve() {
	rates := ode.Rates{Iota: 0.01, Chi: 0.05, Omega: 0.02}
	states, err := ode.Cohort{Ages: []float64{0, 50}, Rates: []ode.Rates{rates, rates}}.Solve()
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Printf("prevalence at 50: %.4f\n", states[1].Prevalence)
	// Output: prevalence at 50: 0.1777
}

func constant(method ode.Method, rates ode.Rates, ages ...float64) ode.Cohort {
	c := ode.Cohort{Method: method, Ages: ages}
	for range ages {
		c.Rates = append(c.Rates, rates)
	}
	return c
}

func last(t rapid.TB, c ode.Cohort) ode.State {
	states, err := c.Solve()
	if err != nil {
		t.Fatal(err)
	}
	return states[len(states)-1]
}

func TestClosedForms(t *testing.T) {
	decades := []float64{0, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100}
	prevalence := func(s ode.State) float64 { return s.Prevalence }
	susceptible := func(s ode.State) float64 { return s.S }
	recovering := constant(ode.IotaZeroRhoPos, ode.Rates{Rho: 5}, 0, 10)
	recovering.Prevalence = 0.5
	dying := constant(ode.IotaZeroRhoZero, ode.Rates{Chi: 8}, 0, 10)
	dying.Prevalence = 0.5
	for _, c := range []struct {
		name   string
		cohort ode.Cohort
		part   func(ode.State) float64
		want   float64
	}{
		{"huge excess mortality", constant(ode.IotaPosRhoZero, ode.Rates{Iota: 0.01, Chi: 80}, 0, 10), prevalence, 0.01 / 80},
		{"all dead", constant(ode.IotaPosRhoZero, ode.Rates{Iota: 0.01, Omega: 8}, decades...), prevalence, -math.Expm1(-1)},
		{"equal eigenvalues", constant(ode.IotaPosRhoZero, ode.Rates{Iota: 0.02, Chi: 0.02}, 0, 50), prevalence, 0.5},
		{"tiny rates", constant(ode.IotaPosRhoPos, ode.Rates{Iota: 1e-12, Rho: 1e-12, Omega: 0.01}, 0, 10), prevalence, -math.Expm1(-2e-11) / 2},
		{"tinier rates", constant(ode.IotaPosRhoPos, ode.Rates{Iota: 1e-18, Rho: 1e-18, Omega: 0.01}, 0, 10), prevalence, 1e-17},
		{"equilibrium", constant(ode.IotaPosRhoPos, ode.Rates{Iota: 30, Rho: 90}, 0, 10), prevalence, 0.25},
		{"fast remission", recovering, prevalence, math.Exp(-50) / 2},
		{"fast death", dying, prevalence, 1 / (1 + math.Exp(80))},
		{"trapezoid", constant(ode.Trapezoidal, ode.Rates{Iota: 0.01, Omega: 0.05}, 0, 10), susceptible, 0.7 / 1.3},
		{"trapezoid past its limit", constant(ode.Trapezoidal, ode.Rates{Iota: 0.01, Omega: 0.3}, 0, 10), susceptible, math.Exp(-3.1)},
		{"trapezoid just past its limit", constant(ode.Trapezoidal, ode.Rates{Iota: 0.01, Omega: 0.2}, 0, 10), susceptible, math.Exp(-2.1)},
		{"trapezoid, all dead", constant(ode.Trapezoidal, ode.Rates{Iota: 0.01, Omega: 100}, decades...), prevalence, -math.Expm1(-1)},
	} {
		if got := c.part(last(t, c.cohort)); !scalar.EqualWithinRel(got, c.want, 1e-12) {
			t.Errorf("%s: got %v, want %v", c.name, got, c.want)
		}
	}
}

func drawCohort(t *rapid.T, method ode.Method) ode.Cohort {
	c := ode.Cohort{Method: method, Prevalence: rapid.Float64Range(0.01, 0.9).Draw(t, "prevalence")}
	rate := func(allowed bool) float64 {
		if !allowed {
			return 0
		}
		return math.Pow(10, float64(rapid.IntRange(-400, 0).Draw(t, "log rate"))/100)
	}
	age := 0.0
	for range rapid.IntRange(2, 5).Draw(t, "ages") {
		c.Ages, age = append(c.Ages, age), age+float64(rapid.IntRange(1, 10).Draw(t, "step"))
		c.Rates = append(c.Rates, ode.Rates{Iota: rate(method.AllowsIota()), Rho: rate(method.AllowsRho()), Chi: rate(true), Omega: rate(true)})
	}
	return c
}

// rungeKutta solves the equations with each step's mean rates, in many small steps.
func rungeKutta(c ode.Cohort) (s, withC float64) {
	s, withC = 1-c.Prevalence, c.Prevalence
	for k := 1; k < len(c.Ages); k++ {
		a, b := c.Rates[k-1], c.Rates[k]
		slope := func(s, withC float64) (float64, float64) {
			incident, remitted := (a.Iota+b.Iota)/2*s, (a.Rho+b.Rho)/2*withC
			omega := (a.Omega + b.Omega) / 2
			return remitted - incident - omega*s, incident - remitted - (omega+(a.Chi+b.Chi)/2)*withC
		}
		const steps = 4000
		h := (c.Ages[k] - c.Ages[k-1]) / steps
		for range steps {
			s1, c1 := slope(s, withC)
			s2, c2 := slope(s+h/2*s1, withC+h/2*c1)
			s3, c3 := slope(s+h/2*s2, withC+h/2*c2)
			s4, c4 := slope(s+h*s3, withC+h*c3)
			s, withC = s+h/6*(s1+2*s2+2*s3+s4), withC+h/6*(c1+2*c2+2*c3+c4)
		}
	}
	return s, withC
}

func TestExactMethodsAgreeWithRungeKutta(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := drawCohort(t, ode.Method(rapid.IntRange(0, int(ode.IotaZeroRhoZero)).Draw(t, "method")))
		s, withC := rungeKutta(c)
		got := last(t, c)
		if !scalar.EqualWithinRel(got.S, s, 1e-8) || !scalar.EqualWithinRel(got.C, withC, 1e-8) ||
			!scalar.EqualWithinRel(got.Prevalence, withC/(s+withC), 1e-8) {
			t.Fatalf("got %+v, want S %v and C %v", got, s, withC)
		}
	})
}

func TestTrapezoidStaysAShare(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		if s := last(t, drawCohort(t, ode.Trapezoidal)); !(s.S >= 0 && s.C >= 0 && s.S+s.C <= 1) {
			t.Fatalf("the state is %+v", s)
		}
	})
}

func TestGradientAgreesWithDifferences(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := drawCohort(t, rapid.SampledFrom([]ode.Method{ode.IotaPosRhoPos, ode.Trapezoidal}).Draw(t, "method"))
		weights := make([]ode.State, len(c.Ages))
		weights[len(weights)-1] = ode.State{S: 1, C: -2, Prevalence: 3}
		g, err := c.Gradient(weights)
		if err != nil {
			t.Fatal(err)
		}
		compare := func(x *float64, got float64) {
			const h = 1e-7
			at := func(shift float64) float64 {
				defer func(old float64) { *x = old }(*x)
				*x += shift
				s := last(t, c)
				return s.S - 2*s.C + 3*s.Prevalence
			}
			if want := (at(h) - at(-h)) / (2 * h); !scalar.EqualWithinAbsOrRel(got, want, 1e-6, 1e-6) {
				t.Fatalf("a derivative is %v, want %v", got, want)
			}
		}
		compare(&c.Prevalence, g.Prevalence)
		for k := range c.Rates {
			compare(&c.Rates[k].Iota, g.Rates[k].Iota)
			compare(&c.Rates[k].Rho, g.Rates[k].Rho)
			compare(&c.Rates[k].Chi, g.Rates[k].Chi)
			compare(&c.Rates[k].Omega, g.Rates[k].Omega)
		}
	})
}

func TestBadCohortsAreRefused(t *testing.T) {
	for name, c := range map[string]ode.Cohort{
		"negative rate":       constant(ode.Trapezoidal, ode.Rates{Chi: -1}, 0, 1),
		"NaN rate":            constant(ode.Trapezoidal, ode.Rates{Chi: math.NaN()}, 0, 1),
		"remission not asked": constant(ode.IotaPosRhoZero, ode.Rates{Rho: 1}, 0, 1),
		"ages out of order":   constant(ode.Trapezoidal, ode.Rates{}, 1, 0),
		"missing rates":       {Ages: []float64{0}},
	} {
		if _, err := c.Solve(); err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}
