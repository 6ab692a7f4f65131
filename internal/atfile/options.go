package atfile

import (
	"encoding"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/sqlite"
	"github.com/epicascade/epicascade/optimize"
)

// Options are the values of the option table.
type Options struct {
	Model dismod.Options
	Fit   dismod.FitOptions
	// HoldOut lists the integrands whose data are not fitted.
	HoldOut                 []dismod.Integrand
	Seed                    int
	RcondLower              float64
	PrintFixed, PrintRandom int
	// TestDerivative is set if a test is asked for and would be printed.
	TestDerivative          bool
	TraceInit, WarnOnStderr bool

	parentID                   int
	parentName, splitCovariate string
	dataColumns, avgintColumns []string
	otherDatabase              string
	otherTables                []string
	derivativeTest             string
	rows                       []optionRow
}

type optionRow struct{ Name, Value string }

func (r *optionRow) table() sqlite.Table {
	return sqlite.Table{Name: "option", Columns: columns{
		sqlite.Text("option_name", &r.Name), sqlite.Text("option_value", &r.Value).Loose(),
	}}
}

type option struct {
	name, initial string
	set           func(value string) error
}

// An unreadTail is no failure: the number before it is used, as dismod_at does.
type unreadTail struct{ used float64 }

func (e unreadTail) Error() string { return fmt.Sprintf("is not a number, and is read as %v", e.used) }

const oldZeroSumName = "zero_sum_random"

// all lists the options in alphabetical order, each tied to its field of o. Those of Ipopt alone are only checked.
func (o *Options) all() []option {
	var unusedInt int
	const positive, most = math.SmallestNonzeroFloat64, math.MaxInt32
	derivativeTests := []string{"none", "first-order", "second-order", "only-second-order", "adaptive", "trace-adaptive"}
	return []option{
		{"accept_after_max_steps_fixed", "5", intIn(&unusedInt, 1, most)},
		{"accept_after_max_steps_random", "5", intIn(&unusedInt, 1, most)},
		{"age_avg_split", "", listOf(&o.Model.AgeSplits, func(x *float64) func(string) error {
			return realIn(x, -math.MaxFloat64, math.MaxFloat64)
		})},
		{"asymptotic_rcond_lower", "0.0", realIn(&o.RcondLower, 0, 1)},
		{"avgint_extra_columns", "", listOf(&o.avgintColumns, text)},
		{"bound_frac_fixed", "1e-2", text(new(string))},
		{"bound_random", "", o.setBoundRandom},
		{"compress_interval", "0 0", o.setCompression},
		{"data_extra_columns", "", listOf(&o.dataColumns, text)},
		{"derivative_test_fixed", "none", oneOf(func(i int) { o.derivativeTest = derivativeTests[i] }, derivativeTests...)},
		{"derivative_test_random", "none", oneOf(func(int) {}, derivativeTests...)},
		{"hold_out_integrand", "", listOf(&o.HoldOut, measurable)},
		{"limited_memory_max_history_fixed", "30", intIn(&unusedInt, 1, most)},
		{"max_num_iter_fixed", "100", iterations(&o.Fit.MaxIterations)},
		{"max_num_iter_random", "100", iterations(&o.Fit.MaxRandomIterations)},
		{"meas_noise_effect", "add_std_scale_all", named(&o.Model.NoiseEffect)},
		{"method_random", "ipopt_random", oneOf(func(int) {}, "ipopt_random", "ipopt_solve")},
		{"ode_step_size", "10.0", realIn(&o.Model.StepSize, positive, math.MaxFloat64)},
		{"other_database", "", text(&o.otherDatabase)},
		{"other_input_table", "", listOf(&o.otherTables, inputTable)},
		{"parent_node_id", "", o.setParentID},
		{"parent_node_name", "", text(&o.parentName)},
		{"print_level_fixed", "0", intIn(&o.PrintFixed, 0, 12)},
		{"print_level_random", "0", intIn(&o.PrintRandom, 0, 12)},
		{"quasi_fixed", "true", oneOf(func(i int) { o.Fit.Method = optimize.Method(i) }, "true", "false")},
		{"random_seed", "0", intIn(&o.Seed, 0, math.MaxInt)},
		{"rate_case", "iota_pos_rho_zero", named(&o.Model.Method)},
		{"splitting_covariate", "", text(&o.splitCovariate)},
		{"tolerance_fixed", "1e-8", realIn(&o.Fit.Tolerance, positive, math.MaxFloat64)},
		{"tolerance_random", "1e-8", realIn(&o.Fit.RandomTolerance, positive, math.MaxFloat64)},
		{"trace_init_fit_model", "false", boolean(&o.TraceInit)},
		{"warn_on_stderr", "true", boolean(&o.WarnOnStderr)},
		{"zero_sum_child_rate", "", listOf(&o.Model.ZeroSumRates, func(r *dismod.Rate) func(string) error { return named(r) })},
		{"zero_sum_mulcov_group", "", listOf(&o.Model.ZeroSumGroups, text)},
	}
}

func findOption(all []option, name string) (option, error) {
	if name == oldZeroSumName {
		name = "zero_sum_child_rate"
	}
	i := slices.IndexFunc(all, func(o option) bool { return o.name == name })
	if i < 0 {
		return option{}, fmt.Errorf("%q is not the name of an option", name)
	}
	return all[i], nil
}

func readOptionRows(c *sqlite.Conn) (rows []optionRow, err error) {
	var r optionRow
	err = r.table().Read(c, func() { rows = append(rows, r) })
	return rows, err
}

func (o *Options) parse(rows []optionRow, report *report) {
	o.rows = rows
	all := o.all()
	for _, option := range all {
		report.add(option.set(option.initial))
	}
	for id, row := range rows {
		if row.Name == oldZeroSumName {
			report.warn("option", id, "%s is the old name of zero_sum_child_rate", oldZeroSumName)
		}
		option, err := findOption(all, row.Name)
		if err != nil {
			report.fail("option", id, "%w", err)
			continue
		}
		if err := option.set(row.Value); errors.As(err, new(unreadTail)) {
			report.warn("option", id, "%s %q %w", row.Name, row.Value, err)
		} else if err != nil {
			report.fail("option", id, "%s %q: %w", row.Name, row.Value, err)
		}
	}
	o.TestDerivative = o.derivativeTest == "trace-adaptive" || o.derivativeTest != "none" && o.PrintFixed > 0
	if strings.HasSuffix(o.derivativeTest, "second-order") && o.Fit.Method != optimize.Newton {
		report.fail("option", o.row("derivative_test_fixed"), "a second-order derivative_test_fixed needs quasi_fixed false")
	}
	if len(o.otherTables) > 0 && o.otherDatabase == "" {
		report.fail("option", o.row("other_input_table"), "other_input_table needs other_database")
	}
}

// row returns the id of the row that sets an option, or null.
func (o *Options) row(name string) int {
	for id, row := range slices.Backward(o.rows) {
		if row.Name == name {
			return id
		}
	}
	return null
}

// SetOption updates or appends an option's row, whatever the state of the others. It stores a bad value too, since
// scripts may pass through one, and returns the complaint about it as a warning.
func SetOption(c *sqlite.Conn, name, value string) (warning, err error) {
	rows, err := readOptionRows(c)
	if err != nil {
		return nil, err
	}
	option, err := findOption(new(Options).all(), name)
	if err != nil {
		return nil, &sqlite.Error{Table: "option", Row: null, Err: err}
	}
	if err := option.set(value); err != nil {
		warning = sqlite.Errorf("option", null, "%s %q: %w", name, value, err)
	}
	table := (&optionRow{name, value}).table()
	if id := (&Options{rows: rows}).row(name); id != null {
		return warning, table.Update(c, id)
	}
	return warning, table.Append(c)
}

func (o *Options) setParentID(value string) error {
	if o.parentID = null; value == "" {
		return nil
	}
	return intIn(&o.parentID, 0, math.MaxInt32)(value)
}

func (o *Options) setBoundRandom(value string) error {
	var bound float64
	err := realIn(&bound, 0, math.Inf(1))(value)
	if o.Model.BoundRandom = limit(bound); value == "" {
		o.Model.BoundRandom = nil
	}
	return err
}

func (o *Options) setCompression(value string) error {
	var widths []float64
	err := listOf(&widths, func(x *float64) func(string) error { return realIn(x, 0, math.Inf(1)) })(value)
	if len(widths) != 2 {
		return errors.New("it must be two numbers, neither negative")
	}
	o.Model.CompressAge, o.Model.CompressTime = widths[0], widths[1]
	return err
}

func text(v *string) func(string) error {
	return func(value string) error { *v = value; return nil }
}

func named(v encoding.TextUnmarshaler) func(string) error {
	return func(value string) error { return v.UnmarshalText([]byte(value)) }
}

func measurable(v *dismod.Integrand) func(string) error {
	return func(value string) error {
		if err := named(v)(value); err != nil || *v == dismod.MultiplierValue {
			return fmt.Errorf("%q is not an integrand that data can measure", value)
		}
		return nil
	}
}

func inputTable(v *string) func(string) error {
	return func(value string) error {
		if *v = value; value == "nlist_pair" { // dismod_at knows the table only by this spelling
			*v = "nslist_pair"
		}
		if !slices.ContainsFunc(new(Tables).codecs(nil), func(c codec) bool { return c.name == *v }) {
			return fmt.Errorf("%q is not an input table that another database can hold", value)
		}
		return nil
	}
}

func oneOf(choose func(int), choices ...string) func(string) error {
	return func(value string) error {
		i := slices.Index(choices, value)
		if i < 0 {
			return fmt.Errorf("it must be one of %s", strings.Join(choices, ", "))
		}
		choose(i)
		return nil
	}
}

func boolean(v *bool) func(string) error { return oneOf(func(i int) { *v = i == 0 }, "true", "false") }

func listOf[T any](list *[]T, element func(*T) func(string) error) func(string) error {
	return func(value string) (tail error) {
		*list = nil
		for word := range strings.FieldsSeq(value) {
			var v T
			if err := element(&v)(word); errors.As(err, new(unreadTail)) {
				tail = err
			} else if err != nil {
				return err
			}
			*list = append(*list, v)
		}
		return tail
	}
}

// realIn reads the leading number of the text, or 0 if it has none.
func realIn(v *float64, lower, upper float64) func(string) error {
	return func(value string) error {
		value = strings.TrimSpace(value)
		end := min(len(value), 100)
		for *v = 0; end > 0; end-- {
			if x, err := strconv.ParseFloat(value[:end], 64); err == nil || errors.Is(err, strconv.ErrRange) {
				*v = x
				break
			}
		}
		switch {
		case *v <= 0 && lower > 0:
			return errors.New("it must be a number above 0")
		case !(*v >= lower):
			return fmt.Errorf("it must be a number of at least %v", lower)
		case *v > upper:
			return fmt.Errorf("it must be at most %v", upper)
		case end < len(value):
			return unreadTail{*v}
		}
		return nil
	}
}

func intIn(v *int, lower, upper int) func(string) error {
	return func(value string) (err error) {
		if *v, err = strconv.Atoi(value); err == nil && lower <= *v && *v <= upper {
			return nil
		}
		var x float64
		err = realIn(&x, float64(lower), min(float64(upper), 1<<53))(value)
		*v = int(x)
		return err
	}
}

// iterations stores a limit of none as -1, since 0 means the default in [dismod.FitOptions].
func iterations(v *int) func(string) error {
	return func(value string) error {
		err := intIn(v, -1, math.MaxInt32)(value)
		if *v == 0 {
			*v = -1
		}
		return err
	}
}
