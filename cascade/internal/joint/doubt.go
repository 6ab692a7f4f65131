package joint

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/samber/lo"
	"gonum.org/v1/gonum/floats"

	"github.com/epicascade/epicascade/dismod"
)

// A Doubt is about a node whose rows are at odds with the rest of the tree.
type Doubt struct {
	Node int
	// LeftOut says that its rows were not used. Otherwise they were, and may have dragged other nodes along.
	LeftOut bool
	Reason  string
}

// Misfits are root mean square residuals. One that is doubtful, and outstanding times that of the median node, earns a
// warning. One that is absurd spoils the fit for all.
const (
	doubtful, outstanding = 20, 5
	absurd                = 1000
)

// Fit finds the posterior mode, the variances of the increments, and the Gaussian approximation there. Where the rows
// of one node wreck the fit, it goes on without them.
func Fit(ctx context.Context, s *Study) (*Solution, error) {
	var leftOut []Doubt
	for {
		solution, worst, err := solve(ctx, s)
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		if err != nil || worst > absurd {
			if culprit, found := s.culprit(); found {
				leftOut, s = append(leftOut, culprit), s.without(culprit.Node)
				continue
			}
		}
		if err != nil {
			return nil, err
		}
		solution.Doubts = append(leftOut, solution.Doubts...)
		return solution, nil
	}
}

// culprit looks for a node whose rows are a hundred times further from the prior means than most. It does not judge by
// the wrecked fit, which may have sacrificed the others to it.
func (s *Study) culprit() (Doubt, bool) {
	misfits := map[int]float64{}
	for _, v := range s.Sites {
		size := math.Inf(1)
		if problem, err := dismod.Compile(v.Model); err == nil {
			size = misfit(problem, problem.PriorMeans())
		}
		misfits[v.Node] = max(misfits[v.Node], size)
	}
	nodes := lo.Map(s.Sites, func(v View, _ int) int { return v.Node })
	worst := lo.MaxBy(nodes, func(a, b int) bool { return misfits[a] > misfits[b] })
	reason := fmt.Sprintf("the rows of %s are left out of the joint fit, which they wreck: they are %.3g standard deviations "+
		"from the prior means; check their values, standard deviations and units", s.Nodes[worst].Name, misfits[worst])
	return Doubt{worst, true, reason}, misfits[worst] > 100*max(median(misfits), 1)
}

func (s *Study) without(node int) *Study {
	rest, root := *s, *s.Root
	root.Data = lo.Reject(root.Data, func(d dismod.Datum, _ int) bool { return d.Node == s.Nodes[node].Name })
	rest.Root, rest.Sites = &root, lo.Reject(s.Sites, func(v View, _ int) bool { return v.Node == node })
	return &rest
}

// misfit is infinite if the rows cannot be evaluated.
func misfit(p *dismod.Problem, point []float64) float64 {
	residuals, err := p.Residuals(point, nil)
	if err != nil {
		return math.Inf(1)
	}
	sum := 0.0
	for _, row := range residuals.Data {
		if math.IsNaN(row.Residual) {
			return math.Inf(1)
		}
		sum += row.Residual * row.Residual
	}
	return math.Sqrt(sum / float64(len(residuals.Data)))
}

func median(misfits map[int]float64) float64 {
	if len(misfits) == 0 {
		return 0
	}
	return slices.Sorted(maps.Values(misfits))[(len(misfits)-1)/2]
}

// doubts lists the nodes that fit far worse than most, or lie far beyond the modeller's child effects, and returns the
// worst misfit.
func (f *fitter) doubts() (doubts []Doubt, worst float64) {
	misfits := map[int]float64{}
	for n := range f.nodes {
		for _, s := range f.nodes[n].sites {
			misfits[n] = max(misfits[n], misfit(s.problem, s.point))
		}
	}
	limit := max(doubtful, outstanding*median(misfits))
	for n := range f.nodes {
		reason := f.stray(n)
		if worst = max(worst, misfits[n]); misfits[n] > limit {
			reason = fmt.Sprintf("miss the fit by %.3g standard deviations", misfits[n])
		}
		if reason != "" {
			reason = fmt.Sprintf("the rows of %s %s, and may distort the estimates of other places", f.study.Nodes[n].Name, reason)
			doubts = append(doubts, Doubt{Node: n, Reason: reason})
		}
	}
	return doubts, worst
}

// stray says how a node's rate lies far from its parent's, in level and shape together, if one does.
func (f *fitter) stray(n int) string {
	const farthest = 6 // in the modeller's standard deviations
	if n == 0 {
		return ""
	}
	terms, _ := f.terms(n)
	for r := range f.study.Root.Rates {
		var gap []float64
		for k, t := range terms {
			if t.Rate != dismod.Rate(r) || t.Contrast >= 0 {
				continue
			}
			if gap == nil {
				gap = make([]float64, len(t.Values))
			}
			floats.AddScaled(gap, f.nodes[n].increment[k], t.Values)
		}
		std := cmp.Or(math.Sqrt(effectVariance(f.study.Root, dismod.Rate(r))), usualLevelStd)
		if rms := floats.Norm(gap, 2) / math.Sqrt(float64(len(gap))); rms > max(farthest*std, 1) {
			return fmt.Sprintf("put its %v a factor of %.3g from its parent's", dismod.Rate(r), math.Exp(rms))
		}
	}
	return ""
}
