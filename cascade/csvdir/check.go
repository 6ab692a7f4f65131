package csvdir

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/table"
	"github.com/epicascade/epicascade/priors"
)

// Findings are what [Check] learns of a study.
type Findings struct {
	// Warnings concern what is legal but probably wrong. They are sorted by file and line.
	Warnings []Fault
	// Spec is the study and Fits the number of its jobs that fit a model. They are zero if it has faults.
	Spec *cascade.Spec
	Fits int
}

// Check reads a folder, or an all-node database, and writes nothing. The error, if any, is [Faults] with all the
// faults of all the files; the findings hold the warnings either way.
func Check(path string) (Findings, error) {
	read := readStudy
	if info, err := os.Stat(path); err == nil && !info.IsDir() {
		read = func(path string) (*study, error) { return readAllNode(context.Background(), path, "") }
	}
	s, err := read(path)
	if err != nil {
		return Findings{Warnings: s.warnings}, err
	}
	return Findings{s.warnings, s.spec, s.jobs}, nil
}

// doubts gathers the warnings that may hold for many rows, and gives each once, at its first row.
type doubts struct{ list []doubt }

type doubt struct {
	Fault
	rows int
}

func (d *doubts) add(t *table.Reader, c table.Column, cause string) {
	for i := range d.list {
		if f := &d.list[i]; f.Cause == cause && f.File == t.File() && f.Column == c.Name() {
			f.rows++
			return
		}
	}
	d.list = append(d.list, doubt{t.At(c, "%s", cause), 1})
}

func (d *doubts) flush(log *table.Log) {
	for _, f := range d.list {
		if f.rows > 1 {
			f.Hint = fmt.Sprintf("the first of %d such rows", f.rows)
		}
		log.Warn(f.Fault)
	}
}

// Beyond these, a value is suspect.
const (
	highMortality = 2   // deaths per person-year in a whole population
	highIncidence = 10  // cases per person-year
	highExit      = 400 // exits per person-year with the condition: it would last under a day
	highAge       = 150
	wideInterval  = 20 // years
	farFromGrid   = 100
)

const causeRateScale = "rates are per person-year, and this looks like a rate per 1,000 or per 100,000"

// vanishesWith gives the rate without which an integrand is 0.
var vanishesWith = map[dismod.Integrand]dismod.Rate{
	dismod.Sincidence: dismod.Iota, dismod.Tincidence: dismod.Iota, dismod.Remission: dismod.Rho,
	dismod.MtExcess: dismod.Chi, dismod.MtSpecific: dismod.Chi,
}

func (d *dataReader) checkValue(datum *dismod.Datum) {
	high, cause := math.Inf(1), causeRateScale
	switch datum.Integrand {
	case dismod.Prevalence, dismod.Susceptible, dismod.WithC:
		high, cause = 1, "this is a share of people, from 0 to 1, and looks like a percentage or a number per 100,000"
	case dismod.Sincidence, dismod.Tincidence:
		high = min(highIncidence, max(d.rateLimits[dismod.Iota], 1))
	case dismod.MtAll, dismod.MtOther, dismod.MtSpecific:
		high = highMortality
	case dismod.Remission, dismod.MtExcess, dismod.MtWith:
		high = min(highExit, max(d.rateLimits[dismod.Rho], d.rateLimits[dismod.Chi]+highMortality))
	default:
	}
	switch {
	case datum.Value > high:
		d.doubts.add(d.t, d.value, cause)
	case datum.Value < 0:
		d.doubts.add(d.t, d.value, "no measure can be negative; is this a code for a missing value?")
	}
	if rate, ok := vanishesWith[datum.Integrand]; ok && d.lacks(rate) {
		d.doubts.add(d.t, d.integrand, "the model holds this measure at 0, since "+parentRateFile+" lacks its rate")
	}
	if datum.Density.IsLaplace() && datum.Node != d.model.Parent && d.hasRandomEffects() {
		d.doubts.add(d.t, d.density, "a Laplace row cannot inform a random effect, so the jobs above its node fit none; students can")
	}
}

func (r *studyReader) hasRandomEffects() bool {
	return r.fit.handOff != jointHandOff && r.fit.boundRandom > 0 && slices.ContainsFunc(r.model.Rates[:], func(m dismod.RateModel) bool { return m.Child != "" })
}

func (d *dataReader) checkExtent(row dismod.Row) {
	points := 1.0
	for i, axis := range [...]struct {
		dismod.Interval
		column table.Column
	}{{row.Age, d.ageUpper}, {row.Time, d.timeUpper}} {
		switch width := axis.Upper - axis.Lower; {
		case width > d.fit.compress[i]:
			points *= 1 + width/d.fit.stepSize
		case width > wideInterval:
			d.doubts.add(d.t, axis.column, "compress_interval replaces this wide interval by its midpoint, where the "+
				"measure may be far from its average; set compress_interval to \"10 10\" to average over it")
		}
	}
	if points > maxAveragePoints {
		d.t.Fault(table.Column{}, "at ode_step_size %v, averaging this row takes more than the limit of %d points", d.fit.stepSize, maxAveragePoints)
	}
	if row.Age.Upper > highAge {
		d.doubts.add(d.t, d.ageUpper, "ages are in years, and this one is very high")
	}
	if times := d.covariates.times; times != nil && (row.Time.Lower < times[0]-farFromGrid || row.Time.Upper > times[len(times)-1]+farFromGrid) {
		d.doubts.add(d.t, d.timeLower, "the row is over 100 years from the times of "+covariateFile)
	}
}

// checkAges sets the range of ages, at whose start cohorts are born, and checks what depends on it.
func (r *studyReader) checkAges() {
	ages, firstTime := dismod.Interval{Lower: math.Inf(1), Upper: math.Inf(-1)}, math.Inf(1)
	include := func(age, time float64) {
		ages.Lower, ages.Upper, firstTime = min(ages.Lower, age), max(ages.Upper, age), min(firstTime, time)
	}
	for _, age := range r.covariates.ages {
		include(age, r.covariates.times[0])
	}
	for _, row := range slices.Concat(r.rates.rows[:]...) {
		include(row.age, row.time)
	}
	for i := range r.model.Data {
		row := &r.model.Data[i].Row
		include(row.Age.Lower, row.Time.Lower)
		include(row.Age.Upper, row.Time.Lower)
	}
	if ages.Lower > ages.Upper {
		return
	}
	r.model.Ages = ages
	if steps := (ages.Upper - ages.Lower) / r.fit.stepSize; steps+float64(len(r.fit.ageSplits)) > maxODESteps {
		r.log.Fault(r.optionFault("ode_step_size", "ages %v to %v take %.3g steps, and the limit is %d", ages.Lower, ages.Upper, steps, maxODESteps))
	}
	for _, split := range slices.Compact(slices.Sorted(slices.Values(r.fit.ageSplits))) {
		if ages.Lower < split && split < ages.Upper {
			r.model.Options.AgeSplits = append(r.model.Options.AgeSplits, split)
		} else {
			r.log.Warn(r.optionFault("age_avg_split", "%v is not inside the ages, %v to %v, and is ignored", split, ages.Lower, ages.Upper))
		}
	}
	for _, row := range r.rates.rows[dismod.Pini] {
		if row.age != ages.Lower {
			r.log.Fault(Fault{
				File: parentRateFile, Line: row.line, Column: "age", Value: fmt.Sprint(row.age),
				Cause: fmt.Sprintf("pini is the prevalence at the study's first age, %v, and has no other", ages.Lower),
			})
		}
	}
	// Random effects and multipliers are constant, and have their one point at the first age and time.
	for i := range r.model.Smoothings {
		s := &r.model.Smoothings[i]
		if !slices.ContainsFunc(r.model.Rates[:], func(m dismod.RateModel) bool { return m.Parent == s.Name }) {
			*s = priors.NewSmoothing(s.Name, []float64{ages.Lower}, []float64{firstTime}, s.Points[0])
		}
	}
}

// checkUse warns of parts that do not do what they seem to.
func (r *studyReader) checkUse() {
	for _, name := range r.covariates.names {
		used := slices.ContainsFunc(r.model.Multipliers, func(m dismod.Multiplier) bool { return m.Covariate == name })
		if !used && name != cascade.Population && !r.multipliersLost {
			r.log.Warn(Fault{
				File: covariateFile, Line: r.covariates.headerLine, Column: name,
				Cause: "no multiplier in " + multiplierFile + " uses this covariate",
			})
		}
	}
	for k, m := range r.model.Multipliers {
		predicted := slices.ContainsFunc(r.integrands, func(row dismod.Row) bool { return row.Integrand == m.Integrand })
		byPlace := m.Covariate == cascade.One || slices.Contains(r.covariates.names, m.Covariate)
		if m.Type == dismod.MeasValue && predicted && byPlace && !r.predict.ZeroMeasValue {
			r.log.Warn(Fault{
				File: multiplierFile, Line: r.multiplierLines[k], Column: "type", Value: m.Type.String(),
				Cause: fmt.Sprintf("the predictions of %v include this effect on measurements", m.Integrand),
				Hint:  "zero_meas_value in " + predictOptionFile + " gives the reference definition",
			})
		}
	}
}

// checkPlan leaves the last word to the planner, and puts whatever it refuses in the file that caused it.
func (r *studyReader) checkPlan() {
	plan, err := cascade.NewPlan(r.spec)
	if err == nil {
		r.jobs = countFits(plan)
		return
	}
	for _, cause := range leaves(err) {
		f := Fault{File: r.dir, Cause: cause.Error()}
		if e, ok := errors.AsType[*dismod.Error](cause); ok {
			switch e.Part {
			case dismod.InData:
				f = Fault{File: dataFile, Line: int(r.dataLines[e.Index]), Cause: e.Err.Error()}
			case dismod.InMultipliers:
				f = Fault{File: multiplierFile, Line: r.multiplierLines[e.Index], Cause: e.Err.Error()}
			case dismod.InRates, dismod.InSmoothings:
				f.File = parentRateFile
			case dismod.InOptions:
				f.File = fitOptionFile
			default:
				f.File = covariateFile
			}
		}
		r.log.Fault(f)
	}
}

func countFits(plan *cascade.Plan) (n int) {
	for _, job := range plan.Jobs {
		if !job.ID.IsSetup() && !job.PriorOnly {
			n++
		}
	}
	return n
}

// leaves undoes errors.Join.
func leaves(err error) (causes []error) {
	joined, ok := err.(interface{ Unwrap() []error })
	if !ok {
		return []error{err}
	}
	for _, part := range joined.Unwrap() {
		causes = append(causes, leaves(part)...)
	}
	return causes
}
