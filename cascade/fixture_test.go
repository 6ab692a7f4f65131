package cascade_test

import (
	"context"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/priors"
)

const (
	female = cascade.Female
	both   = cascade.Both
	male   = cascade.Male
)

// nodesOf reads "R A:R B:R".
func nodesOf(list string) []dismod.Node {
	var nodes []dismod.Node
	for field := range strings.FieldsSeq(list) {
		name, parent, _ := strings.Cut(field, ":")
		nodes = append(nodes, dismod.Node{Name: name, Parent: parent})
	}
	return nodes
}

// jobID reads "A.female".
func jobID(name string) cascade.JobID {
	node, sex, _ := strings.Cut(name, ".")
	return cascade.JobID{Node: node, Sex: cascade.Sex(sex)}
}

func gaussian(mean, std float64) priors.Prior {
	return priors.Prior{Density: priors.Gaussian, Mean: mean, Std: std}
}

func ratePrior() priors.Prior {
	return priors.Prior{Density: priors.Gaussian, Mean: 0.01, Std: 1, Lower: new(1e-6), Upper: new(1.0)}
}

// incidence is a direct measurement, with a standard deviation of a tenth.
func incidence(node string, sex cascade.Sex, value, income float64) dismod.Datum {
	return dismod.Datum{Density: priors.Gaussian, Value: value, Std: value / 10, Row: dismod.Row{
		Integrand: dismod.Sincidence, Node: node, Age: dismod.At(50), Time: dismod.At(2000),
		Covariates: []float64{sex.Code(), income},
	}}
}

// smallSpec has one iota, a random effect, and multipliers of sex (0) and income (1). Each leaf has a row for each sex.
func smallSpec() *cascade.Spec {
	spec := &cascade.Spec{Seed: 1, HandOff: cascade.Shift{}, Model: dismod.Model{
		Nodes:      nodesOf("R A:R B:R A1:A A2:A"),
		Ages:       dismod.Interval{Upper: 100},
		Covariates: []dismod.Covariate{{Name: "sex"}, {Name: "income"}},
		Smoothings: []priors.Smoothing{
			priors.Scalar("iota", ratePrior()),
			priors.Scalar("effect", gaussian(0, 0.3)),
			priors.Scalar("multiplier", gaussian(0, 1)),
		},
		Rates: dismod.Rates{dismod.Iota: {Parent: "iota", Child: "effect"}},
		Multipliers: []dismod.Multiplier{
			{Name: "sex", Rate: dismod.Iota, Covariate: "sex", Smoothing: "multiplier"},
			{Name: "income", Rate: dismod.Iota, Covariate: "income", Smoothing: "multiplier"},
		},
	}}
	for i, node := range []string{"A1", "A2", "B"} {
		for _, sex := range []cascade.Sex{female, male} {
			income := float64(i) + sex.Code() + 0.5
			spec.Model.Data = append(spec.Model.Data, incidence(node, sex, 0.01*math.Exp(0.2*income+0.3*sex.Code()), income))
		}
	}
	return spec
}

func flatSurface(name string, value float64) *dismod.Surface {
	return &dismod.Surface{Name: name, Ages: []float64{0, 100}, Times: []float64{2000}, Values: []float64{value, value}}
}

// planted is a recipe that, in place of fitting, gives each free variable a value at the fit (k = 0) and in n draws.
// A hand-off's result can then be worked out by hand.
func planted(n int, value func(job cascade.JobID, v dismod.Variable, k int) float64) cascade.Recipe {
	return cascade.Recipe{{Name: "plant", Run: func(_ context.Context, e *cascade.Estimation) error {
		problem, err := e.Problem()
		if err != nil {
			return err
		}
		points := make([][]float64, n+1)
		for k := range points {
			points[k] = slices.Clone(problem.PriorMeans())
			for i, v := range problem.Variables() {
				if v.Lower < v.Upper {
					points[k][i] = value(e.Job.ID, v, k)
				}
			}
		}
		e.Fit, e.Draws = &dismod.Result{Values: points[0]}, points[1:]
		return nil
	}}}
}

// either is 0 at the fit, and +1 and -1 in two draws.
var either = []float64{0, 1, -1}

type fataler interface {
	Helper()
	Fatal(...any)
}

// must returns a function that returns the value or ends the test: must(f())(t).
func must[T any](value T, err error) func(fataler) T {
	return func(t fataler) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func fitSpec(t fataler, spec *cascade.Spec) *cascade.Result {
	t.Helper()
	result := must(cascade.Fit(context.Background(), spec, cascade.Options{}))(t)
	if err := result.Err(); err != nil {
		t.Fatal(err)
	}
	return result
}

func estimation(t fataler, result *cascade.Result, job string) *cascade.Estimation {
	t.Helper()
	return must(result.Estimation(jobID(job)))(t)
}

func pointsOf(model *dismod.Model, name string) []priors.Point {
	return model.Smoothings[slices.IndexFunc(model.Smoothings, func(s priors.Smoothing) bool { return s.Name == name })].Points
}

func ratePoints(e *cascade.Estimation, rate dismod.Rate) []priors.Point {
	return pointsOf(e.Model(), e.Model().Rates[rate].Parent)
}

func multiplierPrior(e *cascade.Estimation, k int) priors.Prior {
	return pointsOf(e.Model(), e.Model().Multipliers[k].Smoothing)[0].Value
}

func wantNear(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*math.Abs(want)+1e-15) {
		t.Errorf("%s is %.10g, want %.10g", what, got, want)
	}
}

func wantOutcomes(t *testing.T, result *cascade.Result, want map[string]cascade.Outcome) {
	t.Helper()
	for job, outcome := range want {
		if got := must(result.Outcome(jobID(job)))(t); got != outcome {
			t.Errorf("%s is %v, want %v", job, got, outcome)
		}
	}
}

// A byteStore keeps only the bytes of records, as a store on disk would.
type byteStore struct{ records sync.Map }

func (s *byteStore) Save(r *cascade.Record) error {
	data, err := r.MarshalBinary()
	s.records.Store(r.Job, data)
	return err
}

func (s *byteStore) Load(id cascade.JobID) (*cascade.Record, error) {
	data, found := s.records.Load(id)
	if !found {
		return nil, nil
	}
	r := &cascade.Record{}
	return r, r.UnmarshalBinary(data.([]byte))
}

func (s *byteStore) Outcome(id cascade.JobID) (cascade.Outcome, error) {
	r, err := s.Load(id)
	if r == nil {
		return cascade.Pending, err
	}
	return r.Outcome, err
}

// wantSameRecords compares the bytes of each job of got's plan.
func wantSameRecords(t fataler, got, want *cascade.Result) {
	t.Helper()
	for _, job := range got.Plan.Jobs {
		var data [2][]byte
		for i, result := range []*cascade.Result{got, want} {
			if record := must(result.Store.Load(job.ID))(t); record != nil {
				data[i] = must(record.MarshalBinary())(t)
			}
		}
		if !slices.Equal(data[0], data[1]) {
			t.Fatal("the records differ for ", job.ID)
		}
	}
}
