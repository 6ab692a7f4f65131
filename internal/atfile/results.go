package atfile

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	"github.com/samber/lo"
	"gonum.org/v1/gonum/mat"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/sqlite"
	"github.com/epicascade/epicascade/optimize"
)

// A Fit is what the fit command records.
type Fit struct {
	*dismod.Result
	Residuals *dismod.Residuals
	// Scale is the factor by which dismod_at multiplies the objective, and so its trace and its multipliers.
	Scale float64
}

// WriteFit writes fit_var, fit_data_subset and mixed_info, and unless only the random effects were fitted
// trace_fixed and ipopt_info.
func (f *File) WriteFit(fit Fit) error {
	err := inTurn(
		func() error { return f.writeFitVar(fit) },
		func() error { return fitDataCodec(&fit.Residuals.Data).write(f.Conn) },
		func() error { return f.writeMixedInfo(fit.Effects) },
	)
	if err != nil || fit.Effects == dismod.Random {
		return err
	}
	return cmp.Or(f.writeTrace(fit), f.writeWarmStart(fit))
}

type fitVarRow struct {
	Value              float64
	Residual, Lagrange dismod.PerPrior
}

func perPrior(prefix string, p *dismod.PerPrior) columns {
	return columns{
		sqlite.Real(prefix+"value", &p.Value).OrNull(), sqlite.Real(prefix+"dage", &p.DAge).OrNull(),
		sqlite.Real(prefix+"dtime", &p.DTime).OrNull(),
	}
}

func (r *fitVarRow) table() sqlite.Table {
	return sqlite.Table{Name: "fit_var", AnyIDs: true, Columns: slices.Concat(
		columns{sqlite.Real("fit_var_value", &r.Value)}, perPrior("residual_", &r.Residual), perPrior("lagrange_", &r.Lagrange),
	)}
}

func (f *File) writeFitVar(fit Fit) error {
	var r fitVarRow
	return r.table().Write(f.Conn, f.size(), func(i int) {
		r = fitVarRow{Value: fit.Values[i], Residual: fit.Residuals.Priors[i]}
		if i < len(fit.Lagrange) {
			l := fit.Lagrange[i]
			r.Lagrange = dismod.PerPrior{Value: fit.Scale * l.Value, DAge: fit.Scale * l.DAge, DTime: fit.Scale * l.DTime}
		}
		if fit.Effects != dismod.Random {
			f.markLimits(&r.Lagrange, fit.Values, i)
		}
	})
}

// markLimits gives a sign to the multiplier of a limit that is reached but bears no load. Readers tell an active
// limit by that sign, since an interior-point method never makes such a multiplier exactly 0.
func (f *File) markLimits(multipliers *dismod.PerPrior, values []float64, i int) {
	v := &f.Problem.Variables()[i]
	if v.Kind.IsRandom() {
		return
	}
	mark := func(multiplier *float64, x, lower, upper, tolerance float64) {
		const negligible = 1e-30
		switch {
		case *multiplier != 0 || lower == upper:
		case math.Abs(x-lower) <= tolerance:
			*multiplier = -negligible
		case math.Abs(x-upper) <= tolerance:
			*multiplier = negligible
		}
	}
	mark(&multipliers.Value, values[i], v.Lower, v.Upper, 0)
	markDifference := func(multiplier *float64, priorID, next int) {
		if priorID != null {
			mark(multiplier, values[next]-values[i], f.Prior[priorID].Lower, f.Prior[priorID].Upper, 1e-9*math.Abs(values[i]))
		}
	}
	ids := f.priorIDs(v)
	markDifference(&multipliers.DAge, ids[1], i+f.Smooth[v.Smoothing].Times)
	markDifference(&multipliers.DTime, ids[2], i+1)
}

func fitDataCodec(rows *[]dismod.RowFit) codec {
	return slice("fit_data_subset", rows, func(r *dismod.RowFit) columns {
		return columns{sqlite.Real("avg_integrand", &r.Mean).OrNull(), sqlite.Real("weighted_residual", &r.Residual).OrNull()}
	})
}

// CountEffects counts all the fixed effects, and the random effects that are free in a fit.
func (f *File) CountEffects(effects dismod.Effects) (fixed, random int) {
	lower, upper := f.Problem.Limits(effects)
	for i, v := range f.Problem.Variables() {
		if !v.Kind.IsRandom() {
			fixed++
		} else if lower[i] < upper[i] {
			random++
		}
	}
	return fixed, random
}

func (f *File) writeMixedInfo(effects dismod.Effects) error {
	fixed, random := f.CountEffects(effects)
	var sums, terms int
	for _, c := range f.Problem.Constraints(effects) {
		if len(c.Minus) == 0 {
			sums, terms = sums+1, terms+len(c.Plus)
		}
	}
	rows := []mixedInfoRow{
		{"A_nnz", terms}, {"A_nr", sums}, {"n_fixed", fixed}, {"n_random", random},
		{"quasi_fixed", lo.Ternary(f.Options.Fit.Method == optimize.QuasiNewton, 1, 0)},
	}
	return mixedInfoCodec(&rows).write(f.Conn)
}

type mixedInfoRow struct {
	name  string
	value int
}

func mixedInfoCodec(rows *[]mixedInfoRow) codec {
	return slice("mixed_info", rows, func(r *mixedInfoRow) columns {
		return columns{sqlite.Text("mixed_name", &r.name).Unique(), sqlite.Int("mixed_value", &r.value)}
	})
}

func (f *File) writeTrace(fit Fit) error {
	var it optimize.Iteration
	var iteration, zeroInt int
	var zero float64 // what only an interior-point method has
	table := sqlite.Table{Name: "trace_fixed", Columns: columns{
		sqlite.Int("iter", &iteration), sqlite.Real("obj_value", &it.Objective), sqlite.Real("inf_pr", &it.Violation),
		sqlite.Real("inf_du", &it.Distance), sqlite.Real("mu", &zero), sqlite.Real("d_norm", &it.Step),
		sqlite.Real("regularization_size", &zero), sqlite.Real("alpha_du", &it.Fraction), sqlite.Real("alpha_pr", &it.Fraction),
		sqlite.Int("ls_trials", &it.Trials), sqlite.Int("restoration", &zeroInt),
	}}
	return table.Write(f.Conn, len(fit.Trace), func(i int) {
		iteration, it = i, fit.Trace[i]
		it.Objective *= fit.Scale
	})
}

// The warm start is an array of reals: n, m, a barrier parameter and the scale; for each of n variables its value,
// two multipliers and 1; then two numbers for each of m constraints. The first variables are the fixed effects.
const warmHeader, warmStride = 4, 4

func warmStartTable(blob *[]byte) sqlite.Table {
	return sqlite.Table{Name: "ipopt_info", AnyIDs: true, FirstID: 1, Columns: columns{sqlite.Blob("warm_start", blob)}}
}

func (f *File) fixedEffects() []int {
	variables := f.Problem.Variables()
	return lo.Filter(lo.Range(len(variables)), func(i, _ int) bool { return !variables[i].Kind.IsRandom() })
}

func (f *File) writeWarmStart(fit Fit) error {
	fixed, variables := f.fixedEffects(), f.Problem.Variables()
	const barrier = 1e-9 // Ipopt needs a positive one
	numbers := []float64{float64(len(fixed)), 0, barrier, fit.Scale}
	for _, i := range fixed {
		x, multiplier := fit.Values[i], 0.0
		if eta := variables[i].Prior.Eta; eta != nil {
			x = math.Log(x + *eta)
		}
		if i < len(fit.Lagrange) {
			multiplier = fit.Scale * fit.Lagrange[i].Value
		}
		numbers = append(numbers, x, max(-multiplier, 0), max(multiplier, 0), 1)
	}
	blob, err := binary.Append(nil, binary.NativeEndian, numbers)
	if err != nil {
		return err
	}
	return warmStartTable(&blob).Write(f.Conn, 1, func(int) {})
}

// ReadWarmStart sets the fixed effects of start to those at which the last fit stopped, and returns that fit's scale.
func (f *File) ReadWarmStart(start []float64) (scale float64, err error) {
	var blob []byte
	if err := warmStartTable(&blob).Read(f.Conn, func() {}); err != nil {
		return 0, err
	}
	fixed, variables, numbers := f.fixedEffects(), f.Problem.Variables(), make([]float64, len(blob)/8)
	_, err = binary.Decode(blob, binary.NativeEndian, numbers)
	if err != nil || len(numbers) < warmHeader || !(numbers[0] >= float64(len(fixed)) && numbers[1] >= 0 && numbers[3] > 0) ||
		float64(len(numbers)) != warmHeader+warmStride*numbers[0]+2*numbers[1] {
		return 0, sqlite.Errorf("ipopt_info", 1, "warm_start is damaged, or is not for a model of %d fixed effects", len(fixed))
	}
	for k, i := range fixed {
		x, v := numbers[warmHeader+warmStride*k], &variables[i]
		slack := 1e-6 * math.Abs(x) // Ipopt relaxes the limits a little
		if eta := v.Prior.Eta; eta != nil {
			slack = 1e-6 * math.Exp(x)
			x = math.Exp(x) - *eta
		}
		if start[i] = min(max(x, v.Lower), v.Upper); !(math.Abs(start[i]-x) <= slack+1e-8) {
			return 0, sqlite.Errorf("ipopt_info", 1, "warm_start has %v for var_id %d, whose limits are now %v and %v",
				x, i, v.Lower, v.Upper)
		}
	}
	return numbers[3], nil
}

type hessianEntry struct {
	row, column int
	value       float64
}

// lowerTriangle appends the diagonal, and the entries below it that are not zero.
func lowerTriangle(entries []hessianEntry, variables []int, h *mat.SymDense) []hessianEntry {
	for i := range variables {
		for j := range i + 1 {
			if a, b := variables[i], variables[j]; i == j || h.At(i, j) != 0 {
				entries = append(entries, hessianEntry{max(a, b), min(a, b), h.At(i, j)})
			}
		}
	}
	return entries
}

func (f *File) writeHessian(name string, entries []hessianEntry) error {
	slices.SortFunc(entries, func(a, b hessianEntry) int { return cmp.Or(a.row-b.row, a.column-b.column) })
	return slice(name, &entries, func(e *hessianEntry) columns {
		return columns{
			sqlite.Int("row_var_id", &e.row), sqlite.Int("col_var_id", &e.column),
			sqlite.Real(name+"_value", &e.value).Declared("integer"), // as dismod_at declares it
		}
	}).write(f.Conn)
}

// WriteRandomHessian writes hes_random.
func (f *File) WriteRandomHessian(h *dismod.Hessian) error {
	var entries []hessianEntry
	for _, block := range h.Random {
		entries = lowerTriangle(entries, block.Variables, block.Hessian)
	}
	return f.writeHessian("hes_random", entries)
}

// WriteHessians writes hes_fixed and hes_random.
func (f *File) WriteHessians(h *dismod.Hessian) error {
	return cmp.Or(f.writeHessian("hes_fixed", lowerTriangle(nil, h.Free, h.Fixed)), f.WriteRandomHessian(h))
}

// WriteDependence writes depend_var.
func (f *File) WriteDependence(dependence []dismod.Dependence) error {
	var r dependRow
	return r.table().Write(f.Conn, f.size(), func(id int) {
		d := dependence[id]
		r = dependRow{lo.Ternary(d.Data, 1, 0), lo.Ternary(d.Prior, 1, 0)}
	})
}

type dependRow struct{ Data, Prior int }

func (r *dependRow) table() sqlite.Table {
	return sqlite.Table{Name: "depend_var", Columns: columns{sqlite.Int("data_depend", &r.Data), sqlite.Int("prior_depend", &r.Prior)}}
}
