package cascade

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/epicascade/epicascade/dismod"
)

// An Estimation is one job's model and what has been found so far. Steps and hand-offs work on it.
type Estimation struct {
	Job *Job
	// Fit, Draws and Summary are nil until a step sets them. Each draw is a point of the problem.
	Fit     *dismod.Result
	Draws   [][]float64
	Summary []VariableSummary
	// Workers is the most threads that a step should use.
	Workers int

	plan     *Plan
	model    *dismod.Model
	rows     []int
	compile  func() (*dismod.Problem, error)
	warnings []string
	noODE    *Record
	state    []byte   // the hand-off's own
	joint    struct { // the setup job's state, decoded
		once sync.Once
		tree *jointTree
		err  error
	}
	hessian struct {
		once  sync.Once
		value *dismod.Hessian
		err   error
	}

	steps  int        // how many are done
	resume checkpoint // where to go on from after a longer fit

	// The rest is set only while the job runs.
	parent, setup *Estimation // parent is nil at a root
	random        *rand.Rand
	shares        []refitShare // refits that other processes made
}

// A checkpoint counts the steps and the warnings up to the last fit.
type checkpoint struct{ Steps, Warnings int }

// A VariableSummary describes the draws of a variable that is not constant.
type VariableSummary struct {
	Variable int // its number in the problem
	Interval
}

func (p *Plan) newEstimation(job *Job) *Estimation {
	e := &Estimation{Job: job, plan: p, model: &p.spec.Model}
	if !job.ID.IsSetup() {
		e.model, e.rows = p.jobModel(job)
	}
	e.Edit()
	return e
}

// Model returns the job's model, for reading. It holds only the job's subtree, with omega, and each rate and
// multiplier has a smoothing of its own. A subsample shows as Datum.HoldOut.
func (e *Estimation) Model() *dismod.Model { return e.model }

// Edit returns the model for changing, and discards the compiled problem. All changes are kept with the job but those
// to the tree, the ages, the subgroups and the cohort covariates. Add rows and multipliers at the end, and hold rows
// out instead of removing them. Replace a surface instead of changing its values, which other jobs share.
func (e *Estimation) Edit() *dismod.Model {
	e.compile = sync.OnceValues(func() (*dismod.Problem, error) { return dismod.Compile(e.model) })
	return e.model
}

// Problem returns the compiled model.
func (e *Estimation) Problem() (*dismod.Problem, error) { return e.compile() }

// Rows returns the index in the spec's data of each row of the model. Rows that a step added come after these.
func (e *Estimation) Rows() []int { return e.rows }

// Rand returns the random stream of the current step, which depends only on the seed, the job and the step.
func (e *Estimation) Rand() *rand.Rand {
	if e.random == nil {
		e.random = e.stream(fmt.Sprint("step ", e.steps))
	}
	return e.random
}

func (e *Estimation) stream(purpose string) *rand.Rand {
	id := e.Job.ID
	return rand.New(rand.NewChaCha8(sha256.Sum256(fmt.Appendf(nil, "%d %q %q %s", e.plan.spec.Seed, id.Node, id.Sex, purpose))))
}

// Warn adds a warning to the job's record.
func (e *Estimation) Warn(format string, args ...any) {
	if warning := fmt.Sprintf(format, args...); !slices.Contains(e.warnings, warning) {
		e.warnings = append(e.warnings, warning)
	}
}

// checkPoints returns the problem if the fit and the draws are finite points of it.
func (e *Estimation) checkPoints() (*dismod.Problem, error) {
	problem, err := e.Problem()
	if err != nil {
		return nil, err
	}
	if e.Fit == nil {
		return nil, errors.New("there is no fit")
	}
	variables := problem.Variables()
	for _, point := range slices.Concat([][]float64{e.Fit.Values}, e.Draws) {
		if len(point) != len(variables) {
			return nil, fmt.Errorf("the fit or a draw has %d values for %d variables", len(point), len(variables))
		}
		for i, x := range point {
			if !isFinite(x) {
				return nil, fmt.Errorf("the fit or a draw has %v for %v", x, variables[i])
			}
		}
	}
	return problem, nil
}
