package joint

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/flat"
	"github.com/epicascade/epicascade/sample"
)

// header starts an encoded solution. Raise its version when a type in Solution changes.
const header = "epicascade joint 1\n"

// A Solution is the Gaussian approximation to the posterior of a whole tree, as plain data.
type Solution struct {
	Layout layout
	Nodes  []Node
	// States has each node's mode, and Links its increment's posterior given its parent's state.
	States [][]float64
	Links  []link
	// Offsets has the Eta given to rates that had none. Message is what all rows say of the root's unknowns, and Point
	// the mode in the root's problem.
	Offsets        []offset
	Message        dismod.Factor
	Point          []float64
	RootCovariance matrix

	Sweeps    int
	Converged bool
	// Undetermined names the root's variables that neither data nor priors determine.
	Undetermined []string
	Doubts       []Doubt
}

// Encode returns the solution as bytes.
func (s *Solution) Encode() []byte { return flat.Append([]byte(header), s) }

// A Posterior answers questions about a solution. It is safe for concurrent use.
type Posterior struct {
	Solution
	root *dismod.Model
	seed uint64

	// What is worked out for a node with children is kept for them.
	inner       []bool
	covariances sync.Map // by node
	draws       sync.Map // by node and count
}

// Decode reads a solution of the study whose Root is given. The seed and the nodes' names determine the draws.
func Decode(encoded []byte, root *dismod.Model, seed uint64) (*Posterior, error) {
	p := &Posterior{root: root, seed: seed}
	encoded, found := bytes.CutPrefix(encoded, []byte(header))
	if !found {
		return nil, errors.New("the setup job holds no joint posterior of this version")
	}
	if err := flat.Decode(encoded, &p.Solution); err != nil {
		return nil, fmt.Errorf("reading the joint posterior: %w", err)
	}
	p.inner = make([]bool, len(p.Nodes))
	for _, n := range p.Nodes[1:] {
		p.inner[n.Parent] = true
	}
	return p, nil
}

// remember computes a value, unless an earlier call kept it.
func remember[T any](cache *sync.Map, key [2]int, keep bool, compute func() (T, error)) (T, error) {
	if kept, ok := cache.Load(key); ok {
		return kept.(T), nil
	}
	value, err := compute()
	if keep && err == nil {
		cache.Store(key, value)
	}
	return value, err
}

// covariance returns that of a node's state.
func (p *Posterior) covariance(n int) matrix {
	covariance, _ := remember(&p.covariances, [2]int{n}, p.inner[n], func() (matrix, error) {
		parent := p.RootCovariance
		if n > 0 {
			parent = p.covariance(p.Nodes[n].Parent)
		}
		state, _ := p.Links[n].spread(parent)
		return state, nil
	})
	return covariance
}

// deviations returns draws (rows) of a node's state less its mode. Draw k continues draw k of the parent, and does not
// depend on the count.
func (p *Posterior) deviations(ctx context.Context, n, count int) (matrix, error) {
	return remember(&p.draws, [2]int{n, count}, p.inner[n] || n == 0, func() (draws matrix, err error) {
		if n == 0 {
			draws, err = p.rootDeviations(ctx, count)
		} else {
			draws, err = p.deviations(ctx, p.Nodes[n].Parent, count)
		}
		if err != nil {
			return matrix{}, err
		}
		draws = draws.clone()
		rng := rand.New(rand.NewChaCha8(sha256.Sum256(fmt.Appendf(nil, "joint %d %s", p.seed, p.Nodes[n].Name))))
		noise := make([]float64, p.Links[n].U.Rows)
		for k := range count {
			for i := range noise {
				noise[i] = rng.NormFloat64()
			}
			p.Links[n].descend(draws.row(k), noise)
		}
		return draws, nil
	})
}

// rootDeviations draws the unknowns within the limits of the root's priors.
func (p *Posterior) rootDeviations(ctx context.Context, count int) (matrix, error) {
	problem, err := withFactor(priorModel(p.root, p.Offsets), p.Message)
	if err != nil {
		return matrix{}, err
	}
	fit := &dismod.Result{Effects: dismod.Fixed, Values: p.Point}
	result, err := sample.Draw(ctx, problem, fit, sample.Options{Count: count, Seed: p.seed})
	if err != nil {
		return matrix{}, err
	}
	draws := newMatrix(count, p.Layout.size())
	for k, point := range result.Draws {
		for i, u := range p.Layout.Unknowns {
			draws.row(k)[i] = u.coordinate(point[u.Index]) - p.States[0][i]
		}
	}
	return draws, nil
}
