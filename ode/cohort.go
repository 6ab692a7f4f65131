package ode

import (
	"fmt"
	"math"

	"github.com/epicascade/epicascade/internal/graph"
)

// Rates are the rates per person-year at one age.
type Rates struct{ Iota, Rho, Chi, Omega float64 }

// A Cohort is a history of rates. Each step from one age to the next uses the mean of the rates at its ends.
type Cohort struct {
	Method Method
	// Prevalence is that at the first age, when all are alive.
	Prevalence float64
	// Ages increase, and Rates has an entry for each.
	Ages  []float64
	Rates []Rates
}

// A State is a cohort at one age. Prevalence, C/(S+C), is accurate even where S and C underflow.
type State struct{ S, C, Prevalence float64 }

// A Gradient holds derivatives with respect to a cohort's Prevalence and Rates.
type Gradient struct {
	Prevalence float64
	Rates      []Rates
}

// Solve returns the state at each age.
func (c Cohort) Solve() ([]State, error) {
	r, err := c.run()
	if err != nil {
		return nil, err
	}
	states := make([]State, len(r.states))
	for k, s := range r.states {
		states[k] = State{r.value(s.s), r.value(s.c), r.value(s.prevalence)}
	}
	return states, nil
}

// Gradient differentiates the sum, over the ages, of each part of the state times its weight.
func (c Cohort) Gradient(weights []State) (Gradient, error) {
	if len(weights) != len(c.Ages) {
		return Gradient{}, fmt.Errorf("%d weights do not match %d ages", len(weights), len(c.Ages))
	}
	r, err := c.run()
	if err != nil {
		return Gradient{}, err
	}
	r.ClearAdjoints()
	adjoint := func(slot graph.Slot) *float64 { return &r.Adjoint(slot)[0][0] }
	for k, s := range r.states {
		*adjoint(s.s) += weights[k].S
		*adjoint(s.c) += weights[k].C
		*adjoint(s.prevalence) += weights[k].Prevalence
	}
	r.Backward()
	g := Gradient{Prevalence: *adjoint(r.birth)}
	for _, s := range r.rates {
		g.Rates = append(g.Rates, Rates{*adjoint(s.Iota), *adjoint(s.Rho), *adjoint(s.Chi), *adjoint(s.Omega)})
	}
	return g, nil
}

// A run is a cohort after its forward sweep, through the kernels that fits use.
type run struct {
	graph.Sweep
	birth  graph.Slot
	rates  []graph.Rates
	states []stateSlots
}

type stateSlots struct{ s, c, prevalence graph.Slot }

func (r *run) value(slot graph.Slot) float64 { return r.Value(slot)[0][0] }

func (c Cohort) run() (*run, error) {
	if err := c.validate(); err != nil {
		return nil, err
	}
	b := graph.NewBuilder(1 + 4*len(c.Ages))
	var values []float64
	input := func(x float64) graph.Slot {
		values = append(values, x)
		return b.Input(len(values) - 1)
	}
	r := &run{birth: input(c.Prevalence)}
	state := b.Birth(graph.Scheme{Trapezoidal: !c.Method.IsExact(), Remission: true, Survival: true}, r.birth)
	for k, rates := range c.Rates {
		r.rates = append(r.rates,
			graph.Rates{Iota: input(rates.Iota), Rho: input(rates.Rho), Chi: input(rates.Chi), Omega: input(rates.Omega)})
		if k > 0 {
			state = b.Step(state, r.rates[k-1], r.rates[k], c.Ages[k]-c.Ages[k-1])
		}
		s := b.Shares(state)
		r.states = append(r.states, stateSlots{
			b.MulAdd(s.Without, s.Alive, graph.Zero), b.MulAdd(s.With, s.Alive, graph.Zero), s.With,
		})
	}
	program := b.Finish()
	r.Start(program, 0)
	for _, in := range program.Inputs {
		r.Value(in.Slot)[0] = graph.Broadcast(values[in.Variable])
	}
	r.Forward(1)
	return r, nil
}

func (c Cohort) validate() error {
	switch {
	case !methodNames.Valid(c.Method):
		return fmt.Errorf("the method is %v", c.Method)
	case len(c.Ages) != len(c.Rates):
		return fmt.Errorf("%d ages do not match %d sets of rates", len(c.Ages), len(c.Rates))
	case !(c.Prevalence >= 0 && c.Prevalence <= 1):
		return fmt.Errorf("the first prevalence is %v, not a share", c.Prevalence)
	}
	for k, r := range c.Rates {
		switch age := c.Ages[k]; {
		case math.IsNaN(age-age) || k > 0 && age <= c.Ages[k-1]:
			return fmt.Errorf("the ages %v must be finite and increase", c.Ages)
		case !(min(r.Iota, r.Rho, r.Chi, r.Omega) >= 0 && max(r.Iota, r.Rho, r.Chi, r.Omega) < 1e50):
			return fmt.Errorf("the rates at age %v must be from 0 to 1e50, unlike %+v", age, r)
		case r.Iota != 0 && !c.Method.AllowsIota() || r.Rho != 0 && !c.Method.AllowsRho():
			return fmt.Errorf("the method %v does not allow the rates %+v at age %v", c.Method, r, age)
		}
	}
	return nil
}
