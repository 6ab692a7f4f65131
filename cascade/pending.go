package cascade

import (
	"context"
	"errors"
	"math/rand/v2"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/priors"
)

// Signatures whose bodies are still to come.

var errPending = errors.New("cascade: not linked")

// A JobID identifies a job. The zero value is Setup.
type JobID struct {
	Node string
	Sex  Sex
}

// String returns "node.sex", or "bundle_setup".
func (id JobID) String() string { return id.Node + "." + string(id.Sex) }

// IsSetup reports whether this is the job that comes before all others.
func (id JobID) IsSetup() bool { return id == JobID{} }

// A Job is one piece of a plan.
type Job struct {
	ID JobID
	// Parent is the job that this one depends on: the setup job for a root.
	Parent JobID
	// Dependents are the jobs that depend on this one.
	Dependents []JobID
	// Recipe is "bundle_setup" or "estimate_location", and Steps names its steps.
	Recipe string
	Steps  []string
	// Level is the depth of the node, and Generation the number of estimations above this one.
	Level, Generation int
	// ParentNode and ChildNodes are the node's neighbours in the tree.
	ParentNode string
	ChildNodes []string
	// PriorOnly marks a job just beyond Spec.MaxDepth, which gets its prior and is not fitted.
	PriorOnly bool
	// Rows counts the data rows that it covers.
	Rows int
	// References has the reference of each covariate.
	References []float64
	// Freezes lists the multipliers that it freezes for its descendants, and Frozen those frozen above it.
	Freezes, Frozen []int
	Settings        Settings
}

// A Plan is the jobs of a study. It is safe for concurrent use.
type Plan struct {
	// Jobs starts with the setup job and goes on breadth first; siblings are by sex, then node.
	Jobs []Job
}

// NewPlan checks a spec and plans its jobs.
func NewPlan(*Spec) (*Plan, error) { return nil, errPending }

// Spec returns the spec with its defaults filled in. Its Model is complete: every row has its covariates and weight,
// and Places' covariates have become Surfaces and CohortCovariates. It has no omega from Places.
func (p *Plan) Spec() *Spec { return nil }

// Job returns a job, or nil if the plan has no such job.
func (p *Plan) Job(JobID) *Job { return nil }

// Place returns what is known of a node and sex, with means, inherited surfaces and all references filled in.
func (p *Plan) Place(_ string, _ Sex) (Place, error) { return Place{}, errPending }

// Restore rebuilds a job's estimation from its record, or from the record's NoODE.
func (p *Plan) Restore(*Record) (*Estimation, error) { return nil, errPending }

// An Outcome says how a job ended.
type Outcome int

// The outcomes.
const (
	Pending   Outcome = iota // not run yet, or only some of its steps
	Done                     // fitted
	Warning                  // fitted, with warnings
	AtLimit                  // fitted until the iterations ran out; its children wait
	NoData                   // nothing to fit, here or above; no failure
	PriorOnly                // has its prior, and is not to be fitted
	Failed                   // ended in an error
	Blocked                  // not run, since an ancestor failed or is at its limit; never stored
)

// HasResults reports whether the job has a fit and draws.
func (o Outcome) HasResults() bool { return o == Done || o == Warning || o == AtLimit }

// String returns the name that files use.
func (o Outcome) String() string { return "" }

// MarshalText implements [encoding.TextMarshaler].
func (o Outcome) MarshalText() ([]byte, error) { return nil, errPending }

// UnmarshalText accepts a name in any letter case.
func (o *Outcome) UnmarshalText([]byte) error { return errPending }

// A Record is all that is kept of a job.
type Record struct {
	Job     JobID
	Outcome Outcome
	// Error is why the job failed.
	Error    string
	Warnings []string
	// Steps counts the steps that are done.
	Steps int
	// Fit is nil if there was none.
	Fit *dismod.Result
	// NoODE is the record of the fit that preceded a root's, if any.
	NoODE *Record
}

// MarshalBinary implements [encoding.BinaryMarshaler].
func (r *Record) MarshalBinary() ([]byte, error) { return nil, errPending }

// UnmarshalBinary implements [encoding.BinaryUnmarshaler].
func (r *Record) UnmarshalBinary([]byte) error { return errPending }

// A Store keeps the records of jobs. Its methods are called concurrently.
type Store interface {
	// Save replaces the job's record.
	Save(*Record) error
	// Load returns nil, and no error, if the job has no record.
	Load(JobID) (*Record, error)
	// Outcome is that of the job's record, or Pending if it has none. It should be cheap.
	Outcome(JobID) (Outcome, error)
}

// A MemoryStore keeps records in memory. The zero value is ready to use.
type MemoryStore struct{ Store }

// An Estimation is one job's model and what has been found so far.
type Estimation struct {
	Job *Job
	// Fit and Draws are nil until a step sets them. Each draw is a point of the problem.
	Fit   *dismod.Result
	Draws [][]float64
	// Workers is the most threads that a step should use.
	Workers int
}

// Model returns the job's model, for reading. It holds only the job's subtree, with omega, and each rate and
// multiplier has a smoothing of its own. A subsample shows as Datum.HoldOut.
func (e *Estimation) Model() *dismod.Model { return nil }

// Edit returns the model for changing.
func (e *Estimation) Edit() *dismod.Model { return nil }

// Problem returns the compiled model.
func (e *Estimation) Problem() (*dismod.Problem, error) { return nil, errPending }

// Rows returns the index in the spec's data of each row of the model. Rows that a step added come after these.
func (e *Estimation) Rows() []int { return nil }

// Rand returns the random stream of the current step.
func (e *Estimation) Rand() *rand.Rand { return nil }

// Warn adds a warning to the job's record.
func (e *Estimation) Warn(_ string, _ ...any) {}

// A Transfer is one grid of a child's priors with the parent's account of it.
type Transfer struct {
	// Kind is ParentRate or GroupMultiplier.
	Kind       dismod.Kind
	Rate       dismod.Rate
	Multiplier int
	// Prior is the child's, to be changed in place.
	Prior *priors.Smoothing
	// Fit has a value for each point of the grid, and Draws such a slice for each draw.
	Fit   []float64
	Draws [][]float64
}

// Transfers predicts each rate and multiplier of a child, on its grid and at its references.
func (e *Estimation) Transfers(_ *Estimation) ([]Transfer, error) { return nil, errPending }

// A HandOff turns a parent's posterior into a child's prior.
type HandOff interface {
	// HandDown edits the child's model, which starts with the modeller's priors.
	HandDown(parent, child *Estimation) error
}

// Shift is at_cascade's hand-off.
type Shift struct {
	// StdFactor widens the rates' value priors; 0 means 2. MultiplierStdFactor 0 means StdFactor.
	StdFactor, MultiplierStdFactor float64
	// DropDAge and DropDTime remove the difference priors.
	DropDAge, DropDTime bool
}

// MLE is the hand-off "mle". It implies RootReference and FreezeNone.
type MLE struct{}

// Values is the hand-off "values".
type Values struct{}

// AsData is the hand-off "data". Its factors are those of Shift.
type AsData struct{ StdFactor, MultiplierStdFactor float64 }

// Smoothing is the hand-off "smoothing". Its factors are those of Shift.
type Smoothing struct{ StdFactor, MultiplierStdFactor float64 }

// HandDown implements [HandOff].
func (Shift) HandDown(_, _ *Estimation) error { return errPending }

// HandDown implements [HandOff].
func (MLE) HandDown(_, _ *Estimation) error { return errPending }

// HandDown implements [HandOff].
func (Values) HandDown(_, _ *Estimation) error { return errPending }

// HandDown implements [HandOff].
func (AsData) HandDown(_, _ *Estimation) error { return errPending }

// HandDown implements [HandOff].
func (Smoothing) HandDown(_, _ *Estimation) error { return errPending }

// Freeze says where and how multipliers stop being estimated.
type Freeze struct {
	Type FreezeType
	// At lists the jobs that freeze; nil means csv.fit's rule, and empty none.
	At []FreezePoint
}

// A FreezePoint freezes Model.Multipliers[Multiplier] below the first job of a sex at or below a node.
type FreezePoint struct {
	Node       string
	Sex        Sex
	Multiplier int
}

// A FreezeType says what a frozen multiplier's prior is.
type FreezeType int

// The types of freeze: "default", "mean", "posterior", "none".
const (
	FreezeDefault FreezeType = iota
	FreezeMean
	FreezePosterior
	FreezeNone
)

// String returns the name that files use.
func (f FreezeType) String() string { return "" }

// MarshalText implements [encoding.TextMarshaler].
func (f FreezeType) MarshalText() ([]byte, error) { return nil, errPending }

// UnmarshalText accepts a name in any letter case.
func (f *FreezeType) UnmarshalText([]byte) error { return errPending }

// A Recipe is the steps of a job.
type Recipe []Step

// A Step is one part of a recipe.
type Step struct {
	Name string
	Run  func(context.Context, *Estimation) error
}

// Standard returns csv.fit's recipe.
func Standard() Recipe { return nil }

// FixedThenBoth returns the recipe "fit fixed, fit both, draws, summarize".
func FixedThenBoth() Recipe { return nil }

// Options say how to run. The zero value uses all cores and keeps the results in memory.
type Options struct {
	Workers int
	Store   Store
	// Launcher runs the jobs; nil means in this process.
	Launcher Launcher
	// Progress is called, by one goroutine at a time, as each job of this process starts and ends.
	Progress func(Event)
	// Continue resumes the jobs that are at their iteration limit.
	Continue bool
}

// An Event reports on a job. Its Outcome is Pending when the job starts.
type Event struct {
	Job     JobID
	Outcome Outcome
	// Error and Warnings are the record's.
	Error    string
	Warnings []string
	// Finished counts the jobs that have ended, out of the Total that this run was given.
	Finished, Total int
}

// A Launcher runs jobs somewhere.
type Launcher interface {
	// Launch returns when the jobs, which are in plan order, have their records in the runner's store.
	Launch(ctx context.Context, runner *Runner, jobs []JobID) error
}

// Fit plans a study and runs its unfinished jobs. Failed jobs are no error: see [Result.Err].
func Fit(context.Context, *Spec, Options) (*Result, error) { return nil, errPending }

// Fit runs the plan's unfinished jobs.
func (p *Plan) Fit(context.Context, Options) (*Result, error) { return nil, errPending }

// A Runner runs jobs in this process.
type Runner struct{ Plan *Plan }

// NewRunner returns a runner. It does not use opts.Launcher.
func NewRunner(*Plan, Options) *Runner { return nil }

// Unfinished lists the jobs that are still to run, in plan order.
func (r *Runner) Unfinished() ([]JobID, error) { return nil, errPending }

// Run runs jobs in parallel, each after its parent. It passes over those that are finished or blocked, and those whose
// parent is neither finished nor among them.
func (r *Runner) Run(context.Context, []JobID) error { return errPending }

// RunSteps runs a job until n of its steps are done, and stores its state. The last step finishes the job.
func (r *Runner) RunSteps(_ context.Context, _ JobID, _ int) error { return errPending }

// RefitStep returns the index of the step whose draws are refits, or -1 if the job has none.
func (r *Runner) RefitStep(JobID) int { return -1 }

// RefitShare computes share k of n of a job's refits, once the steps before them are done. It stores nothing.
func (r *Runner) RefitShare(_ context.Context, _ JobID, _, _ int) ([]byte, error) {
	return nil, errPending
}

// RunWithShares finishes a job, given all the shares of its refits in order.
func (r *Runner) RunWithShares(_ context.Context, _ JobID, _ [][]byte) error { return errPending }

// A Result reads a plan's results from a store. It is safe for concurrent use.
type Result struct {
	Plan  *Plan
	Store Store
}

// NewResult returns the results that a store holds.
func NewResult(*Plan, Store) *Result { return nil }

// Outcome says how a job ended, or why it did not run.
func (r *Result) Outcome(JobID) (Outcome, error) { return 0, errPending }

// Err joins the errors of the failed jobs.
func (r *Result) Err() error { return errPending }

// Estimation returns a job's model, fit and draws, for reading. Recent ones are cached.
func (r *Result) Estimation(JobID) (*Estimation, error) { return nil, errPending }

// Estimate returns the best estimate for any node: from its own job, or else from the nearest fitted ancestor.
func (r *Result) Estimate(_ string, _ Sex) (*Estimate, error) { return nil, errPending }

// Prior returns the estimate for a node from the nearest fitted job above its own; ErrNoFit if there is none.
func (r *Result) Prior(_ string, _ Sex) (*Estimate, error) { return nil, errPending }

// ErrNoFit says that no job that could give an estimate has results.
var ErrNoFit = errors.New("no fit covers this place")

// An Estimate predicts for one node and sex.
type Estimate struct {
	Node string
	Sex  Sex
	// From is the job whose fit it uses, and Source that job's estimation.
	From   JobID
	Source *Estimation
	// Point is the fitted point of the source's problem, and Draws are its draws. Replace them to predict otherwise.
	Point []float64
	Draws [][]float64
}

// Redraw replaces the draws by n new ones, by the job's method.
func (e *Estimate) Redraw(_ context.Context, _ int) error { return errPending }

// Widen replaces each draw v by Point + factor (v - Point).
func (e *Estimate) Widen(_ float64) {}

// ZeroMeasValue makes the measurement multipliers zero, which gives the reference definition of each measure.
func (e *Estimate) ZeroMeasValue() {}

// Complete returns copies of rows with the estimate's node, and with the place's covariates wherever theirs are NaN or
// missing. It sets no weights.
func (e *Estimate) Complete([]dismod.Row) []dismod.Row { return nil }

// A Prediction has a value for each row at the fit, and such a slice for each draw.
type Prediction struct {
	Fit   []float64
	Draws [][]float64
}

// Predict completes rows and predicts them.
func (e *Estimate) Predict([]dismod.Row) (*Prediction, error) { return nil, errPending }

// An Interval is an estimate with its 95% limits.
type Interval struct{ Value, Lower, Upper float64 }

// Interval summarises one row.
func (p *Prediction) Interval(_ int) Interval { return Interval{} }

// At predicts one measure at an age and a time.
func (e *Estimate) At(_ dismod.Integrand, _, _ float64) (Interval, error) {
	return Interval{}, errPending
}
