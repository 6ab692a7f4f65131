package sample

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/optimize"
)

// refit makes each draw by a fit of its own replicate of the data.
func refit(ctx context.Context, p *dismod.Problem, values []float64, opts Options) (*Result, error) {
	replicates, err := replicate(p, values, opts)
	if err != nil {
		return nil, err
	}
	if opts.Fit.Start == nil {
		opts.Fit.Start = values
	}
	workers := opts.Fit.Workers
	if workers <= 0 {
		workers = runtime.GOMAXPROCS(0)
	}
	opts.Fit.Workers = max(workers/opts.Count, 1)

	// A failure does not cancel the other fits, so that the one reported is the same for any number of workers.
	fits, failures := make([]*dismod.Result, opts.Count), make([]error, opts.Count)
	var group errgroup.Group
	group.SetLimit(workers)
	for k := range replicates {
		group.Go(func() error {
			fitOptions := opts.Fit
			fitOptions.Simulated = &replicates[k]
			fits[k], failures[k] = p.Fit(ctx, fitOptions)
			return ctx.Err()
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	result := &Result{}
	for k, fit := range fits {
		if failures[k] != nil {
			return nil, fmt.Errorf("sample: fitting replicate %d: %w", opts.First+k, failures[k])
		}
		if fit.Status != optimize.Converged {
			result.Unconverged++
		}
		result.Draws = append(result.Draws, fit.Values)
	}
	return result, nil
}

func replicate(p *dismod.Problem, values []float64, opts Options) ([]dismod.Simulation, error) {
	switch {
	case opts.Method == Bootstrap:
		return resample(p, opts)
	case len(opts.Simulations) > 0:
		return opts.Simulations, nil
	}
	var replicates []dismod.Simulation
	for k := range opts.Count {
		one, err := p.Simulate(values, 1, opts.random(opts.First+k).Uint32())
		if err != nil {
			return nil, err
		}
		replicates = append(replicates, one...)
	}
	return replicates, nil
}

// resample draws, for each replicate, as many of the fitted rows as there are, with replacement.
func resample(p *dismod.Problem, opts Options) ([]dismod.Simulation, error) {
	subset := p.Subset()
	var fitted []int
	for k, row := range subset {
		if !p.Model().Data[row].HoldOut {
			fitted = append(fitted, k)
		}
	}
	if len(fitted) == 0 {
		return nil, errors.New("sample: a bootstrap needs data, and no row is fitted")
	}
	var base dismod.Simulation
	if opts.Fit.Simulated != nil {
		base = *opts.Fit.Simulated
	}
	replicates := slices.Repeat([]dismod.Simulation{base}, opts.Count)
	for k := range replicates {
		counts, rng := make([]float64, len(subset)), opts.random(opts.First+k)
		for range fitted {
			counts[fitted[rng.IntN(len(fitted))]]++
		}
		replicates[k].Counts = counts
	}
	return replicates, nil
}
