package atfile

import (
	"errors"
	"slices"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/sqlite"
)

// A Setup holds the tables that init creates and later commands adjust: data_subset and bnd_mulcov.
type Setup struct {
	Subset []SubsetRow
	Bounds []Bound
}

// A SubsetRow is a row of data_subset.
type SubsetRow struct {
	Data int
	Noise
}

// A Bound is a row of bnd_mulcov. Max is NaN for no bound.
type Bound struct{ Max, Reach float64 }

// ErrNoInit is the fault of a database on which init has not been run.
var ErrNoInit = errors.New("var table is missing and this is not init or set command")

const initAgain = "the inputs have changed since init, which must be run again"

func (t *Tables) subsetCodec(s *Setup) codec {
	return slice("data_subset", &s.Subset, func(r *SubsetRow) columns {
		return append(columns{id("data", &r.Data, len(t.Data)).Unique()}, t.noiseColumns(&r.Noise)...)
	})
}

// boundsCodec puts max_cov_diff first if reachFirst is set, as the bnd_mulcov command does and init does not.
func boundsCodec(s *Setup, reachFirst bool) codec {
	return slice("bnd_mulcov", &s.Bounds, func(r *Bound) columns {
		bound, reach := sqlite.Real("max_mulcov", &r.Max).OrNull(), sqlite.Real("max_cov_diff", &r.Reach)
		return lo.Ternary(reachFirst, columns{reach, bound}, columns{bound, reach})
	})
}

// RequireInit checks that the tables that init creates exist.
func RequireInit(c *sqlite.Conn) error {
	for _, table := range []string{"var", "data_subset", "start_var", "scale_var", "bnd_mulcov"} {
		switch exists, err := c.Has(table); {
		case err != nil:
			return err
		case !exists && table == "var":
			return ErrNoInit
		case !exists:
			return errors.New(table + " table is missing and this is not init or set command")
		}
	}
	return nil
}

// ReadSetup reads data_subset and bnd_mulcov.
func (in *Input) ReadSetup(c *sqlite.Conn) (*Setup, error) {
	s, r := new(Setup), new(report)
	r.add(in.subsetCodec(s).read(c))
	r.add(boundsCodec(s, false).read(c))
	if r.faults == nil && len(s.Bounds) != len(in.Mulcov) {
		r.fail("bnd_mulcov", null, "it has %d rows and mulcov %d: %s", len(s.Bounds), len(in.Mulcov), initAgain)
	}
	for id, row := range s.Subset {
		in.checkNoise(r, "data_subset", id, row.Noise)
	}
	for id, bound := range s.Bounds {
		if bound.Max < 0 {
			r.fail("bnd_mulcov", id, "max_mulcov is negative")
		}
	}
	return s, r.err()
}

// HoldOutIntegrands applies the option hold_out_integrand to the model.
func (in *Input) HoldOutIntegrands() {
	for i := range in.Model.Data {
		datum := &in.Model.Data[i]
		datum.HoldOut = datum.HoldOut || slices.Contains(in.Options.HoldOut, datum.Integrand)
	}
}

func (in *Input) apply(s *Setup) {
	for _, row := range s.Subset {
		in.applyNoise(&in.Model.Data[row.Data], row.Noise)
	}
	for k, bound := range s.Bounds {
		in.Model.Multipliers[k].Bound = limit(bound.Max)
	}
}

// Prepare compiles the model that is fitted, for a database on which init has been run.
func (in *Input) Prepare(c *sqlite.Conn) (*File, *Setup, error) {
	if err := RequireInit(c); err != nil {
		return nil, nil, err
	}
	setup, err := in.ReadSetup(c)
	if err != nil {
		return nil, nil, err
	}
	in.HoldOutIntegrands()
	in.apply(setup)
	f, err := in.Compile(c)
	if err != nil {
		return nil, nil, err
	}
	return f, setup, setup.Matches(f.Problem)
}

// Matches checks that data_subset lists the rows that the problem covers.
func (s *Setup) Matches(p *dismod.Problem) error {
	subset := p.Subset()
	for id, row := range s.Subset {
		if id >= len(subset) || subset[id] != row.Data {
			return sqlite.Errorf("data_subset", id, "data_id %d is not the row that the model covers next: %s", row.Data, initAgain)
		}
	}
	if len(subset) > len(s.Subset) {
		return sqlite.Errorf("data_subset", null, "data_id %d is missing: %s", subset[len(s.Subset)], initAgain)
	}
	return nil
}

// NewSetup returns the setup that records how the problem's model differs from the input tables.
func (in *Input) NewSetup(p *dismod.Problem) *Setup {
	s, model := new(Setup), p.Model()
	for _, i := range p.Subset() {
		datum, id := &model.Data[i], in.dataID(i)
		row, listed := SubsetRow{id, in.Data[id].Noise}, dismod.Datum{}
		in.applyNoise(&listed, row.Noise)
		if listed.Density != datum.Density || listed.Eta != datum.Eta || listed.Nu != datum.Nu {
			row.Noise = in.noise(datum)
		}
		row.HoldOut = lo.Ternary(datum.HoldOut && !listed.HoldOut && !slices.Contains(in.Options.HoldOut, datum.Integrand), 1, 0)
		s.Subset = append(s.Subset, row)
	}
	for k, reach := range p.CovariateReach() {
		s.Bounds = append(s.Bounds, Bound{orNull(model.Multipliers[k].Bound), reach})
	}
	return s
}

// WriteSubset writes data_subset.
func (in *Input) WriteSubset(c *sqlite.Conn, s *Setup) error { return in.subsetCodec(s).write(c) }

// WriteBounds writes bnd_mulcov.
func WriteBounds(c *sqlite.Conn, s *Setup) error { return boundsCodec(s, true).write(c) }
