package amis

import (
	"math"
	"math/rand/v2"
)

// A Prior is a continuous distribution of the parameters.
type Prior interface {
	// Dim returns the number of parameters.
	Dim() int
	// Draw fills in parameters, using no other source of randomness.
	Draw(parameters []float64, random *rand.Rand)
	// LogProb returns the log of the normalised density: -Inf outside its support.
	LogProb(parameters []float64) float64
}

// Uniform is a flat prior, with a finite interval for each parameter.
type Uniform []Interval

// Dim implements Prior.
func (u Uniform) Dim() int { return len(u) }

// Draw implements Prior.
func (u Uniform) Draw(parameters []float64, random *rand.Rand) {
	for i, side := range u {
		parameters[i] = min(side.Min+(side.Max-side.Min)*random.Float64(), side.Max)
	}
}

// LogProb implements Prior.
func (u Uniform) LogProb(parameters []float64) float64 {
	logProb := 0.0
	for i, side := range u {
		if !side.contains(parameters[i]) {
			return math.Inf(-1)
		}
		logProb -= math.Log(side.Max - side.Min)
	}
	return logProb
}

// A Marginal is the prior of one parameter. The continuous distributions of
// gonum's distuv that have a Quantile method, such as Normal and Gamma, are such.
type Marginal interface {
	LogProb(x float64) float64
	Quantile(p float64) float64
}

// Independent is a prior under which each parameter has its own distribution.
type Independent []Marginal

// Dim implements Prior.
func (m Independent) Dim() int { return len(m) }

// Draw implements Prior.
func (m Independent) Draw(parameters []float64, random *rand.Rand) {
	for i, marginal := range m {
		parameters[i] = marginal.Quantile(max(random.Float64(), 0x1p-54))
	}
}

// LogProb implements Prior.
func (m Independent) LogProb(parameters []float64) float64 {
	sum := 0.0
	for i, marginal := range m {
		sum += marginal.LogProb(parameters[i])
	}
	return sum
}
