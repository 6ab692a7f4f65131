package pipeline

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"gonum.org/v1/gonum/floats"

	"github.com/epicascade/epicascade/internal/atomicfile"
	"github.com/epicascade/epicascade/internal/floatfmt"
	"github.com/epicascade/epicascade/internal/safename"
	"github.com/epicascade/epicascade/internal/table"
	"github.com/epicascade/epicascade/sample/amis"
	"github.com/epicascade/epicascade/sample/amis/trachoma"
)

// rDigits is the precision with which R writes tables.
const rDigits = 15

// seedFor gives each use of chance its own stream, so that a district's map does
// not depend on the other districts, nor a job's fit on the other jobs.
func (s *settings) seedFor(use, name string) uint64 {
	sum := sha256.Sum256(fmt.Appendf(nil, "%d %s %s", s.Seed, use, name))
	return binary.LittleEndian.Uint64(sum[:])
}

// samples returns a district's row of the map, in percent.
func (s *settings) samples(d *district) []float64 {
	random := rand.New(rand.NewPCG(s.seedFor("map", d.Code), 0))
	samples := make([]float64, s.MapSamples)
	for m := range samples {
		samples[m] = percent(d.Logit + d.SD*random.NormFloat64())
	}
	return samples
}

func (t task) writeMap(context.Context) error {
	return once(t, "map", "map", func(out *outputs) (struct{}, error) {
		var row []byte
		return struct{}{}, out.writeLines(under(false, mapsDir, fmt.Sprintf("map_job%d.csv", t.number)), "", len(t.districts), func(l int) []byte {
			code := safename.Cell(t.districts[l].Code)
			if strings.ContainsFunc(code, unicode.IsSpace) || strings.ContainsAny(code, `"'#,;`) {
				code = `"` + strings.ReplaceAll(code, `"`, `""`) + `"`
			}
			row = append(row[:0], code...)
			for _, x := range t.samples(t.districts[l]) {
				row = floatfmt.AppendG(append(row, ' '), x, rDigits)
			}
			return append(row, '\n')
		})
	})
}

// A fitSummary is the record of a job's fit.
type fitSummary struct {
	Iterations, Simulations int
	Lowest, Highest         float64 // simulated prevalence, in percent
	Districts               []districtFit
}

type districtFit struct {
	ESS, Mean float64 // the mean is in percent
	Short     bool
}

// sample runs AMIS on from the saved pool, which it keeps up to date.
func (t task) sample(ctx context.Context) (*amis.Result, error) {
	rounds := t.treated.rounds()
	problem := amis.Problem{
		Prior: amis.Uniform{{Min: t.Prior[0], Max: t.Prior[1]}},
		Simulate: func(_ context.Context, beta []float64, seed uint64, prevalence []float64) error {
			population, err := trachoma.New(beta[0], seed, t.StartYear)
			if err != nil {
				return err
			}
			err = population.Run(t.EndYear, rounds, nil)
			prevalence[0] = 100 * population.Prevalence().Disease
			return err
		},
	}
	for _, d := range t.districts {
		problem.Map = append(problem.Map, amis.Location{Name: d.Code, Samples: [][]float64{t.samples(d)}})
	}
	checkpoint := t.private("pool")
	options := amis.Options{
		BatchSize: t.BatchSize, TargetESS: t.TargetESS, MaxIterations: t.MaxIterations,
		Seed: t.seedFor("fit", t.key), Workers: t.workers,
		// The pipeline's weights are those of AMIS in 2021, with no correction at 0 and 100.
		Estimator: amis.Window{Width: t.Delta}, Boundaries: amis.Interval{Min: math.Inf(-1), Max: math.Inf(1)},
		MixtureSamples: min(max(t.BatchSize, 200), 1000),
		Explore:        true,
		AfterIteration: func(r *amis.Result) error {
			data, err := r.MarshalBinary()
			if err != nil {
				return err
			}
			return atomicfile.WriteBytes(checkpoint, data)
		},
	}
	// A pool that is missing or damaged is simulated again, to the same result.
	var pool amis.Pool
	if data, err := os.ReadFile(checkpoint); err == nil && pool.UnmarshalBinary(data) == nil {
		options.Resume = &pool
	}
	return amis.Run(ctx, problem, options)
}

func (t task) fit(ctx context.Context) error {
	return once(t, "fit", digest(t.MaxIterations), func(out *outputs) (fitSummary, error) {
		result, err := t.sample(ctx)
		if err != nil {
			return fitSummary{}, err
		}
		prevalence := slices.Concat(result.Prevalence...)
		summary := fitSummary{result.Iterations(), len(prevalence), floats.Min(prevalence), floats.Max(prevalence), nil}
		header := []byte("seeds,beta,sim_prev")
		weights := make([][]float64, len(t.districts))
		for l, d := range t.districts {
			weights[l] = result.Weights(l)
			header = table.AppendText(append(header, ','), safename.Cell(d.Code))
			summary.Districts = append(summary.Districts, districtFit{result.ESS[l], floats.Dot(weights[l], prevalence), slices.Contains(result.Short, l)})
		}
		var row []byte
		file := under(len(result.Short) > 0, weightsDir, fmt.Sprintf("params_and_weights_%d.csv", t.number))
		return summary, out.writeLines(file, string(header)+"\n", len(prevalence), func(j int) []byte {
			row = draw{result.Seed(j), result.Parameters[j][0]}.append(row[:0])
			row = floatfmt.AppendG(append(row, ','), prevalence[j], rDigits)
			for _, column := range weights {
				row = floatfmt.AppendG(append(row, ','), column[j], rDigits)
			}
			return append(row, '\n')
		})
	})
}

// A draw is all that it takes to run a simulation again.
type draw struct {
	Seed uint64
	Beta float64
}

// append writes every digit of beta, since the least of them changes the run.
func (d draw) append(row []byte) []byte {
	return floatfmt.AppendFull(append(strconv.AppendUint(row, d.Seed, 10), ','), d.Beta)
}

func drawsFile(d *district, short bool) string {
	return under(short, drawsDir, "InputBet_"+d.file+".csv")
}

func (t task) selectDraws(ctx context.Context) error {
	fitted, err := readRecord[fitSummary](t, "fit")
	if err != nil {
		return err
	}
	return once(t, "select", digest(fitted.Result), func(out *outputs) (none struct{}, err error) {
		result, err := t.sample(ctx)
		if err != nil {
			return none, err
		}
		mda := fmt.Sprintf("%s\n%d,%d,%d,%d\n", mdaHeader, t.StartYear, t.EndYear, t.treated.First, t.treated.Last)
		var row []byte
		for l, d := range t.districts {
			fit := fitted.Result.Districts[l]
			if fit.ESS == 0 {
				continue
			}
			posterior, err := result.Posterior(l)
			if err != nil {
				return none, err
			}
			chosen := posterior.Resample(t.Draws, t.seedFor("select", d.Code))
			err = errors.Join(ctx.Err(),
				out.writeLines(under(fit.Short, mdaDir, "InputMDA_"+d.file+".csv"), mda, 0, nil),
				out.writeLines(drawsFile(d, fit.Short), "randomgen,bet\n", len(chosen), func(i int) []byte {
					row = draw{result.Seed(chosen[i]), result.Parameters[chosen[i]][0]}.append(row[:0])
					return append(row, '\n')
				}))
			if err != nil {
				return none, err
			}
		}
		return none, nil
	})
}
