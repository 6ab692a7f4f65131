package csvdir

import (
	"context"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/cascade/summary"
	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/atomicfile"
	"github.com/epicascade/epicascade/internal/floatfmt"
	"github.com/epicascade/epicascade/internal/ordered"
	"github.com/epicascade/epicascade/internal/table"
)

// The positions of the tables among the outputs.
const (
	fitOutput = iota
	drawOutput
	truthOutput
)

// maxBatchValues bounds the predictions that one worker holds at a time.
const maxBatchValues = 1 << 20

// predictionTables writes fit_predict.csv, sam_predict.csv and, given the truth, tru_predict.csv.
type predictionTables struct {
	folder *Folder
	blocks []block
	truth  *truth
	// summary, if not nil, is given each job's best prediction, so that it need not predict again.
	summary *summary.Tables
}

func (t *predictionTables) write(ctx context.Context, files []*atomicfile.File) error {
	outs := lo.Map(files, func(file *atomicfile.File, _ int) io.Writer { return file })
	for i, out := range outs {
		if err := table.NewWriter(out, t.header(i == drawOutput)...).Flush(); err != nil {
			return err
		}
	}
	f := t.folder
	var done atomic.Int64
	f.report(Progress{Stage: Predicting, Total: len(t.blocks)})
	return ordered.Write(ctx, outs, len(t.blocks), f.workers(f.PredictOptions.Workers),
		func(ctx context.Context, i int, w *ordered.Writer) error {
			b := t.blocks[i]
			if err := t.writeBlock(ctx, b, w); err != nil {
				return fmt.Errorf("predicting %v: %w", b.job, err)
			}
			f.report(Progress{Stage: Predicting, Done: int(done.Add(1)), Total: len(t.blocks), Job: b.job})
			return nil
		})
}

func (t *predictionTables) header(ofDraws bool) []string {
	spec := t.folder.Result.Plan.Spec()
	header := []string{"avgint_id", "avg_integrand"}
	if ofDraws {
		header = append(header, "sample_index")
	}
	header = append(header, "age", "time", "node_name", "fit_node_name", "fit_sex", "integrand_name", spec.Split.Covariate)
	for _, c := range spec.Model.Covariates {
		if c.Name != spec.Split.Covariate {
			header = append(header, c.Name)
		}
	}
	if t.folder.inputs.allNode {
		header = append(header, "age_lower", "age_upper", "time_lower", "time_upper")
	}
	return header
}

func (t *predictionTables) writeBlock(ctx context.Context, b block, w *ordered.Writer) error {
	estimate, err := t.estimate(ctx, b)
	if err != nil {
		return err
	}
	rows := estimate.Complete(t.folder.PredictionRows(b.job.Node, b.job.Sex))
	if len(rows) == 0 {
		return nil
	}
	text := t.layOut(estimate, rows)
	draws, batch := estimate.Draws, max(1, maxBatchValues/len(rows))
	for first := 0; first == 0 || first < len(draws); first += batch {
		estimate.Draws = draws[first:min(first+batch, len(draws))]
		prediction, err := estimate.Predict(rows)
		if err != nil {
			return err
		}
		if t.summary != nil && b.best && len(draws) <= batch && !t.folder.inputs.allNode {
			t.summary.Keep(estimate, rows, prediction)
		}
		if first == 0 {
			if err := text.write(w, prediction.Fit, nil); err != nil {
				return err
			}
			if err := w.Switch(drawOutput); err != nil {
				return err
			}
		}
		var index []byte
		for k, values := range prediction.Draws {
			index = strconv.AppendInt(append(index[:0], ','), int64(first+k), 10)
			if err := text.write(w, values, index); err != nil {
				return err
			}
		}
	}
	if t.truth != nil {
		if err := t.writeTruth(w, estimate, rows, text); err != nil {
			return err
		}
	}
	if text.undefined > 0 {
		message := fmt.Sprintf("%d predictions from the fit of %v are not finite, and are left empty", text.undefined, estimate.From)
		t.folder.report(Progress{Stage: Predicting, Job: b.job, Message: message})
	}
	return nil
}

// estimate returns a block's point and draws, under the options of option_predict.csv.
func (t *predictionTables) estimate(ctx context.Context, b block) (*cascade.Estimate, error) {
	result, options := t.folder.Result, t.folder.PredictOptions
	find := result.Prior
	if b.posterior {
		find = result.Estimate
	}
	estimate, err := find(b.job.Node, b.job.Sex)
	if err != nil {
		return nil, err
	}
	return estimate, options.adjust(ctx, estimate)
}

func (t *predictionTables) writeTruth(w *ordered.Writer, estimate *cascade.Estimate, rows []dismod.Row, text *blockText) error {
	problem, err := estimate.Source.Problem()
	if err != nil {
		return err
	}
	if estimate.Point, err = t.truth.point(estimate.From, problem); err != nil {
		return err
	}
	estimate.Draws = nil
	prediction, err := estimate.Predict(rows)
	if err != nil {
		return err
	}
	if err := w.Switch(truthOutput); err != nil {
		return err
	}
	return text.write(w, prediction.Fit, nil)
}

// A blockText holds the text of a block that is the same in every draw, so that a row costs one number and two copies.
type blockText struct {
	// between[i] is all that stands between the numbers of rows i and i+1: the rest of one, and the other's id.
	between [][]byte
	digits  int
	// undefined counts the values that were not finite.
	undefined int
}

func (t *predictionTables) layOut(estimate *cascade.Estimate, rows []dismod.Row) *blockText {
	spec := t.folder.Result.Plan.Spec()
	sexCovariate := slices.IndexFunc(spec.Model.Covariates, func(c dismod.Covariate) bool { return c.Name == spec.Split.Covariate })
	cells := func(text []byte, names ...string) []byte {
		for _, name := range names {
			text = table.AppendText(append(text, ','), name)
		}
		return text
	}
	numbers := func(text []byte, values ...float64) []byte {
		for _, x := range values {
			if text = append(text, ','); !math.IsNaN(x) {
				text = floatfmt.AppendFull(text, x)
			}
		}
		return text
	}
	place := cells(nil, estimate.Node, estimate.From.Node, string(estimate.From.Sex))
	sex := cells(nil, string(estimate.Sex))

	b := &blockText{between: make([][]byte, len(rows)), digits: t.folder.PredictOptions.Precision}
	text := make([]byte, 0, len(rows)*(len(place)+64))
	for i, row := range rows {
		start := len(text)
		text = append(numbers(text, row.Age.Mid(), row.Time.Mid()), place...)
		text = append(cells(text, integrandName(&spec.Model, row)), sex...)
		for j, x := range row.Covariates {
			if j != sexCovariate {
				text = numbers(text, x)
			}
		}
		if t.folder.inputs.allNode {
			text = numbers(text, row.Age.Lower, row.Age.Upper, row.Time.Lower, row.Time.Upper)
		}
		if text = append(text, "\r\n"...); i+1 < len(rows) {
			text = append(strconv.AppendInt(text, int64(i+1), 10), ',')
		}
		b.between[i] = text[start:]
	}
	return b
}

func integrandName(model *dismod.Model, row dismod.Row) string {
	if row.Integrand != dismod.MultiplierValue {
		return row.Integrand.String()
	}
	return "mulcov_" + strconv.Itoa(slices.IndexFunc(model.Multipliers, func(m dismod.Multiplier) bool { return m.Name == row.Multiplier }))
}

// write writes the block's rows once. The index is a draw's cell with its comma, or nil.
func (b *blockText) write(w *ordered.Writer, values []float64, index []byte) error {
	const rowsPerSpill = 256
	w.Buffer = append(w.Buffer, "0,"...)
	for first := 0; first < len(values); first += rowsPerSpill {
		text := w.Buffer
		for i := first; i < min(first+rowsPerSpill, len(values)); i++ {
			if x := values[i]; math.Abs(x) <= math.MaxFloat64 {
				text = floatfmt.AppendG(text, x, b.digits)
			} else {
				b.undefined++
			}
			text = append(append(text, index...), b.between[i]...)
		}
		w.Buffer = text
		if err := w.Spill(); err != nil {
			return err
		}
	}
	return nil
}
