package csvdir

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/cascade/summary"
	"github.com/epicascade/epicascade/internal/atomicfile"
	"github.com/epicascade/epicascade/internal/scheduler"
)

// A Request says what to predict. The zero value asks for every job.
type Request struct {
	// StartJob, such as "Norway.female", asks for that job and those below it. Their tables are then written to
	// predict/fit_JOB.csv and so on.
	StartJob string
	// MaxJobDepth is the number of generations of jobs below the start; nil means all. A refit by sex is one.
	MaxJobDepth *int
	// SimDir is the folder that the data were simulated in. It adds tru_predict.csv.
	SimDir string
	// Query, if not nil, asks only for summary tables of other measures, ages, times or age groups. They are written to
	// predict/summary.csv and predict/aggregates.csv. It goes with none of the other fields.
	Query *summary.Query
}

// Predict writes the prediction tables of a study from the fits that it has, under the option_predict.csv and
// predict_integrand.csv that it has now. The path is the study's, as given to [Fit], or its output folder. Of opts it
// reads Out, Workers, Progress and Then, which is not called for a StartJob or a Query.
func Predict(ctx context.Context, path string, request Request, opts Options) (*Folder, error) {
	if opts.Workers < 0 || request.MaxJobDepth != nil && *request.MaxJobDepth < 0 {
		return nil, errors.New("the number of workers and the depth cannot be negative")
	}
	if request.Query != nil && request != (Request{Query: request.Query}) {
		return nil, errors.New("a query goes with no start job, depth or simulation")
	}
	f, err := lockForPrediction(ctx, path, opts)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	if err := scheduler.CheckIdle(ctx, f.ClusterDir()); err != nil {
		return nil, err
	}
	if err := f.tidy(); err != nil {
		return nil, err
	}
	if request.Query != nil {
		return f, f.answer(ctx, *request.Query)
	}
	if err := f.predict(ctx, request); err != nil {
		return nil, err
	}
	if request.StartJob == "" {
		err = f.then(ctx)
	}
	return f, err
}

func lockForPrediction(ctx context.Context, path string, opts Options) (*Folder, error) {
	var s *inputs
	dir := cmp.Or(opts.Out, path)
	if onlyResults := !absent(filepath.Join(path, manifestFile)) && absent(filepath.Join(path, nodeFile)); !onlyResults {
		var err error
		if s, err = readInputs(ctx, path); err != nil {
			return nil, err
		}
		dir = s.outputDir(path, opts.Out)
	}
	if _, err := readRunManifest(dir); err != nil {
		return nil, err
	}
	return whileLocking(dir, func() (*Folder, error) {
		if s == nil {
			return Open(ctx, dir, opts)
		}
		old, err := readRunManifest(dir)
		if err != nil {
			return nil, err
		}
		seed := s.seed(dir)
		f, err := reopen(dir, s, old, opts)
		if err != nil {
			return nil, err
		}
		now := f.newManifest()
		now.Seed, now.Recipe, now.HandOff = seed, old.Recipe, old.HandOff
		if changes := now.changesSince(old, predictionInputs...); len(changes) > 0 {
			return nil, changedInputs(dir, changes, "Undo that, or fit the study again.")
		}
		return f, nil
	})
}

// predict writes the tables of a request. The old ones stay until all the new ones are complete.
func (f *Folder) predict(ctx context.Context, request Request) error {
	blocks, err := f.blocks(request)
	if err != nil {
		return err
	}
	tables := predictionTables{folder: f, blocks: blocks}
	if request.StartJob == "" {
		if tables.summary, err = f.Tables(summary.Query{}); err != nil {
			return err
		}
	}
	names := []string{fitOutput: fitTable, drawOutput: drawTable}
	if request.SimDir != "" {
		if tables.truth, err = readTruth(request.SimDir); err != nil {
			return err
		}
		names = append(names, truthTable)
	}
	if request.StartJob != "" {
		for i, name := range names {
			kind, _, _ := strings.Cut(name, "_")
			names[i] = filepath.Join(subtreeDir, kind+"_"+f.layout.jobs[blocks[0].job].label+".csv")
		}
	}
	var files []*atomicfile.File
	for _, name := range names {
		file, err := atomicfile.Create(filepath.Join(f.Dir, name))
		if err != nil {
			return err
		}
		defer file.Discard()
		files = append(files, file)
	}
	if err := tables.write(ctx, files); err != nil {
		return err
	}
	if f.PredictOptions.DB2CSV {
		if err := tables.writeJobTables(ctx); err != nil {
			return err
		}
	}

	// No new table may stand beside an old one, even for a moment.
	if err := removeFiles(f.Dir, names...); err != nil {
		return err
	}
	if request.StartJob == "" {
		if err := f.recordPredictionInputs(); err != nil {
			return err
		}
	}
	if !f.inputs.allNode {
		if err := f.writeOptions(predictOptionsOut, f.inputs.predictOptionRows()); err != nil {
			return err
		}
	}
	for _, file := range files {
		if err := file.Commit(); err != nil {
			return err
		}
	}
	if tables.summary == nil {
		return nil
	}
	return f.writeSummaries(ctx, tables.summary)
}

// recordPredictionInputs brings the snapshot and the manifest up to date, and removes what the old inputs gave.
func (f *Folder) recordPredictionInputs() error {
	if len(changedKeys(f.manifest.Inputs, f.inputs.hashes)) == 0 {
		return nil
	}
	if err := f.removeDerived(); err != nil {
		return err
	}
	if err := f.inputs.saveSnapshot(f.Dir); err != nil {
		return err
	}
	f.manifest.Inputs = f.inputs.hashes
	return f.manifest.write(f.Dir)
}

// A block is one job's rows of a prediction table, from its own fit or from that of its nearest fitted ancestor.
type block struct {
	job       cascade.JobID
	posterior bool
	best      bool // it is the job's last block
}

// blocks lists the blocks of a request, in order. The first is of the start job.
func (f *Folder) blocks(request Request) ([]block, error) {
	jobs := tableOrder(f.Result.Plan)
	var start cascade.JobID
	firstGeneration := 0
	if request.StartJob != "" {
		at, err := findName(request.StartJob, lo.Map(jobs, func(job *cascade.Job, _ int) string { return job.ID.String() }))
		if err != nil {
			return nil, fmt.Errorf("the start job %w", err)
		}
		start, firstGeneration = jobs[at].ID, jobs[at].Generation
	}

	var blocks []block
	wanted := map[cascade.JobID]bool{start: true}
	covered := map[cascade.JobID]bool{} // by a fit at or above the job
	for _, job := range jobs {
		outcome, err := f.Store.Outcome(job.ID)
		if err != nil {
			return nil, err
		}
		covered[job.ID] = covered[job.Parent] || outcome.HasResults()
		wanted[job.ID] = wanted[job.ID] || wanted[job.Parent]
		if !wanted[job.ID] || request.MaxJobDepth != nil && job.Generation-firstGeneration > *request.MaxJobDepth {
			continue
		}
		if covered[job.Parent] {
			blocks = append(blocks, block{job.ID, false, !outcome.HasResults()})
		}
		if outcome.HasResults() {
			blocks = append(blocks, block{job.ID, true, true})
		}
	}
	if len(blocks) == 0 {
		return nil, fmt.Errorf("%s: %w", f.Dir, cascade.ErrNoFit)
	}
	return blocks, nil
}
