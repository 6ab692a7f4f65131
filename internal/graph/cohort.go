package graph

// A Scheme says how a cohort is stepped.
type Scheme struct {
	Trapezoidal bool
	// Survival asks for State.Alive. Exact steps need omega for nothing else.
	Survival bool
}

// NeedsOmega reports whether Rates.Omega has any effect.
func (s Scheme) NeedsOmega() bool { return s.Trapezoidal || s.Survival }

// Rates holds the rates at one age and time.
type Rates struct{ Iota, Rho, Chi, Omega Slot }

// A State holds the shares of a cohort's living members who are without and with the condition, and the share of the
// cohort that is alive.
type State struct{ Without, With, Alive Slot }

// Birth returns the state of a new cohort.
func (b *Builder) Birth(prevalence Slot) State {
	if prevalence == Zero {
		return State{One, Zero, One}
	}
	return State{b.record(complementKernel, []Slot{prevalence}, nil), prevalence, One}
}

// Step returns the state a number of years later, under the mean of the rates at the two ends. Rho is Zero at all the
// ages of a cohort or at none.
func (b *Builder) Step(scheme Scheme, s State, from, to Rates, years float64) State {
	half := []float64{years / 2}
	if !scheme.NeedsOmega() && from.Rho == Zero {
		out := b.record(advanceChronicKernel, []Slot{s.Without, s.With, from.Iota, to.Iota, from.Chi, to.Chi}, half)
		return State{out, out + 1, One}
	}
	hazard := func(from, to Slot) Slot { return b.record(hazardKernel, []Slot{from, to}, half) }
	incidence, remission := hazard(from.Iota, to.Iota), hazard(from.Rho, to.Rho)
	excess, other := hazard(from.Chi, to.Chi), hazard(from.Omega, to.Omega)
	m := b.record(exactMatrixKernel, []Slot{incidence, remission, excess, other}, nil)
	if scheme.Trapezoidal {
		m = b.record(trapezoidMatrixKernel, []Slot{incidence, remission, excess, other, m, m + 1, m + 2, m + 3, m + 4}, nil)
	}
	out := b.record(advanceKernel, []Slot{s.Without, s.With, s.Alive, m, m + 1, m + 2, m + 3, m + 4}, nil)
	return State{out, out + 1, out + 2}
}
