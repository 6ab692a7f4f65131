package joint

import (
	"math"
	"slices"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/dismod"
)

// The prior on an estimated variance counts as some observations of a usual size. It keeps the variance off zero, and
// sets it where the data say nothing. Wider or heavier priors made intervals too wide in simulations.
const (
	usualShapeStd, usualLevelStd = 0.02, 0.3
	// The modeller's own figure for a child effect counts for more.
	usualTrust, modellerTrust = 0.25, 20
	// The iteration starts above the usual size, since it can stick near zero.
	startStd = 0.1
)

// A variance is that of the coefficients of one class.
type variance struct {
	// value is never below least. A fixed one is not estimated.
	value, least float64
	fixed        bool
	// The prior is worth trust observations of the size usual.
	usual, trust float64
	// squares sums the squared posterior means, and weight the shares of the prior variance that the data explain.
	squares, weight float64
}

// newVariances returns the variance of each coefficient of the root's increment, and of any other node's.
func (l *layout) newVariances(s *Study) (root, places []*variance) {
	classes := map[class]*variance{}
	of := func(t term, scope scope) *variance {
		c := class{t.Rate, t.Shape, scope}
		if classes[c] == nil {
			classes[c] = newVariance(s, c)
		}
		return classes[c]
	}
	for _, t := range l.Terms[:l.RootTerms] {
		root = append(root, of(t, rootSexes))
	}
	for _, t := range l.Terms[l.FirstPlaceTerm:] {
		if t.Contrast < 0 {
			places = append(places, of(t, betweenPlaces))
		} else {
			places = append(places, of(t, betweenSexes))
		}
	}
	return root, places
}

func newVariance(s *Study, c class) *variance {
	const negligible = 1e-12
	v := &variance{value: startStd * startStd, usual: usualShapeStd * usualShapeStd, trust: usualTrust}
	switch given := effectVariance(s.Root, c.Rate); {
	case c.Shape != level || c.Scope == betweenSexes:
	case c.Scope == betweenPlaces && given > 0:
		v.value, v.least, v.usual, v.trust, v.fixed = given, given, given, modellerTrust, s.LevelsOnly
	case c.Scope == rootSexes && s.Contrasts == 1 && hasSexMultiplier(s, c.Rate):
		v.value, v.fixed = negligible, true
	default:
		v.value, v.usual = usualLevelStd*usualLevelStd, usualLevelStd*usualLevelStd
	}
	return v
}

// hasSexMultiplier reports whether a multiplier already estimates the level of the contrast of the sexes in a rate.
func hasSexMultiplier(s *Study, rate dismod.Rate) bool {
	return slices.ContainsFunc(s.Root.Multipliers, func(m dismod.Multiplier) bool {
		grid := smoothingNamed(s.Root, m.Smoothing)
		return m.Type == dismod.RateValue && m.Rate == rate && m.Covariate == s.SexCovariate &&
			grid != nil && !grid.Points[0].Value.IsConstant()
	})
}

func valuesOf(variances []*variance) []float64 {
	values := make([]float64, len(variances))
	for k, v := range variances {
		values[k] = v.value
	}
	return values
}

// observe counts one node's increment, given its posterior mean and covariance.
func observe(variances []*variance, increment, change []float64, covariance matrix) {
	for k, v := range variances {
		mean := increment[k] + change[k]
		v.squares += mean * mean
		v.weight += max(1-covariance.row(k)[k]/v.value, 0)
	}
}

// update takes one step of MacKay's iteration, whose fixed point maximises the marginal likelihood times the prior. It
// returns the largest change in a log variance.
func update(variances []*variance) (change float64) {
	for _, v := range lo.Uniq(variances) {
		if v.fixed {
			continue
		}
		next := max((v.squares+v.trust*v.usual)/(v.weight+v.trust), v.least)
		change = max(change, math.Abs(math.Log(next/v.value)))
		v.value, v.squares, v.weight = next, 0, 0
	}
	return change
}

// settled is the change in a log variance at which its iteration stops, and maxUpdates the most steps in one sweep.
const (
	settled    = 0.02
	maxUpdates = 6
)

// estimatePlaceVariances improves the variances of the places' increments, and returns the largest change in the first
// step. It holds the root's other coordinates still and leaves its coefficients all but free, as restricted maximum
// likelihood does; the passes are then in the increments' coordinates alone, at a tenth of the cost.
func (f *fitter) estimatePlaceVariances() (float64, error) {
	k := len(f.placeVariances)
	if k == 0 || f.study.LevelsOnly {
		return 0, nil
	}
	own := make([]message, len(f.nodes))
	err := f.each(len(f.nodes), func(n int, w *workspace) error {
		own[n].reset(k)
		f.addSites(&own[n], n, w)
		return nil
	})
	if err != nil {
		return 0, err
	}
	links, zeros, ones := make([]link, len(f.nodes)), make([]float64, k), slices.Repeat([]float64{1}, k)
	return iterate(f.placeVariances, func() error {
		variances := valuesOf(f.placeVariances)
		_, err := f.passUp(k, func(m *message, n int, _ *workspace) error {
			m.add(&own[n])
			if n == 0 {
				return links[n].eliminate(m, 0, zeros, ones)
			}
			return links[n].eliminate(m, 0, f.nodes[n].increment, variances)
		})
		if err != nil {
			return err
		}
		var visit func(n int, dx []float64, parent matrix)
		visit = func(n int, dx []float64, parent matrix) {
			change := links[n].step(dx)
			state, covariance := links[n].spread(parent)
			if n > 0 {
				observe(f.placeVariances, f.nodes[n].increment, change, covariance)
			}
			for _, child := range f.nodes[n].children {
				visit(child, slices.Clone(dx), state)
			}
		}
		visit(0, make([]float64, k), newMatrix(k, k))
		return nil
	})
}

// estimateRootVariances does the same for the contrast of the sexes at the root, given the message about its state.
func (f *fitter) estimateRootVariances(m *message) (float64, error) {
	k, first := f.RootTerms, len(f.Unknowns)
	var block message
	var l link
	return iterate(f.rootVariances, func() error {
		block.reset(k)
		copy(block.gradient, m.gradient[first:])
		for i := range k {
			copy(block.precision.row(i), m.precision.row(first + i)[first:])
		}
		if err := l.eliminate(&block, 0, f.nodes[0].increment, valuesOf(f.rootVariances)); err != nil {
			return err
		}
		observe(f.rootVariances, f.nodes[0].increment, l.step(make([]float64, k)), l.U.inverseOfFactor())
		return nil
	})
}

func iterate(variances []*variance, observeAll func() error) (first float64, err error) {
	for i := range maxUpdates {
		if err := observeAll(); err != nil {
			return 0, err
		}
		change := update(variances)
		if i == 0 {
			first = change
		}
		if change < settled {
			break
		}
	}
	return first, nil
}
