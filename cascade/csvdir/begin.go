package csvdir

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/internal/atomicfile"
	"github.com/epicascade/epicascade/internal/lockfile"
	"github.com/epicascade/epicascade/internal/scheduler"
)

// Begin is the first half of [Fit]: it checks the study, locks the output folder, and records the run there. Bad input
// changes nothing on disk. The caller goes on with [Folder.Finish], and closes the folder.
func Begin(ctx context.Context, path string, opts Options) (*Folder, error) {
	if opts.Workers < 0 {
		return nil, errors.New("the number of workers is negative")
	}
	// Reading a large study takes a while, and a refusal should not.
	if dir := cmp.Or(opts.Out, path); lockfile.Held(filepath.Join(dir, lockFile)) {
		return nil, fmt.Errorf("%s: %w", dir, ErrBusy)
	}
	s, err := readInputs(ctx, path)
	if err != nil {
		return nil, err
	}
	dir := s.outputDir(path, opts.Out)
	seed := s.seed(dir)
	f, err := newFolder(dir, s, seed, opts)
	if err != nil {
		return nil, err
	}
	if err := f.refuseForeignResults(); err != nil {
		return nil, err
	}
	return whileLocking(dir, func() (*Folder, error) {
		if err := scheduler.CheckIdle(ctx, f.ClusterDir()); err != nil {
			return nil, err
		}
		return f, f.begin()
	})
}

// Plan returns the jobs that [Fit] would have with these arguments. It writes nothing.
func Plan(ctx context.Context, path string, opts Options) (*cascade.Plan, error) {
	s, err := readInputs(ctx, path)
	if err != nil {
		return nil, err
	}
	f, err := newFolder(s.outputDir(path, opts.Out), s, s.spec.Seed, opts)
	if err != nil {
		return nil, err
	}
	return f.Plan, nil
}

func (s *inputs) outputDir(path, out string) string {
	if s.allNode {
		return cmp.Or(out, s.resultDir)
	}
	return cmp.Or(out, path)
}

// seed returns the study's seed, else the one that the folder was last run with, else the clock's.
func (s *inputs) seed(dir string) uint64 {
	if s.fit.seedGiven {
		return s.spec.Seed
	}
	for _, name := range []string{manifestFile, discardedFile} {
		if m, _ := readManifest(filepath.Join(dir, name)); m != nil { // begin reports any error
			return m.Seed
		}
	}
	return uint64(time.Now().Unix())
}

// resultFiles lists the results that a run keeps at the top of its folder. Under the two-database entry, files with
// the databases' names are the user's inputs.
func (f *Folder) resultFiles() []string {
	if f.inputs.allNode {
		return derivedFiles
	}
	return slices.Concat(derivedFiles, []string{rootDatabase, allNodeDatabase})
}

// refuseForeignResults protects the results that no manifest accounts for, such as at_cascade's.
func (f *Folder) refuseForeignResults() error {
	if f.options.Overwrite || !absent(filepath.Join(f.Dir, discardedFile)) {
		return nil
	}
	files, _, err := findResults(f.Dir, f.layout.root, f.resultFiles())
	if err != nil || len(files) == 0 || !absent(filepath.Join(f.Dir, manifestFile)) {
		return err
	}
	return fmt.Errorf("%w: %s was written by another program, or its %s is gone\n%s",
		ErrOtherResults, files[0], manifestFile, overwriteHint)
}

const overwriteHint = "Use --out to write elsewhere, or --overwrite to replace the results."

// begin takes up the folder's run if it has the same inputs, and otherwise starts a new one. It needs the lock.
func (f *Folder) begin() error {
	old, err := readManifest(filepath.Join(f.Dir, manifestFile))
	if errors.Is(err, errForeignManifest) && !f.options.Overwrite {
		return fmt.Errorf("%w\n%s", err, overwriteHint)
	} else if err != nil && !f.options.Overwrite {
		return err
	}
	m := f.newManifest()
	resume := old != nil && !f.options.Overwrite
	if resume {
		if resume, err = f.canResume(old, m); err != nil {
			return err
		}
	}
	if resume {
		m.Run, m.Started, m.Versions = old.Run, old.Started, old.Versions
	} else {
		m.Run, m.Started = rand.Text()[:runIDLength], time.Now().UTC().Truncate(time.Second)
		if err := f.discard(old); err != nil {
			return err
		}
	}
	m.Versions = lo.Uniq(append(m.Versions, thisVersion()))
	f.adopt(m)
	if err := f.tidy(); err != nil {
		return err
	}
	if resume {
		if err := errors.Join(f.forgetFailures(), f.removeOutdated(old)); err != nil {
			return err
		}
	}
	if err := f.inputs.saveSnapshot(f.Dir); err != nil {
		return err
	}
	if err := m.write(f.Dir); err != nil {
		return err
	}
	return removeFiles(f.Dir, discardedFile)
}

// canResume reports whether the old run's results hold for the new inputs. If they do not, and are worth keeping, it
// returns an error.
func (f *Folder) canResume(old, m *manifest) (bool, error) {
	var exempt []string
	if f.options.Continue {
		exempt = continuableSettings
	}
	if absent(filepath.Join(f.Dir, fitTable)) && absent(filepath.Join(f.Dir, drawTable)) {
		exempt = slices.Concat(exempt, predictionInputs)
	}
	changes := m.changesSince(old, exempt...)
	if len(changes) == 0 {
		return true, nil
	}
	if finished, err := f.store.hasResults(); err != nil || !finished && m.AllNode == old.AllNode {
		return false, err
	}
	hint := overwriteHint
	if lo.Every(predictionInputs, changes) {
		hint = "The fits still hold: run `cascade predict` to replace the predictions."
	} else if lo.Every(continuableSettings, changes) {
		hint = "Use --continue to keep the finished jobs and go on. " + hint
	}
	return false, changedInputs(f.Dir, changes, hint)
}

func changedInputs(dir string, changes []string, hint string) error {
	return fmt.Errorf("%w: %s changed since the run in %s\n%s", ErrOtherResults, strings.Join(changes, ", "), dir, hint)
}

// discard removes the folder's results. The old manifest is first set aside, which ends that run at one stroke, and
// lets the next one finish the removal if this one dies.
func (f *Folder) discard(old *manifest) error {
	discarded := filepath.Join(f.Dir, discardedFile)
	if old != nil {
		if err := os.Rename(filepath.Join(f.Dir, manifestFile), discarded); err != nil {
			return err
		}
	} else if old, _ = readManifest(discarded); old == nil && !f.options.Overwrite {
		return nil
	}
	roots := []string{f.layout.root}
	if old != nil && !f.options.Overwrite {
		roots = nil // whatever is under another name is not the old run's
	}
	if old != nil {
		roots = append(roots, old.Root)
	}
	for _, root := range lo.Uniq(roots) {
		if err := removeResults(f.Dir, root, f.resultFiles()); err != nil {
			return err
		}
	}
	for _, state := range []string{recordDir, clusterDir} {
		if err := os.RemoveAll(filepath.Join(f.Dir, state)); err != nil {
			return err
		}
	}
	return removeFiles(f.Dir, fitOptionsOut, predictOptionsOut, privateRootDatabase)
}

// tidy removes what dead runs left, and records that are damaged. It needs the lock.
func (f *Folder) tidy() error {
	for _, dir := range []string{".", stateDir, snapshotDir, recordDir, subtreeDir} {
		if err := atomicfile.Sweep(filepath.Join(f.Dir, dir)); err != nil {
			return err
		}
	}
	_, dirs, err := findResults(f.Dir, f.layout.root, nil)
	if err != nil {
		return err
	}
	for _, dir := range dirs {
		if err := atomicfile.Sweep(dir); err != nil {
			return err
		}
	}
	if absent(f.store.dir) {
		return nil
	}
	for _, job := range f.Result.Plan.Jobs {
		dropped, err := f.store.dropIfDamaged(job.ID)
		if err != nil {
			return err
		} else if dropped {
			f.report(Progress{Stage: Fitting, Job: job.ID, Outcome: cascade.Pending, Message: "its record was damaged, so it runs again"})
		}
	}
	return nil
}

// forgetFailures lets the failed jobs try again: the cause may have been in a recipe's code, or outside the program.
func (f *Folder) forgetFailures() error {
	for _, job := range f.Plan.Jobs {
		outcome, err := f.store.Outcome(job.ID)
		if err == nil && outcome == cascade.Failed {
			err = os.Remove(f.store.path(job.ID))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// removeOutdated removes the files that state what a continued run has changed, so that they are written again.
func (f *Folder) removeOutdated(old *manifest) error {
	var names []string
	if f.manifest.Inputs[goalFile] != old.Inputs[goalFile] {
		names = append(slices.Clone(derivedFiles), allNodeDatabase)
	}
	if f.manifest.Options[iterationsOption] != old.Options[iterationsOption] && !f.options.NoDatabases {
		names = append(names, rootDatabase)
	}
	return removeFiles(f.Dir, names...)
}

// removeDerived removes the tables that no longer agree with the jobs.
func (f *Folder) removeDerived() error { return removeFiles(f.Dir, derivedFiles...) }
