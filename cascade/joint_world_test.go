package cascade_test

import (
	"fmt"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/priors"
)

// A linearWorld is a study whose log incidence is linear and Gaussian: a value at each of two ages, effects of sex and
// of income, and an effect for each node below the root.
type linearWorld struct {
	spec    *cascade.Spec
	parents []int
	income  []float64
	// mean and std are the prior of those unknowns, in that order, and truth is a draw from it.
	mean, std, truth []float64
	rows             []linearRow
}

type linearRow struct {
	node, age int
	sex       cascade.Sex
	log, std  float64
}

var linearAges = []float64{20, 80}

func nodeName(n int) string { return fmt.Sprint("n", n) }

// newLinearWorld simulates a tree with so many rows at each node. The parents of nodes 1, 2, ... come before them.
func newLinearWorld(seed uint64, parents, rows []int) *linearWorld {
	const effectStd = 0.3
	rng := rand.New(rand.NewPCG(seed, 0))
	w := &linearWorld{
		spec:    &cascade.Spec{HandOff: cascade.Joint{LevelsOnly: true}, Seed: seed},
		parents: append([]int{-1}, parents...), mean: []float64{math.Log(0.01), math.Log(0.01), 0, 0}, std: []float64{0.5, 0.5, 0.4, 0.4},
	}
	m := &w.spec.Model
	rate := priors.Prior{Density: priors.LogGaussian, Mean: 0.01, Std: 0.01 * math.Expm1(0.5), Eta: new(0.0), Lower: new(1e-12)}
	m.Ages, m.Covariates = dismod.Interval{Upper: 100}, []dismod.Covariate{{Name: "sex"}, {Name: "income"}}
	m.Smoothings = []priors.Smoothing{
		priors.NewSmoothing("iota", linearAges, []float64{2000}, priors.Point{Value: rate}),
		priors.Scalar("multiplier", priors.Prior{Density: priors.Gaussian, Std: 0.4}),
		priors.Scalar("effect", priors.Prior{Density: priors.Gaussian, Std: effectStd}),
	}
	m.Rates[dismod.Iota] = dismod.RateModel{Parent: "iota", Child: "effect"}
	for _, c := range m.Covariates {
		m.Multipliers = append(m.Multipliers, dismod.Multiplier{Name: c.Name, Rate: dismod.Iota, Covariate: c.Name, Smoothing: "multiplier"})
	}
	for n, parent := range w.parents {
		node := dismod.Node{Name: nodeName(n)}
		if n > 0 {
			node.Parent, w.mean, w.std = nodeName(parent), append(w.mean, 0), append(w.std, effectStd)
		}
		m.Nodes, w.income = append(m.Nodes, node), append(w.income, rng.NormFloat64())
		income := dismod.Surface{Name: "income", Ages: linearAges, Times: []float64{2000}, Values: []float64{w.incomeAt(n, 0), w.incomeAt(n, 1)}}
		w.spec.Places = append(w.spec.Places, cascade.Place{Node: node.Name, Covariates: []dismod.Surface{income}})
	}
	for i, mean := range w.mean {
		w.truth = append(w.truth, mean+w.std[i]*rng.NormFloat64())
	}
	for n, count := range rows {
		for range count {
			r := linearRow{node: n, age: rng.IntN(2), sex: []cascade.Sex{cascade.Female, cascade.Both, cascade.Male}[rng.IntN(3)], std: 0.05 + 0.2*rng.Float64()}
			r.log = mat.Dot(w.design(r), mat.NewVecDense(len(w.truth), w.truth)) + r.std*rng.NormFloat64()
			w.add(r)
		}
	}
	return w
}

func (w *linearWorld) incomeAt(node, age int) float64 { return w.income[node] + 0.8*float64(age) }

func (w *linearWorld) add(r linearRow) {
	row := dismod.Row{Node: nodeName(r.node), Age: dismod.At(linearAges[r.age]), Time: dismod.At(2000), Covariates: []float64{r.sex.Code(), math.NaN()}}
	datum := dismod.Datum{Row: row, Density: priors.LogGaussian, Value: math.Exp(r.log), Std: math.Exp(r.log) * math.Expm1(r.std)}
	w.rows, w.spec.Model.Data = append(w.rows, r), append(w.spec.Model.Data, datum)
}

// design returns the weights of the unknowns in a row's log incidence.
func (w *linearWorld) design(r linearRow) *mat.VecDense {
	x := make([]float64, len(w.mean))
	x[r.age], x[2], x[3] = 1, r.sex.Code(), w.incomeAt(r.node, r.age)
	for n := r.node; n > 0; n = w.parents[n] {
		x[3+n] = 1
	}
	return mat.NewVecDense(len(x), x)
}

// posterior is that of a Bayesian linear regression.
func (w *linearWorld) posterior() (mean *mat.VecDense, covariance *mat.Dense) {
	n := len(w.mean)
	precision, weighted := mat.NewDense(n, n, nil), mat.NewVecDense(n, nil)
	for i, std := range w.std {
		precision.Set(i, i, 1/(std*std))
		weighted.SetVec(i, w.mean[i]/(std*std))
	}
	for _, r := range w.rows {
		x := w.design(r)
		precision.RankOne(precision, 1/(r.std*r.std), x, x)
		weighted.AddScaledVec(weighted, r.log/(r.std*r.std), x)
	}
	mean, covariance = &mat.VecDense{}, &mat.Dense{}
	if err := covariance.Inverse(precision); err != nil {
		panic(err)
	}
	mean.MulVec(covariance, weighted)
	return mean, covariance
}
