// Package atfile is the dismod_at database format, with its ids and nulls: the input tables and their checks, their
// translation to and from a [dismod.Model], the output tables, and the CSV summaries. It serves package atdb and the
// dismod command.
package atfile

import (
	"slices"
	"strconv"

	"github.com/epicascade/epicascade/internal/sqlite"
)

// null stands for null in an integer field, as NaN does in a real one.
const null = sqlite.Null

// Tables holds the input tables, but for option.
type Tables struct {
	Age, Time  []float64
	Density    []string
	Integrand  []integrandRow
	Node       []nodeRow
	Subgroup   []subgroupRow
	Covariate  []covariateRow
	Weight     []weightRow
	WeightGrid []weightPoint
	Prior      []priorRow
	Smooth     []smoothRow
	SmoothGrid []smoothPoint
	NSList     []string
	NSListPair []nslistPair
	Rate       []rateRow
	Mulcov     []mulcovRow
	RateEffCov []rateEffCovRow
	Avgint     []row
	Data       []row
}

type integrandRow struct {
	Name  string
	MinCV float64
}

type nodeRow struct {
	Name   string
	Parent int
}

type subgroupRow struct {
	Name, GroupName string
	Group           int
}

type covariateRow struct {
	Name                     string
	Reference, MaxDifference float64
}

type weightRow struct {
	Name        string
	Ages, Times int
}

// A gridPoint is the part that the rows of weight_grid and smooth_grid share. A null Grid retires the row.
type gridPoint struct{ Grid, Age, Time int }

type weightPoint struct {
	gridPoint
	Weight float64
}

type priorRow struct {
	Name                             string
	Density                          int
	Lower, Upper, Mean, Std, Eta, Nu float64
}

type smoothRow struct {
	weightRow
	MulStd [3]int // value, dage, dtime
}

type smoothPoint struct {
	gridPoint
	Priors   [3]int // value, dage, dtime
	Constant float64
}

type nslistPair struct{ List, Node, Smooth int }

type rateRow struct {
	Name                string
	Parent, Child, List int
}

type mulcovRow struct {
	Type                              string
	Rate, Integrand, Covariate, Group int
	Smooth, SubgroupSmooth            int
}

type rateEffCovRow struct {
	Covariate, Node, Weight int
	Split                   float64
}

// A row belongs to data, or to avgint, which has no measurement.
type row struct {
	Integrand, Node, Subgroup, Weight        int
	AgeLower, AgeUpper, TimeLower, TimeUpper float64
	X                                        []float64
	Noise
	Value, Std float64
}

// Noise holds the columns that data shares with data_subset.
type Noise struct {
	HoldOut, Density    int
	Eta, Nu, SampleSize float64
}

var priorKinds = [3]string{"value", "dage", "dtime"}

type columns = []sqlite.Column

// A codec moves one table between a file and memory.
type codec struct {
	name        string
	read, write func(*sqlite.Conn) error
}

// slice returns the codec of a table held as a slice. It calls tie late, when the tables it refers to have been read.
func slice[R any](name string, rows *[]R, tie func(*R) columns) codec {
	var r R
	table := func() sqlite.Table { return sqlite.Table{Name: name, Columns: tie(&r)} }
	return codec{
		name: name,
		read: func(c *sqlite.Conn) error { return table().Read(c, func() { *rows = append(*rows, r) }) },
		write: func(c *sqlite.Conn) error {
			return table().Write(c, len(*rows), func(i int) { r = (*rows)[i] })
		},
	}
}

func number(name string, v *float64) sqlite.Column { return sqlite.Real(name, v).Rounded() }

func label(table string, v *string) sqlite.Column { return sqlite.Text(table+"_name", v).OrNull() }

func link(column string, v *int, table string, rows int) sqlite.Column {
	return sqlite.Int(column, v).Into(table, rows)
}

func id(table string, v *int, rows int) sqlite.Column { return link(table+"_id", v, table, rows) }

// codecs lists the input tables, each after those that it refers to. Extra holds further columns of data.
func (t *Tables) codecs(extra []TextColumn) []codec {
	prior := func(column string, v *int) sqlite.Column { return link(column, v, "prior", len(t.Prior)).OrNull() }
	smooth := func(column string, v *int) sqlite.Column { return link(column, v, "smooth", len(t.Smooth)).OrNull() }
	grid := func(table string, r *weightRow) columns {
		return columns{label(table, &r.Name), sqlite.Int("n_age", &r.Ages), sqlite.Int("n_time", &r.Times)}
	}
	point := func(table string, grids int, p *gridPoint) columns {
		return columns{id(table, &p.Grid, grids).OrNull(), id("age", &p.Age, len(t.Age)), id("time", &p.Time, len(t.Time))}
	}
	return []codec{
		slice("age", &t.Age, func(r *float64) columns { return columns{number("age", r)} }),
		slice("time", &t.Time, func(r *float64) columns { return columns{number("time", r)} }),
		slice("density", &t.Density, func(r *string) columns { return columns{label("density", r)} }),
		slice("integrand", &t.Integrand, func(r *integrandRow) columns {
			return columns{label("integrand", &r.Name), number("minimum_meas_cv", &r.MinCV).OrNull()}
		}),
		slice("node", &t.Node, func(r *nodeRow) columns {
			return columns{label("node", &r.Name), sqlite.Int("parent", &r.Parent).OrNull()}
		}),
		slice("subgroup", &t.Subgroup, func(r *subgroupRow) columns {
			return columns{label("subgroup", &r.Name), sqlite.Int("group_id", &r.Group), label("group", &r.GroupName)}
		}),
		slice("covariate", &t.Covariate, func(r *covariateRow) columns {
			return columns{
				label("covariate", &r.Name), number("reference", &r.Reference),
				number("max_difference", &r.MaxDifference).OrNull(),
			}
		}),
		slice("weight", &t.Weight, func(r *weightRow) columns { return grid("weight", r) }),
		slice("weight_grid", &t.WeightGrid, func(r *weightPoint) columns {
			return append(point("weight", len(t.Weight), &r.gridPoint), number("weight", &r.Weight))
		}),
		slice("prior", &t.Prior, func(r *priorRow) columns {
			return columns{
				label("prior", &r.Name), number("lower", &r.Lower).OrNull(), number("upper", &r.Upper).OrNull(),
				number("mean", &r.Mean), number("std", &r.Std).OrNull(), id("density", &r.Density, len(t.Density)),
				number("eta", &r.Eta).OrNull(), number("nu", &r.Nu).OrNull(),
			}
		}),
		slice("smooth", &t.Smooth, func(r *smoothRow) columns {
			all := grid("smooth", &r.weightRow)
			for k, kind := range priorKinds {
				all = append(all, prior("mulstd_"+kind+"_prior_id", &r.MulStd[k]))
			}
			return all
		}),
		slice("smooth_grid", &t.SmoothGrid, func(r *smoothPoint) columns {
			all := point("smooth", len(t.Smooth), &r.gridPoint)
			for k, kind := range priorKinds {
				all = append(all, prior(kind+"_prior_id", &r.Priors[k]))
			}
			return append(all, number("const_value", &r.Constant).OrNull())
		}),
		slice("nslist", &t.NSList, func(r *string) columns { return columns{label("nslist", r)} }),
		slice("nslist_pair", &t.NSListPair, func(r *nslistPair) columns {
			return columns{
				id("nslist", &r.List, len(t.NSList)), id("node", &r.Node, len(t.Node)), id("smooth", &r.Smooth, len(t.Smooth)),
			}
		}),
		slice("rate", &t.Rate, func(r *rateRow) columns {
			return columns{
				label("rate", &r.Name), smooth("parent_smooth_id", &r.Parent), smooth("child_smooth_id", &r.Child),
				link("child_nslist_id", &r.List, "nslist", len(t.NSList)).OrNull(),
			}
		}),
		slice("mulcov", &t.Mulcov, func(r *mulcovRow) columns {
			return columns{
				sqlite.Text("mulcov_type", &r.Type), id("rate", &r.Rate, len(t.Rate)).OrNull(),
				id("integrand", &r.Integrand, len(t.Integrand)).OrNull(), id("covariate", &r.Covariate, len(t.Covariate)),
				sqlite.Int("group_id", &r.Group), smooth("group_smooth_id", &r.Smooth),
				smooth("subgroup_smooth_id", &r.SubgroupSmooth),
			}
		}),
		slice("rate_eff_cov", &t.RateEffCov, func(r *rateEffCovRow) columns {
			return columns{
				id("covariate", &r.Covariate, len(t.Covariate)), id("node", &r.Node, len(t.Node)),
				number("split_value", &r.Split).OrNull(), id("weight", &r.Weight, len(t.Weight)),
			}
		}),
		t.rowCodec("avgint", &t.Avgint, nil),
		t.rowCodec("data", &t.Data, extra),
	}
}

// A TextColumn is a column of the data table that the model does not use.
type TextColumn struct {
	Name   string
	Values []string
}

func (t *Tables) noiseColumns(n *Noise) columns {
	return columns{
		sqlite.Int("hold_out", &n.HoldOut), id("density", &n.Density, len(t.Density)),
		number("eta", &n.Eta).OrNull(), number("nu", &n.Nu).OrNull(),
		number("sample_size", &n.SampleSize).Declared("integer").OrNull(),
	}
}

func (t *Tables) rowTable(name string, r *row, x []float64) sqlite.Table {
	all := columns{
		id("integrand", &r.Integrand, len(t.Integrand)), id("node", &r.Node, len(t.Node)).OrNull(),
		id("subgroup", &r.Subgroup, len(t.Subgroup)), id("weight", &r.Weight, len(t.Weight)).OrNull(),
		number("age_lower", &r.AgeLower), number("age_upper", &r.AgeUpper),
		number("time_lower", &r.TimeLower), number("time_upper", &r.TimeUpper),
	}
	if name == "data" {
		all = append(all, slices.Insert(t.noiseColumns(&r.Noise), 2,
			number("meas_value", &r.Value), number("meas_std", &r.Std).OrNull())...)
	}
	for j := range x {
		all = append(all, number("x_"+strconv.Itoa(j), &x[j]).OrNull())
	}
	return sqlite.Table{Name: name, Columns: all}
}

func (t *Tables) rowCodec(name string, rows *[]row, extra []TextColumn) codec {
	var r row
	read := func(c *sqlite.Conn) error {
		x := make([]float64, len(t.Covariate))
		return t.rowTable(name, &r, x).Read(c, func() {
			r.X = slices.Clone(x)
			*rows = append(*rows, r)
		})
	}
	write := func(c *sqlite.Conn) error {
		x, texts := make([]float64, len(t.Covariate)), make([]string, len(extra))
		table := t.rowTable(name, &r, x)
		for k, column := range extra {
			table.Columns = append(table.Columns, sqlite.Text(column.Name, &texts[k]))
		}
		return table.Write(c, len(*rows), func(i int) {
			r = (*rows)[i]
			for j := copy(x, r.X); j < len(x); j++ {
				x[j] = nan
			}
			for k, column := range extra {
				texts[k] = column.Values[i]
			}
		})
	}
	return codec{name, read, write}
}
