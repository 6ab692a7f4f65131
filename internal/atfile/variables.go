package atfile

import (
	"cmp"
	"slices"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/sqlite"
)

// A File is an open database whose model is compiled. It reads and writes the output tables.
type File struct {
	*Input
	Conn    *sqlite.Conn
	Problem *dismod.Problem
}

func (f *File) size() int { return len(f.Problem.Variables()) }

type varRow struct {
	Type                                                                         string
	Smooth, Age, Time, Node, Rate, Integrand, Covariate, Mulcov, Group, Subgroup int
}

func isMulStd(kind dismod.Kind) bool { return kind >= dismod.MulStdValue }

func (in *Input) describe(v *dismod.Variable, parent int) varRow {
	r := varRow{v.Kind.String(), v.Smoothing, null, null, null, null, null, null, null, null, null}
	if isMulStd(v.Kind) {
		return r
	}
	point := in.SmoothGrid[in.points[v.Smoothing][v.Point]]
	r.Age, r.Time = point.Age, point.Time
	switch v.Kind {
	case dismod.ParentRate:
		r.Type, r.Rate, r.Node = "rate", int(v.Rate), parent
	case dismod.ChildEffect:
		r.Type, r.Rate, r.Node = "rate", int(v.Rate), in.ids.node[v.Owner]
	default:
		row, kind := in.Mulcov[v.Multiplier], in.Model.Multipliers[v.Multiplier].Type
		r.Type, r.Covariate, r.Mulcov = "mulcov_"+kind.String(), row.Covariate, v.Multiplier
		if kind == dismod.RateValue {
			r.Rate = row.Rate
		} else {
			r.Integrand = row.Integrand
		}
		if v.Kind == dismod.GroupMultiplier {
			r.Group = row.Group
		} else {
			r.Subgroup = in.ids.subgroup[v.Owner]
		}
	}
	return r
}

// priorIDs returns the ids of a variable's value, dage and dtime priors, null for those that are not in force.
func (in *Input) priorIDs(v *dismod.Variable) [3]int {
	grid := in.Smooth[v.Smoothing]
	if isMulStd(v.Kind) {
		return [3]int{grid.MulStd[v.Kind-dismod.MulStdValue], null, null}
	}
	ids := in.SmoothGrid[in.points[v.Smoothing][v.Point]].Priors
	if v.Point/grid.Times == grid.Ages-1 {
		ids[1] = null
	}
	if v.Point%grid.Times == grid.Times-1 {
		ids[2] = null
	}
	return ids
}

var outputTables = []string{
	"var", "data_subset", "bnd_mulcov", "start_var", "scale_var", "truth_var", "depend_var", "fit_var", "fit_data_subset",
	"trace_fixed", "hes_fixed", "hes_random", "mixed_info", "ipopt_info", "sample", "predict", "data_sim", "prior_sim",
}

// Init drops all results, and writes what a fit needs, with start as the start and scale points.
func (f *File) Init(start []float64) error {
	var r varRow
	table := sqlite.Table{Name: "var", Columns: columns{
		sqlite.Text("var_type", &r.Type), sqlite.Int("smooth_id", &r.Smooth), sqlite.Int("age_id", &r.Age),
		sqlite.Int("time_id", &r.Time), sqlite.Int("node_id", &r.Node), sqlite.Int("rate_id", &r.Rate),
		sqlite.Int("integrand_id", &r.Integrand), sqlite.Int("covariate_id", &r.Covariate),
		sqlite.Int("mulcov_id", &r.Mulcov), sqlite.Int("group_id", &r.Group), sqlite.Int("subgroup_id", &r.Subgroup),
	}}
	setup, variables, parent := f.NewSetup(f.Problem), f.Problem.Variables(), f.parentNode()
	return inTurn(
		func() error { return f.Conn.Drop(outputTables...) },
		func() error {
			return table.Write(f.Conn, len(variables), func(id int) { r = f.describe(&variables[id], parent) })
		},
		func() error { return f.WriteSubset(f.Conn, setup) },
		func() error { return boundsCodec(setup, false).write(f.Conn) },
		func() error { return f.WritePoint("start_var", start) },
		func() error { return f.WritePoint("scale_var", start) },
	)
}

func inTurn(steps ...func() error) error {
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// WriteAgeGrid writes age_avg, unless it is as it should be.
func (f *File) WriteAgeGrid() error {
	var ages []float64
	table := slice("age_avg", &ages, func(r *float64) columns { return columns{sqlite.Real("age", r).Unique()} })
	if table.read(f.Conn) == nil && slices.Equal(ages, f.Problem.AgeGrid()) {
		return nil
	}
	ages = f.Problem.AgeGrid()
	return table.write(f.Conn)
}

// WritePoint writes start_var, scale_var or truth_var.
func (f *File) WritePoint(name string, point []float64) error {
	var x float64
	table := sqlite.Table{Name: name, Columns: columns{sqlite.Real(name+"_value", &x)}}
	return table.Write(f.Conn, len(point), func(id int) { x = point[id] })
}

// ReadPoint reads start_var, scale_var, truth_var or fit_var.
func (f *File) ReadPoint(name string) ([]float64, error) {
	var x float64
	points, err := readPoints(f, sqlite.Table{Name: name, AnyIDs: true, Columns: columns{sqlite.Real(name+"_value", &x)}}, &x, nil)
	if err != nil {
		return nil, err
	}
	if f.size() == 0 {
		return []float64{}, nil
	}
	if len(points) != 1 {
		return nil, f.wrongLength(name, len(points)*f.size())
	}
	return points[0], checkFinite(name, points)
}

func (f *File) wrongLength(table string, rows int) error {
	return sqlite.Errorf(table, null, "it has %d rows, and the model %d variables: %s", rows, f.size(), initAgain)
}

func checkFinite(table string, points [][]float64) error {
	for k, point := range points {
		for i, x := range point {
			if x-x != 0 {
				return sqlite.Errorf(table, k*len(point)+i, "the value is %v", x)
			}
		}
	}
	return nil
}

// A place is the pair of columns that say which set a row belongs to, and where in it.
type place struct{ set, member int }

func (p *place) at(row, size int) { p.set, p.member = row/size, row%size }

// readPoints reads a table of one or more values for each variable, which pass through cell.
func readPoints[T any](f *File, table sqlite.Table, cell *T, p *place) ([][]T, error) {
	sets, rows, err := readSets(f.Conn, table, f.size(), cell, p)
	if err == nil && rows != len(sets)*f.size() {
		err = f.wrongLength(table.Name, rows)
	}
	return sets, err
}

// readSets cuts a table into sets of size rows, and counts its rows.
func readSets[T any](c *sqlite.Conn, table sqlite.Table, size int, cell *T, p *place) (sets [][]T, rows int, err error) {
	var misplaced error
	err = table.Read(c, func() {
		if rows++; size == 0 {
			return
		}
		var want place
		want.at(rows-1, size)
		if p != nil && *p != want && misplaced == nil {
			misplaced = sqlite.Errorf(table.Name, rows-1, "%s and %s are %d and %d, and should be %d and %d",
				table.Columns[0].Name, table.Columns[1].Name, p.set, p.member, want.set, want.member)
		}
		if want.member == 0 {
			sets = append(sets, make([]T, size))
		}
		sets[want.set][want.member] = *cell
	})
	return sets, rows, cmp.Or(err, misplaced)
}
