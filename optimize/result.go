// Package optimize minimises negative log posteriors: under limits, constraints and the kinks of Laplace densities,
// and with random effects integrated out by the Laplace approximation.
package optimize

import "github.com/epicascade/epicascade/internal/enum"

// A Method says where the curvature of the last steps comes from. The first steps are Gauss-Newton steps under both.
type Method int

// The methods.
const (
	QuasiNewton Method = iota // BFGS: more steps, each cheap
	Newton                    // the Hessian: few steps, each dear
)

var methodNames = enum.Names[Method]{"quasi_newton", "newton"}

// String returns the name that files use.
func (m Method) String() string { return methodNames.String(m) }

// MarshalText implements [encoding.TextMarshaler].
func (m Method) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

// UnmarshalText accepts a name in any letter case.
func (m *Method) UnmarshalText(text []byte) error { return methodNames.Unmarshal(m, text) }

// A Status says why a minimisation stopped.
type Status int

// The reasons to stop.
const (
	Converged      Status = iota // the optimum is within the tolerance, or as near as rounding allows
	IterationLimit               // the iterations ran out; starting again from the result goes on
	Stalled                      // no step lowers the objective, though the optimum is not near
	Infeasible                   // no point was found that meets the constraints
)

var statusNames = enum.Names[Status]{"converged", "iteration_limit", "stalled", "infeasible"}

// String returns the name that files use.
func (s Status) String() string { return statusNames.String(s) }

// MarshalText implements [encoding.TextMarshaler].
func (s Status) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText accepts a name in any letter case.
func (s *Status) UnmarshalText(text []byte) error { return statusNames.Unmarshal(s, text) }

// An Iteration is the record of one point on the way, the start being the first.
type Iteration struct {
	Objective float64
	// Violation is the largest amount by which a constraint is broken.
	Violation float64
	// Distance estimates how far the optimum is, in posterior standard deviations.
	Distance float64
	// Step is the largest change of a variable on the way here, Fraction the share of the proposed step that was
	// taken, and Trials the number of points tried.
	Step, Fraction float64
	Trials         int
}
