package dismod

import (
	"context"
	"errors"

	"gonum.org/v1/gonum/mat"

	"github.com/epicascade/epicascade/optimize"
)

var errPending = errors.New("dismod: the engine is not linked")

// A Problem is a checked model with numbered variables. It is safe for concurrent use.
type Problem struct{}

// Compile checks a model and numbers its variables. The model must not change afterwards. The cost is in proportion
// to the size of the model; the rows' cohorts are laid out when they are first needed.
func Compile(_ *Model) (*Problem, error) { return nil, errPending }

// Model returns the model that was compiled.
func (p *Problem) Model() *Model { return nil }

// Variables lists the variables in the order of dismod_at's var table: the random effects, then the fixed ones.
func (p *Problem) Variables() []Variable { return nil }

// Index returns the number of a variable. The points of one grid have consecutive numbers.
func (p *Problem) Index(Key) (int, bool) { return 0, false }

// PriorMeans returns the point at which every variable has its prior mean.
func (p *Problem) PriorMeans() []float64 { return nil }

// Limits returns the limits of the variables in a fit of the given effects.
func (p *Problem) Limits(Effects) (lower, upper []float64) { return nil, nil }

// AgeGrid returns the ages at which the ODE steps.
func (p *Problem) AgeGrid() []float64 { return nil }

// Children returns the parent's children, in the order of Model.Nodes.
func (p *Problem) Children() []string { return nil }

// Child returns the index in [Problem.Children] of the child at or above a node, or -1 if there is none.
func (p *Problem) Child(_ string) int { return 0 }

// Covers reports whether a row is at or below the parent and within each covariate's MaxDifference.
func (p *Problem) Covers(Row) bool { return false }

// Subset lists the indices in Model.Data of the covered rows, held out or not.
func (p *Problem) Subset() []int { return nil }

// FitOptions control a fit. The zero value fits both kinds of effect from the prior means, on all cores.
type FitOptions struct {
	Effects Effects
	// Start is the starting point, which is moved within the limits; nil means the prior means.
	Start  []float64
	Method optimize.Method
	// Tolerance is the distance from the optimum, in posterior standard deviations, at which the fit stops, and
	// RandomTolerance the same for the random effects. Both are 1e-8 by default.
	Tolerance, RandomTolerance float64
	// MaxIterations and MaxRandomIterations are 100 by default. A negative number allows none.
	MaxIterations, MaxRandomIterations int
	// Simulated replaces the data's values and the priors' means.
	Simulated *Simulation
	// Workers is the most threads to use; 0 means all cores. It does not change the result.
	Workers int
}

// A Result is the outcome of a fit.
type Result struct {
	Effects Effects
	// Values is the last point, which is the optimum if Status is Converged.
	Values []float64
	// Objective is the negative log posterior of the fixed effects.
	Objective float64
	Status    optimize.Status
	// Distance estimates how far the optimum is, in posterior standard deviations.
	Distance float64
	// Trace has an entry for the start and for each iteration. It is empty if no fixed effect was free.
	Trace []optimize.Iteration
	// Lagrange holds, for each variable, the multipliers of its limits (on its scale of optimisation) and of the limits
	// of its differences: positive at an upper limit, negative at a lower one, and otherwise 0.
	Lagrange []PerPrior
}

// PerPrior holds a number for each of a variable's three priors.
type PerPrior struct{ Value, DAge, DTime float64 }

// Fit finds the mode of the posterior. A fit that does not converge is no error: see Result.Status.
func (p *Problem) Fit(context.Context, FitOptions) (*Result, error) { return nil, errPending }

// An Objective is the negative log posterior of the fixed effects at a point.
type Objective struct {
	Value float64
	// Gradient has an entry for each variable, on its scale of optimisation; it is 0 for all but the free fixed effects.
	// It leaves out the absolute values of Laplace densities.
	Gradient []float64
	// KinkSlope is the largest partial derivative within those absolute values, but at least 1; 0 if there are none.
	KinkSlope float64
}

// Objective evaluates, at the fixed effects of opts.Start, what a fit with these options minimises.
func (p *Problem) Objective(context.Context, FitOptions) (*Objective, error) { return nil, errPending }

// A Hessian describes the curvature of the posterior at a point. A fixed effect whose value prior has an Eta is
// measured as log(x + Eta).
type Hessian struct {
	// Values is the point.
	Values []float64
	// Free lists the free fixed effects, which number the rows and columns below.
	Free []int
	// Gradient and Fixed are the first and second derivatives of the objective, through the random effects and their
	// determinant, without the constraints and the absolute values of Laplace densities. Fixed is nil if none is free.
	Gradient []float64
	Fixed    *mat.SymDense
	// Random holds the free random effects, in blocks that are independent given the fixed effects.
	Random []RandomBlock
}

// A RandomBlock is the conditional posterior of some random effects, given the fixed effects.
type RandomBlock struct {
	Variables []int
	Hessian   *mat.SymDense
	// Sensitivity has the derivative of each effect's mode (rows) with respect to each free fixed effect (columns).
	// It is nil if none is free.
	Sensitivity *mat.Dense
}

// Hessian returns the exact curvature at opts.Start, whose random effects should be at their mode.
func (p *Problem) Hessian(context.Context, FitOptions) (*Hessian, error) { return nil, errPending }

// GaussNewton is like [Problem.Hessian], but much cheaper and never indefinite: Fixed is the Gauss-Newton matrix, in
// which a Laplace density counts as the Gaussian of the same variance.
func (p *Problem) GaussNewton(context.Context, FitOptions) (*Hessian, error) { return nil, errPending }

// A Constraint requires Lower <= sum of the variables Plus - sum of the variables Minus <= Upper.
type Constraint struct {
	Plus, Minus  []int
	Lower, Upper float64
}

// Constraints lists the limits on differences, then the zero sums, of a fit of the given effects.
func (p *Problem) Constraints(Effects) []Constraint { return nil }

// Residuals tell how far a point is from the data and the priors, in standard deviations.
type Residuals struct {
	// Data has an entry for each of [Problem.Subset].
	Data []RowFit
	// Priors has an entry for each variable, NaN where a prior is absent or uniform.
	Priors []PerPrior
}

// A RowFit is the model's account of one data row.
type RowFit struct {
	// Mean is the average integrand, and Std the standard deviation of the measurement, in the same units.
	Mean, Std float64
	// Residual is the measurement less the mean, on the density's scale. It is NaN where that is undefined.
	Residual float64
}

// Residuals compares a point with the data and the priors, or with simulated ones if sim is not nil.
func (p *Problem) Residuals(_ []float64, _ *Simulation) (*Residuals, error) { return nil, errPending }

// A Dependence says whether a variable enters the terms of the fitted rows, and those of the priors.
type Dependence struct{ Data, Prior bool }

// Dependence returns an entry for each variable.
func (p *Problem) Dependence() ([]Dependence, error) { return nil, errPending }

// A Simulation is one replicate of a model's data and priors.
type Simulation struct {
	// Data has a value for each of [Problem.Subset]; nil keeps the real values.
	Data []float64
	// Priors has the means of each variable's priors; NaN, or nil for all, keeps the real mean.
	Priors []PerPrior
	// Counts says how often each row of the subset counts, as in a bootstrap; nil means once.
	Counts []float64
}

// Simulate draws n replicates of the data about the point truth, and of each prior about its own mean.
func (p *Problem) Simulate(_ []float64, _ int, _ uint32) ([]Simulation, error) {
	return nil, errPending
}

// A Predictor computes the average integrands of fixed rows at any point. It is safe for concurrent use.
type Predictor struct{}

// Predictor lays out the cohorts of rows, all of which the problem must cover.
func (p *Problem) Predictor([]Row) (*Predictor, error) { return nil, errPending }

// Predict returns, for each point, a value for each row. Several points in one call are faster than one at a time.
func (p *Predictor) Predict(_ ...[]float64) ([][]float64, error) { return nil, errPending }

// WithoutMeasValue returns a copy of a point in which the MeasValue multipliers are zero.
func (p *Problem) WithoutMeasValue(_ []float64) []float64 { return nil }

// Information is the quadratic approximation at a point of the negative log likelihood of some data rows.
type Information struct {
	// Variables lists the variables that are not constant and that the rows depend on. They are in their own units.
	Variables []int
	Gradient  []float64
	// GaussNewton is nil if there are no variables. A Laplace density counts as the Gaussian of the same variance.
	GaussNewton *mat.SymDense
}

// Information returns what the fitted rows say at a point: an entry for the rows under each of [Problem.Children], then
// one for the parent's own.
func (p *Problem) Information(_ []float64) ([]Information, error) { return nil, errPending }
