package csvdir

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/internal/atomicfile"
	"github.com/epicascade/epicascade/internal/safename"
)

// Paths within the output folder.
const (
	manifestFile      = "manifest.json"
	rootDatabase      = "root.db"
	allNodeDatabase   = "all_node.db"
	fitOptionsOut     = "option_fit_out.csv"
	predictOptionsOut = "option_predict_out.csv"
	fitTable          = "fit_predict.csv"
	drawTable         = "sam_predict.csv"
	truthTable        = "tru_predict.csv"
	summaryTable      = "summary.csv"
	aggregateTable    = "aggregates.csv"
	dataFitTable      = "data_fit.csv"
	subtreeDir        = "predict"

	stateDir    = ".cascade"
	lockFile    = stateDir + "/lock"
	snapshotDir = stateDir + "/inputs"
	recordDir   = stateDir + "/jobs"
	clusterDir  = stateDir + "/cluster"
	// privateRootDatabase stands in for root.db where that name may be the user's input.
	privateRootDatabase = stateDir + "/root.db"
	// discardedFile is the manifest of a run whose results are being removed.
	discardedFile = stateDir + "/discarded.json"
)

// Names within a job's directory.
const (
	jobDatabase     = "dismod.db"
	workingDatabase = "this.db"
	noODEDir        = "no_ode"
)

// derivedFiles are the files at the top of the folder that are computed from the finished jobs.
var derivedFiles = []string{fitTable, drawTable, truthTable, summaryTable, aggregateTable, dataFitTable, "report.html"}

// exportFiles are those of db2csv. Their names are common, so they count as results only beside a database.
var exportFiles = []string{
	"age_avg.csv", "data.csv", "hes_fixed.csv", "hes_random.csv", "log.csv", "mixed_info.csv", "option.csv",
	"predict.csv", "trace_fixed.csv", "variable.csv",
}

// jobFiles are the files that this package, its report or at_cascade write in a job's directory.
var jobFiles = append(slices.Clone(exportFiles),
	"trace.out", workingDatabase, "ancestor.db", "data_plot.pdf", "rate_plot.pdf", "fit_prior.csv", "sam_prior.csv",
	"tru_prior.csv", "fit_posterior.csv", "sam_posterior.csv", "tru_posterior.csv", jobDatabase)

// A layout names the files of each job. No name depends on the goals or the depth, so a run can be extended.
type layout struct {
	root string
	jobs map[cascade.JobID]jobPaths
}

type jobPaths struct {
	// dir is relative to the folder, and label is "node.sex" as a unique file name.
	dir, label string
}

func newLayout(plan *cascade.Plan, byID bool) *layout {
	spec := plan.Spec()
	var nodeNames, sexNames safename.Set
	labels, nodes := map[string]string{}, map[string]string{}
	for id, node := range spec.Model.Nodes {
		labels[node.Name], nodes[node.Name] = nodeNames.Add(node.Name), node.Name
		if byID {
			nodes[node.Name] = strconv.Itoa(id)
		}
	}
	sexDirs := map[cascade.Sex]string{}
	reserve(&sexNames, jobFiles, []string{noODEDir})
	for _, group := range spec.Split.Groups {
		sexDirs[group.Sex] = sexNames.Add(string(group.Sex))
	}

	var top safename.Set
	reserve(&top, inputFiles, derivedFiles,
		[]string{manifestFile, rootDatabase, allNodeDatabase, fitOptionsOut, predictOptionsOut, subtreeDir})
	l := &layout{root: top.Add(nodes[spec.Model.Parent]), jobs: map[cascade.JobID]jobPaths{{}: {label: "bundle_setup"}}}

	for _, job := range plan.Jobs {
		if len(job.Dependents) == 0 {
			continue
		}
		var names safename.Set
		reserve(&names, jobFiles, []string{noODEDir})
		if job.ID.Sex == spec.Split.Whole {
			for _, group := range spec.Split.Groups {
				names.Add(sexDirs[group.Sex])
			}
		}
		children := map[string]string{}
		for _, child := range job.ChildNodes {
			children[child] = names.Add(nodes[child])
		}
		for _, id := range job.Dependents {
			dir, sex := l.jobs[job.ID].dir, job.ID.Sex
			if job.ID.IsSetup() {
				dir, sex = l.root, spec.Split.Only
			}
			if id.Sex != sex {
				dir = filepath.Join(dir, sexDirs[id.Sex])
			}
			if !job.ID.IsSetup() && id.Node != job.ID.Node {
				dir = filepath.Join(dir, children[id.Node])
			}
			l.jobs[id] = jobPaths{dir, labels[id.Node] + "." + sexDirs[id.Sex]}
		}
	}
	return l
}

func reserve(set *safename.Set, lists ...[]string) {
	for _, name := range slices.Concat(lists...) {
		set.Add(name)
	}
}

// findResults lists the files in a folder that a run with this root directory may have written, and the directories
// that hold them, parents first. Other files are the user's, wherever they are.
func findResults(dir, root string, topFiles []string) (files, dirs []string, err error) {
	for _, name := range topFiles {
		if !absent(filepath.Join(dir, name)) {
			files = append(files, filepath.Join(dir, name))
		}
	}
	walk := func(tree string, isResult func(dir, name string) bool) error {
		return filepath.WalkDir(filepath.Join(dir, tree), func(path string, entry fs.DirEntry, err error) error {
			switch {
			case errors.Is(err, fs.ErrNotExist):
			case err != nil:
				return err
			case entry.IsDir():
				dirs = append(dirs, path)
			case isResult(filepath.Dir(path), entry.Name()):
				files = append(files, path)
			}
			return nil
		})
	}
	err = errors.Join(
		walk(root, func(dir, name string) bool {
			if slices.Contains(exportFiles, name) {
				return !absent(filepath.Join(dir, jobDatabase))
			}
			return slices.Contains(jobFiles, name)
		}),
		walk(subtreeDir, func(_, name string) bool {
			kind, _, _ := strings.Cut(name, "_")
			return slices.Contains([]string{"fit", "sam", "tru"}, kind) && filepath.Ext(name) == ".csv" ||
				name == summaryTable || name == aggregateTable
		}))
	return files, dirs, err
}

// removeResults removes what findResults finds, and the directories that this leaves empty.
func removeResults(dir, root string, topFiles []string) error {
	files, dirs, err := findResults(dir, root, topFiles)
	if err == nil {
		// The databases go last, so that after an interruption the files beside them are still known as results.
		databases, others := lo.FilterReject(files, func(path string, _ int) bool { return filepath.Base(path) == jobDatabase })
		err = removeFiles("", append(others, databases...)...)
	}
	if err != nil {
		return err
	}
	for _, path := range slices.Backward(dirs) {
		if err := atomicfile.Sweep(path); err != nil {
			return err
		}
		os.Remove(path) // fails, as it should, if the user keeps something there
	}
	return nil
}

// removeFiles removes those of the files that exist.
func removeFiles(dir string, names ...string) error {
	for _, name := range names {
		if err := os.Remove(filepath.Join(dir, name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}
