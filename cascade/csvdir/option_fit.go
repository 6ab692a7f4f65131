package csvdir

import (
	"cmp"
	"math"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/table"
	"github.com/epicascade/epicascade/ode"
	"github.com/epicascade/epicascade/optimize"
	"github.com/epicascade/epicascade/sample"
)

type handOffKind int

const (
	shiftHandOff handOffKind = iota
	mleHandOff
	valuesHandOff
	dataHandOff
	smoothingHandOff
	jointHandOff
)

type recipeKind int

const (
	standardRecipe recipeKind = iota
	fixedThenBothRecipe
)

// A sexIndex is a position in sexes.
type sexIndex int

const (
	female sexIndex = iota
	male
	both
)

var (
	sexes = [...]cascade.Sex{cascade.Female, cascade.Male, cascade.Both}

	sexWords       = keywords[sexIndex]{"sex", []string{"female", "male", "both"}}
	handOffWords   = keywords[handOffKind]{"method", []string{"at_cascade", "mle", "values", "data", "smoothing", "joint"}}
	recipeWords    = keywords[recipeKind]{"recipe", []string{"standard", "fixed_then_both"}}
	rateWords      = keywordsOf[dismod.Rate]("rate").before(dismod.Omega)
	integrandWords = keywordsOf[dismod.Integrand]("integrand").before(dismod.MultiplierValue)
)

// fitOptions are the contents of option_fit.csv.
type fitOptions struct {
	given given

	rootNode, endNode     string
	rootSex               sexIndex
	sexLevel              cascade.Level
	refitSplit, fitLeaves bool

	method          ode.Method
	stepSize, minCV float64
	ageSplits       []float64
	compress        []float64 // age, time
	boundRandom     float64

	absolute   []string
	references cascade.ReferenceRule
	inherit    bool
	maxEffect  float64
	freeze     cascade.FreezeType

	holdOut                 []string
	maxFit, maxFitParent    int
	balanceSex, useOwnRows  bool
	noODE                   bool
	noODEIgnore             []string
	recipe                  recipeKind
	quasiNewton             bool
	tolerance, perturbStart float64
	iterations              int
	waitAtLimit             bool

	sampling sample.Method
	draws    int
	minRcond float64
	seed     uint64

	handOff                     handOffKind
	stdFactor, multiplierFactor float64
	keepDAge, keepDTime         bool

	workers                    int // 0 means all cores
	seedGiven, directoriesByID bool

	// The fit does not depend on a scaling point and shares no memory between processes, so these have no effect.
	perturbScale       float64
	sharedMemoryPrefix string
}

func defaultFitOptions() fitOptions {
	return fitOptions{
		rootSex: both, refitSplit: true, fitLeaves: true,
		stepSize: 10, compress: []float64{100, 100}, boundRandom: math.Inf(1),
		maxEffect: 2, freeze: cascade.FreezeMean,
		maxFit: 250, maxFitParent: -1, balanceSex: true, useOwnRows: true, noODE: true,
		quasiNewton: true, tolerance: 1e-4, perturbStart: 0.1, perturbScale: 0.3, iterations: 100,
		sampling: sample.Asymptotic, draws: 20,
		stdFactor: 2, multiplierFactor: 2, keepDAge: true, keepDTime: true,
	}
}

// options lists at_cascade's options, then ours.
func (o *fitOptions) options() []option {
	return []option{
		wordsOption("absolute_covariates", &o.absolute, nil),
		floatsOption("age_avg_split", &o.ageSplits, (*table.Reader).Floats),
		floatOption("asymptotic_rcond_lower", &o.minRcond, fraction),
		boolOption("balance_sex", &o.balanceSex),
		floatOption("bound_random", &o.boundRandom, bound),
		boolOption("child_prior_dage", &o.keepDAge),
		boolOption("child_prior_dtime", &o.keepDTime),
		floatOption("child_prior_std_factor", &o.stdFactor, positive),
		floatOption("child_prior_std_factor_mulcov", &o.multiplierFactor, positive),
		floatsOption("compress_interval", &o.compress, readCompress),
		choiceOption("covariate_reference", &o.references, keywordsOf[cascade.ReferenceRule]("kind of reference")),
		choiceOption("freeze_type", &o.freeze, keywordsOf[cascade.FreezeType]("type of freeze")),
		wordsOption("hold_out_integrand", &o.holdOut, integrandWords.names),
		floatOption("max_abs_effect", &o.maxEffect, bound),
		intOption("max_fit", &o.maxFit, 0, math.MaxInt/2),
		intOption("max_fit_parent", &o.maxFitParent, -1, math.MaxInt/2),
		intOption("max_num_iter_fixed", &o.iterations, -1, maxIterations),
		workersOption(&o.workers),
		floatOption("minimum_meas_cv", &o.minCV, nonNegative),
		boolOption("no_ode_fit", &o.noODE),
		wordsOption("no_ode_ignore", &o.noODEIgnore, slices.Concat([]string{"all", "omega"}, rateWords.names, integrandWords.names)),
		intOption("number_sample", &o.draws, 1, maxDraws),
		choiceOption("ode_method", &o.method, keywordsOf[ode.Method]("method")),
		floatOption("ode_step_size", &o.stepSize, positive),
		floatOption("perturb_optimization_scale", &o.perturbScale, nonNegative),
		floatOption("perturb_optimization_start", &o.perturbStart, nonNegative),
		boolOption("quasi_fixed", &o.quasiNewton),
		seedOption(&o.seed),
		boolOption("refit_split", &o.refitSplit),
		nodeOption("root_node_name", &o.rootNode),
		choiceOption("root_node_sex", &o.rootSex, sexWords),
		choiceOption("sample_method", &o.sampling, keywordsOf[sample.Method]("method")),
		textOption("shared_memory_prefix", &o.sharedMemoryPrefix),
		floatOption("tolerance_fixed", &o.tolerance, positive),

		choiceOption("child_prior_method", &o.handOff, handOffWords),
		boolOption("directories_by_id", &o.directoriesByID),
		nodeOption("end_node_name", &o.endNode),
		boolOption("fit_leaves", &o.fitLeaves),
		boolOption("fit_parent_data", &o.useOwnRows),
		boolOption("inherit_covariates", &o.inherit),
		choiceOption("recipe", &o.recipe, recipeWords),
		newOption("sex_level", &o.sexLevel, readSexLevel, o.sexLevelText),
		boolOption("wait_at_iteration_limit", &o.waitAtLimit),
	}
}

func workersOption(field *int) option {
	o := intOption("max_number_cpu", field, 1, maxWorkers)
	o.text = func() string { return strconv.Itoa(cmp.Or(*field, runtime.NumCPU())) }
	return o
}

func readCompress(t *table.Reader, c table.Column) []float64 {
	sizes := t.Floats(c)
	if t.RowOK() && (len(sizes) != 2 || slices.Min(sizes) < 0) {
		t.Fault(c, "must be two numbers, an age size and a time size, neither negative")
	}
	return sizes
}

const mostDetailed, never = "most_detailed", "never"

func readLevel(t *table.Reader, c table.Column) cascade.Level {
	if table.Key(t.Text(c)) == mostDetailed {
		return cascade.MostDetailed
	}
	if _, err := t.Number(t.Text(c)); err != nil {
		t.Fault(c, "must be a level, the root being 0, or %s", mostDetailed)
		return 0
	}
	return cascade.Level(readInt(t, c, 0, maxDepth))
}

func readSexLevel(t *table.Reader, c table.Column) cascade.Level {
	if table.Key(t.Text(c)) == never {
		return cascade.Never
	}
	return readLevel(t, c)
}

func (o *fitOptions) sexLevelText(level cascade.Level) string {
	switch {
	case !o.given.has("sex_level"):
		return ""
	case level == cascade.MostDetailed:
		return mostDetailed
	case level == cascade.Never:
		return never
	}
	return strconv.Itoa(int(level))
}

// settle fills in the defaults that depend on other options.
func (o *fitOptions) settle(file string, log *table.Log) {
	o.seedGiven = o.seed != 0
	if !o.given.has("child_prior_std_factor_mulcov") {
		o.multiplierFactor = o.stdFactor
	}
	if o.given.has("sex_level") {
		setDefault(o, "refit_split", &o.refitSplit, false)
	}
	if o.recipe == fixedThenBothRecipe {
		if o.given.has("sample_method") && o.sampling != sample.Simulate {
			log.Warn(o.given.at(file, "sample_method", "has no effect under recipe fixed_then_both, which draws by simulate"))
		}
		o.sampling = sample.Simulate
		setDefault(o, "number_sample", &o.draws, 30)
		setDefault(o, "no_ode_fit", &o.noODE, false)
	}
	o.settleHandOff(file, log)
}

// ignoredOptions lists what each hand-off has no use for.
var ignoredOptions = map[handOffKind]string{
	mleHandOff:       "child_prior_std_factor child_prior_std_factor_mulcov child_prior_dage child_prior_dtime freeze_type covariate_reference",
	valuesHandOff:    "child_prior_dage child_prior_dtime",
	dataHandOff:      "child_prior_dage child_prior_dtime",
	smoothingHandOff: "child_prior_dage child_prior_dtime",
	jointHandOff: "child_prior_std_factor child_prior_std_factor_mulcov child_prior_dage child_prior_dtime " +
		"max_fit max_fit_parent balance_sex no_ode_fit no_ode_ignore perturb_optimization_start",
}

func (o *fitOptions) settleHandOff(file string, log *table.Log) {
	switch o.handOff {
	case mleHandOff:
		o.freeze, o.references = cascade.FreezeNone, cascade.RootReference
	case jointHandOff:
		setDefault(o, "sample_method", &o.sampling, sample.Constrained)
		setDefault(o, "freeze_type", &o.freeze, cascade.FreezePosterior)
		if o.sampling.Refits() || o.recipe != standardRecipe {
			log.Fault(o.given.at(file, "child_prior_method", "this method draws the whole tree at once, not by refits: "+
				"leave sample_method and recipe empty, or choose another method"))
		}
	default:
	}
	for name := range strings.FieldsSeq(ignoredOptions[o.handOff]) {
		if o.given.has(name) {
			log.Warn(o.given.at(file, name, "has no effect under child_prior_method %s", handOffWords.names[o.handOff]))
		}
	}
}

func setDefault[T any](o *fitOptions, name string, field *T, value T) {
	if !o.given.has(name) {
		*field = value
	}
}

// applyToModel sets the options that a dismod_at database would hold.
func (o *fitOptions) applyToModel(spec *cascade.Spec) {
	spec.Model.Options = dismod.Options{
		Method: o.method, StepSize: o.stepSize, CompressAge: o.compress[0], CompressTime: o.compress[1],
		NoiseEffect: dismod.AddStdScaleNone,
	}
	if !math.IsInf(o.boundRandom, 1) {
		spec.Model.Options.BoundRandom = new(o.boundRandom)
	}
	s := &spec.Settings
	s.HoldOut, s.Tolerance, s.MinRcond = integrandWords.values(o.holdOut), o.tolerance, o.minRcond
	s.MaxIterations = cmp.Or(o.iterations, -1)
	if !o.quasiNewton {
		s.Method = optimize.Newton
	}
	spec.Seed = o.seed
}

// applyToCascade sets the options that concern the tree of jobs.
func (o *fitOptions) applyToCascade(spec *cascade.Spec) {
	spec.SkipLeaves, spec.References, spec.Freeze.Type = !o.fitLeaves, o.references, o.freeze
	spec.HandOff = o.newHandOff()
	if o.recipe == fixedThenBothRecipe {
		spec.Recipe = cascade.FixedThenBoth()
	}
	if o.noODE && !slices.Contains(o.noODEIgnore, "all") {
		spec.NoODE = &cascade.NoODE{KeepRates: rateWords.values(o.noODEIgnore), KeepIntegrands: integrandWords.values(o.noODEIgnore)}
	}
	s := &spec.Settings
	s.IgnoreOwnRows, s.PerturbStart, s.WaitAtLimit = !o.useOwnRows, o.perturbStart, o.waitAtLimit
	s.Draws, s.Sampling = o.draws, o.sampling
	if !math.IsInf(o.maxEffect, 1) {
		s.MaxEffect = max(o.maxEffect, math.SmallestNonzeroFloat64) // since 0 would mean no limit
	}
	s.Subsample = &dismod.Subsample{Max: o.maxFit}
	if o.maxFitParent >= 0 {
		s.Subsample.MaxParent = new(o.maxFitParent)
	}
	if o.balanceSex {
		s.Subsample.Balance, s.Subsample.BalanceValues = sexCovariate, [2]float64{cascade.Female.Code(), cascade.Male.Code()}
	}
}

func (o *fitOptions) split() cascade.Split {
	switch {
	case o.rootSex != both:
		return cascade.Split{Only: sexes[o.rootSex]}
	case o.given.has("sex_level"):
		return cascade.Split{Level: o.sexLevel, NoRefit: !o.refitSplit}
	case !o.refitSplit:
		return cascade.Split{Level: 1, NoRefit: true}
	}
	return cascade.Split{}
}

func (o *fitOptions) newHandOff() cascade.HandOff {
	switch o.handOff {
	case mleHandOff:
		return cascade.MLE{}
	case valuesHandOff:
		return cascade.Values{StdFactor: o.stdFactor, MultiplierStdFactor: o.multiplierFactor}
	case dataHandOff:
		return cascade.AsData{StdFactor: o.stdFactor, MultiplierStdFactor: o.multiplierFactor}
	case smoothingHandOff:
		return cascade.Smoothing{StdFactor: o.stdFactor, MultiplierStdFactor: o.multiplierFactor}
	case jointHandOff:
		return cascade.Joint{}
	default:
		return cascade.Shift{
			StdFactor: o.stdFactor, MultiplierStdFactor: o.multiplierFactor, DropDAge: !o.keepDAge, DropDTime: !o.keepDTime,
		}
	}
}

// fitOptionRows returns the rows of option_fit_out.csv.
func (s *study) fitOptionRows() [][2]string {
	o := s.fit
	o.seed, o.rootNode = s.spec.Seed, s.spec.Model.Parent
	return optionRows(o.options())
}
