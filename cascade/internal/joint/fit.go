// Package joint fits one hierarchical model to a whole tree of places, and gives each place its share of the posterior.
//
// A node's state is the root's rates and multipliers, and the coefficients of some smooth functions by which its log
// rates differ from the root's. It is its parent's state plus a Gaussian increment. Once each place's rows are
// linearised, one pass of messages up the tree and one down solve the model exactly; repeating that is the Gauss-Newton
// method. The root's priors, of whatever density and with their limits, are left to package dismod.
package joint

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/parallel"
	"github.com/epicascade/epicascade/sample"
)

// A Study is a tree with its priors and data.
type Study struct {
	// Root is the root's model. Its priors are used, and its rows give a starting point.
	Root *dismod.Model
	// Nodes starts with the root, and has each parent before its children.
	Nodes []Node
	// Sites has a view for each node and sex with data, whose model holds just those rows.
	Sites []View
	// Contrasts is one less than the number of sexes, which SexCovariate tells apart.
	Contrasts    int
	SexCovariate string
	// LevelsOnly keeps to the modeller's child effects, and estimates no variance.
	LevelsOnly bool
	Workers    int
}

// A Node is a place, and the index of its parent.
type Node struct {
	Name   string
	Parent int
}

type node struct {
	children         []int
	sites            []*site
	increment, state []float64
	link             link
}

type fitter struct {
	layout
	study *Study
	ctx   context.Context
	prior *dismod.Problem
	nodes []node
	// inner lists the root and the other nodes with children, by depth.
	inner                         [][]int
	rootVariances, placeVariances []*variance
	// point is the root's, in the prior's problem, and likelihood the negative log of that of all rows and of point's prior.
	point      []float64
	likelihood float64
	workspaces sync.Pool
}

// solve fits all of the study, and also returns the worst misfit of a node.
func solve(ctx context.Context, s *Study) (_ *Solution, worst float64, _ error) {
	const (
		maxSweeps = 100
		// A sweep that gains less in log posterior has moved no estimate by more than 0.14 standard deviations, and
		// has left a small part of that to do.
		tolerance = 0.01
		// The variances are estimated from the second sweep, when the linearisation is fair, until they settle.
		lastEstimate = 12
	)
	f, offsets, err := newFitter(ctx, s)
	if err != nil {
		return nil, 0, err
	}
	p := &Solution{Layout: f.layout, Nodes: s.Nodes, Offsets: offsets}
	for estimating := true; ; p.Sweeps++ {
		change, err := f.inform(p, estimating && p.Sweeps > 0)
		if err != nil {
			return nil, 0, err
		}
		if p.Converged || p.Sweeps == maxSweeps {
			p.Doubts, worst = f.doubts()
			return p, worst, f.finish(p)
		}
		estimating = p.Sweeps == 0 || change > 2*settled && p.Sweeps < lastEstimate
		gain, err := f.improve(p.Message)
		if err != nil {
			return nil, 0, err
		}
		p.Converged = gain < tolerance && !estimating
	}
}

func newFitter(ctx context.Context, s *Study) (*fitter, []offset, error) {
	pooled, start, curvature, err := pooledFit(ctx, s)
	if err != nil {
		return nil, nil, err
	}
	offsets := logOffsets(pooled, start, curvature)
	f := &fitter{study: s, ctx: ctx, nodes: make([]node, len(s.Nodes)), inner: [][]int{{0}}}
	f.workspaces.New = func() any { return &workspace{} }
	if f.prior, err = dismod.Compile(priorModel(s.Root, offsets)); err != nil {
		return nil, nil, err
	}
	f.layout = newLayout(s, f.prior)
	f.rootVariances, f.placeVariances = f.newVariances(s)
	f.point = slices.Clone(f.prior.PriorMeans())
	for i, v := range f.prior.Variables() {
		if j, ok := pooled.Index(v.Key); ok {
			f.point[i] = start[j]
		}
	}
	f.buildTree()
	sites := make([]*site, len(s.Sites))
	err = f.each(len(sites), func(k int, _ *workspace) (err error) {
		sites[k], err = f.newSite(s.Root, s.Sites[k])
		return f.at(s.Sites[k].Node, err)
	})
	if err != nil {
		return nil, nil, err
	}
	for k, v := range s.Sites {
		f.nodes[v.Node].sites = append(f.nodes[v.Node].sites, sites[k])
	}
	return f, offsets, f.evaluate()
}

func (f *fitter) buildTree() {
	depths := make([]int, len(f.nodes))
	for n := range f.nodes {
		terms, _ := f.terms(n)
		f.nodes[n].increment, f.nodes[n].state = make([]float64, len(terms)), make([]float64, f.size())
		if n == 0 {
			continue
		}
		parent := f.study.Nodes[n].Parent
		depths[n] = depths[parent] + 1
		if parent != 0 && f.nodes[parent].children == nil {
			for len(f.inner) <= depths[parent] {
				f.inner = append(f.inner, nil)
			}
			f.inner[depths[parent]] = append(f.inner[depths[parent]], parent)
		}
		f.nodes[parent].children = append(f.nodes[parent].children, n)
	}
}

func (f *fitter) at(n int, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("the rows of %s: %w", f.study.Nodes[n].Name, err)
}

// each runs n tasks in parallel, and returns the error of the first in their order.
func (f *fitter) each(n int, task func(int, *workspace) error) error {
	return parallel.ForContext(f.ctx, f.study.Workers, n, func(k int) error {
		w := f.workspaces.Get().(*workspace)
		defer f.workspaces.Put(w)
		return task(k, w)
	})
}

// evaluate derives the states from the root's point and the increments, and linearises all rows there.
func (f *fitter) evaluate() error {
	for n := range f.nodes {
		state := f.nodes[n].state
		if n == 0 {
			clear(state)
			for k, u := range f.Unknowns {
				state[k] = u.coordinate(f.point[u.Index])
			}
		} else {
			copy(state, f.nodes[f.study.Nodes[n].Parent].state)
		}
		terms, first := f.terms(n)
		floats.Add(state[first:first+len(terms)], f.nodes[n].increment)
	}
	err := f.each(len(f.nodes), func(n int, _ *workspace) error {
		for _, s := range f.nodes[n].sites {
			if err := s.linearise(f.nodes[n].state); err != nil {
				return f.at(n, err)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	prior, err := f.prior.Objective(f.ctx, dismod.FitOptions{Effects: dismod.Fixed, Start: f.point, Workers: 1})
	if err != nil {
		return err
	}
	f.likelihood = prior.Value
	for n := range f.nodes {
		for _, s := range f.nodes[n].sites {
			f.likelihood += s.value
		}
	}
	return nil
}

func (f *fitter) variancesOf(n int) []*variance {
	if n == 0 {
		return f.rootVariances
	}
	return f.placeVariances
}

// objective is the negative log posterior at the last evaluation, given the variances.
func (f *fitter) objective() float64 {
	sum := f.likelihood
	for n := range f.nodes {
		for k, v := range f.variancesOf(n) {
			sum += f.nodes[n].increment[k] * f.nodes[n].increment[k] / (2 * v.value)
		}
	}
	return sum
}

func (f *fitter) addSites(m *message, n int, w *workspace) {
	for _, s := range f.nodes[n].sites {
		s.addTo(m, f.nodes[n].state, w)
	}
}

// passUp gives each node the sum of its children's messages, which send turns into the node's own, and returns the root's.
func (f *fitter) passUp(size int, send func(m *message, n int, w *workspace) error) (*message, error) {
	sent := make([]*message, len(f.nodes))
	for _, nodes := range slices.Backward(f.inner) {
		err := f.each(len(nodes), func(k int, w *workspace) error {
			n, sum := nodes[k], &message{}
			sum.reset(size)
			for _, child := range f.nodes[n].children {
				m := sent[child]
				if sent[child] = nil; m == nil {
					m = &w.leaf
					m.reset(size)
					if err := send(m, child, w); err != nil {
						return f.at(child, err)
					}
				}
				sum.add(m)
			}
			sent[n] = sum
			return f.at(n, send(sum, n, w))
		})
		if err != nil {
			return nil, err
		}
	}
	return sent[0], nil
}

// inform sets each node's link, and what all rows say of the root's unknowns. It returns how far the variances moved.
func (f *fitter) inform(p *Solution, estimate bool) (change float64, err error) {
	if estimate {
		if change, err = f.estimatePlaceVariances(); err != nil {
			return 0, err
		}
	}
	m, err := f.passUp(f.size(), func(m *message, n int, w *workspace) error {
		f.addSites(m, n, w)
		if n == 0 && estimate {
			rootChange, err := f.estimateRootVariances(m)
			if change = max(change, rootChange); err != nil {
				return err
			}
		}
		_, first := f.terms(n)
		return f.nodes[n].link.eliminate(m, first, f.nodes[n].increment, valuesOf(f.variancesOf(n)))
	})
	if err != nil {
		return 0, err
	}
	p.Message = f.factor(m, f.nodes[0].state)
	return change, nil
}

// improve solves the linearised model, moves towards its mode as far as pays, and returns the gain in log posterior.
func (f *fitter) improve(message dismod.Factor) (float64, error) {
	problem, err := withFactor(f.prior.Model(), message)
	if err != nil {
		return 0, err
	}
	fit, err := problem.Fit(f.ctx, dismod.FitOptions{Effects: dismod.Fixed, Start: f.point, Tolerance: 1e-6, Workers: 1})
	if err != nil {
		return 0, err
	}
	// Each node's change of state, in place of its state until the next evaluation.
	from, before := slices.Clone(f.point), f.objective()
	origins, steps := make([][]float64, len(f.nodes)), make([][]float64, len(f.nodes))
	for n := range f.nodes {
		dx := f.nodes[n].state
		if n == 0 {
			for k, u := range f.Unknowns {
				dx[k] = u.coordinate(fit.Values[u.Index]) - dx[k]
			}
			clear(dx[len(f.Unknowns):])
		} else {
			copy(dx, f.nodes[f.study.Nodes[n].Parent].state)
		}
		origins[n], steps[n] = slices.Clone(f.nodes[n].increment), f.nodes[n].link.step(dx)
	}
	for _, fraction := range []float64{1, 0.5, 0.2, 0.05, 0.01, 1e-3, 1e-4, 0} {
		f.moveRoot(from, fit.Values, fraction)
		for n := range f.nodes {
			floats.AddScaledTo(f.nodes[n].increment, origins[n], fraction, steps[n])
		}
		// A point at which some row cannot be evaluated only shortens the step.
		if err = f.evaluate(); err == nil && f.objective() <= before || f.ctx.Err() != nil {
			break
		}
	}
	return before - f.objective(), err
}

// moveRoot goes part of the way between two points, in the coordinates of the unknowns.
func (f *fitter) moveRoot(from, to []float64, fraction float64) {
	for i := range f.point {
		f.point[i] = from[i] + fraction*(to[i]-from[i])
	}
	for _, u := range f.Unknowns {
		a, b := from[u.Index], to[u.Index]
		x := u.value(u.coordinate(a) + fraction*(u.coordinate(b)-u.coordinate(a)))
		f.point[u.Index] = min(max(x, min(a, b)), max(a, b))
	}
}

func (f *fitter) finish(p *Solution) error {
	p.Point = f.point
	for n := range f.nodes {
		p.Links, p.States = append(p.Links, f.nodes[n].link), append(p.States, f.nodes[n].state)
	}
	problem, err := withFactor(f.prior.Model(), p.Message)
	if err != nil {
		return err
	}
	one, err := sample.Draw(f.ctx, problem, &dismod.Result{Effects: dismod.Fixed, Values: f.point}, sample.Options{Count: 1})
	if err != nil {
		return err
	}
	for _, v := range one.Undetermined {
		p.Undetermined = append(p.Undetermined, v.String())
	}
	p.RootCovariance, err = f.rootCovariance(one.Hessian, problem.Variables(), one.Undetermined)
	return err
}
