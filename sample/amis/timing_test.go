package amis

import (
	"context"
	"fmt"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

func logistic(x float64) float64 { return 1 / (1 + math.Exp(-x)) }

// logisticProblem has prevalence logistic(a + b), and maps from 8% to 62%.
func logisticProblem(locations, samples int, seed uint64) Problem {
	p := Problem{
		Prior: Uniform{{-5, 2}, {0, 1}},
		Simulate: func(_ context.Context, theta []float64, _ uint64, prevalence []float64) error {
			prevalence[0] = logistic(theta[0] + theta[1])
			return nil
		},
	}
	random := newRandom(seed, 99)
	for _, mu := range floats.Span(make([]float64, locations), -2.5, 0.5) {
		row := make([]float64, samples)
		for m := range row {
			row[m] = logistic(mu + 0.3*random.NormFloat64())
		}
		p.Map = append(p.Map, Location{Samples: [][]float64{row}})
	}
	return p
}

func largestErrorOfMean(p Problem, r *Result) (worst float64) {
	prevalence := slices.Concat(r.Prevalence...)
	for l, location := range p.Map {
		worst = max(worst, math.Abs(floats.Dot(r.Weights(l), prevalence)-stat.Mean(location.Samples[0], nil)))
	}
	return worst
}

// BenchmarkRun times whole fits on one worker: five iterations, or to an ESS of 500.
func BenchmarkRun(b *testing.B) {
	histogram := Histogram{floats.Span(make([]float64, 101), 0, 1)}
	for _, c := range []struct {
		name       string
		estimator  Estimator
		locations  int
		target     float64
		iterations int
		seeds      uint64
	}{
		{"window", nil, 500, 1e9, 5, 3},
		{"window", nil, 5000, 1e9, 5, 2},
		{"histogram", histogram, 500, 1e9, 5, 1},
		{"histogram", histogram, 5000, 1e9, 5, 1},
		{"gaussian", Gaussian{0.01}, 500, 1e9, 5, 1},
		{"converged", nil, 500, 500, 12, 3},
	} {
		for seed := uint64(1); seed <= c.seeds; seed++ {
			b.Run(fmt.Sprintf("%s_%d_seed%d", c.name, c.locations, seed), func(b *testing.B) {
				p := logisticProblem(c.locations, 1000, seed)
				var r *Result
				for b.Loop() {
					r = must(Run(b.Context(), p, Options{Estimator: c.estimator, TargetESS: c.target, MaxIterations: c.iterations, Seed: seed, Workers: 1}))
				}
				b.ReportMetric(float64(r.Iterations()), "iterations")
				b.ReportMetric(slices.Min(r.ESS), "min-ESS")
				b.ReportMetric(stat.Mean(r.ESS, nil), "mean-ESS")
				b.ReportMetric(largestErrorOfMean(p, r), "error-of-mean")
			})
		}
	}
}
