package dismod

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mathext/prng"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/epicascade/epicascade/priors"
)

// A Simulation is one replicate of a model's data and priors.
type Simulation struct {
	// Data has a value for each of [Problem.Subset]; nil keeps the real values.
	Data []float64
	// Priors has the means of each variable's priors; NaN, or nil for all, keeps the real mean.
	Priors []PerPrior
	// Counts says how often each row of the subset counts, as in a bootstrap; nil means once.
	Counts []float64
}

func (p *Problem) checkSimulation(sim *Simulation) error {
	if sim == nil {
		return nil
	}
	if sim.Data != nil && len(sim.Data) != len(p.subset) || sim.Counts != nil && len(sim.Counts) != len(p.subset) ||
		sim.Priors != nil && len(sim.Priors) != len(p.variables) {
		return fmt.Errorf("the simulation is not one of this model's %d rows and %d variables", len(p.subset), len(p.variables))
	}
	if i := slices.IndexFunc(sim.Counts, func(n float64) bool { return !(n >= 0 && finite(n)) }); i >= 0 {
		return errorf(InData, p.subset[i], "it cannot count %v times", sim.Counts[i])
	}
	return nil
}

func (p *Problem) measurement(position int, sim *Simulation) float64 {
	if sim != nil && sim.Data != nil {
		return sim.Data[position]
	}
	return p.model.Data[p.subset[position]].Value
}

// mean returns a prior's mean under a simulation, which may be nil.
func (sim *Simulation) mean(e priorEntry) float64 {
	if sim != nil && sim.Priors != nil {
		if mean := *sim.Priors[e.variable].of(e.kind); !math.IsNaN(mean) {
			return mean
		}
	}
	return e.Mean
}

// Simulate draws n replicates of the data about the point truth, and of each prior about its own mean. A seed gives the
// random numbers that it gives in dismod_at.
func (p *Problem) Simulate(truth []float64, n int, seed uint32) ([]Simulation, error) {
	if err := p.checkPoint(truth); err != nil {
		return nil, err
	}
	if n <= 0 {
		return nil, fmt.Errorf("the number of replicates is %d; it must be positive", n)
	}
	fits, err := p.fitRows(truth, nil)
	if err != nil {
		return nil, err
	}
	sims := make([]Simulation, n)
	for k := range sims {
		sims[k] = Simulation{Data: make([]float64, len(fits)), Priors: undefinedPriors(len(truth))}
	}
	source := noiseSource{prng.NewMT19937()}
	source.Seed(uint64(seed))
	for position, fit := range fits {
		d := &p.model.Data[p.subset[position]]
		for k := range sims {
			if sims[k].Data[position] = source.measure(d, fit); !finite(sims[k].Data[position]) {
				return nil, errorf(InData, p.subset[position], "no %v value can be drawn about %v with the scale %v",
					d.Density, fit.Mean, d.scale(fit.Std))
			}
		}
	}
	byVariable := make([][]priorEntry, len(truth))
	p.eachPrior(func(e priorEntry) { byVariable[e.variable] = append(byVariable[e.variable], e) })
	for j, entries := range byVariable {
		for k := range sims {
			for _, e := range entries {
				*sims[k].Priors[j].of(e.kind) = source.priorMean(e)
			}
		}
	}
	for _, set := range p.zeroSumSets() {
		for k := range sims {
			centre(sims[k].Priors, set)
		}
	}
	return sims, nil
}

func centre(means []PerPrior, set []int) {
	sum := 0.0
	for _, j := range set {
		sum += means[j].Value
	}
	for _, j := range set {
		means[j].Value -= sum / float64(len(set))
	}
}

// A noiseSource draws as dismod_at's manual and its output show, one 32-bit number at a time.
type noiseSource struct{ *prng.MT19937 }

func (s noiseSource) measure(d *Datum, fit RowFit) float64 {
	if d.Density != priors.Binomial {
		return s.about(fit.Mean, d.scale(fit.Std), d.Density, d.Eta, d.Nu)
	}
	if !(fit.Mean >= 0 && fit.Mean <= 1) {
		return math.NaN()
	}
	trials := max(1, math.Round(d.SampleSize))
	return distuv.Binomial{N: trials, P: fit.Mean, Src: s.MT19937}.Rand() / trials
}

func (s noiseSource) priorMean(e priorEntry) float64 {
	switch {
	case e.Density == priors.Uniform && e.kind == valuePrior && e.IsConstant():
		return e.Mean
	case e.Density == priors.Uniform:
		return math.NaN()
	case !e.Density.IsLog():
		return e.Clamp(s.about(e.Mean, e.Std, e.Density, 0, e.Nu))
	case e.kind == valuePrior:
		return e.Clamp(s.about(e.Mean, onLogScale(curve{e.Std}, e.Mean+*e.Eta)[0], e.Density, *e.Eta, e.Nu))
	}
	// This mean is a difference of logarithms, to which the limits on the raw difference do not apply.
	return e.Mean + e.Std*s.noise(e.Density, e.Nu)
}

func (s noiseSource) about(mean, scale float64, density priors.Density, eta, nu float64) float64 {
	noise := scale * s.noise(density, nu)
	y := mean + noise
	if density.IsLog() {
		y = (mean+eta)*math.Exp(noise) - eta
	}
	if density.IsCensored() {
		return max(y, 0)
	}
	return y
}

// noise has variance 1.
func (s noiseSource) noise(density priors.Density, nu float64) float64 {
	switch {
	case density.IsLaplace():
		for {
			if x := s.signed(); x != 0 {
				return -math.Copysign(1, x) * math.Log(math.Abs(x)) / math.Sqrt2
			}
		}
	case density.IsStudents():
		for { // Marsaglia's rejection method (1980)
			normal := s.normal()
			exponential := -math.Log1p(-s.uniform()) / (nu/2 - 1)
			if z := normal * normal / (nu - 2); z < 1 && math.Exp(-exponential-z) <= 1-z {
				return normal / math.Sqrt(1-z)
			}
		}
	}
	return s.normal()
}

func (s noiseSource) uniform() float64 { return float64(s.Uint32()) / (1 << 32) }

// signed is uniform strictly between -1 and 1.
func (s noiseSource) signed() float64 {
	for {
		if u := s.uniform(); u > 0 {
			return 2*u - 1
		}
	}
}

// normal uses the polar method, and discards its second number.
func (s noiseSource) normal() float64 {
	for {
		x, y := s.signed(), s.signed()
		if q := x*x + y*y; q > 0 && q <= 1 {
			return y * math.Sqrt(-2*math.Log(q)/q)
		}
	}
}
