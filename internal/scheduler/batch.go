package scheduler

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/epicascade/epicascade/internal/atomicfile"
)

// ErrActive is the cause when the jobs of an earlier submission are still waiting or running.
var ErrActive = errors.New("scheduler jobs are still waiting or running for this folder")

const (
	recordFile    = "batch.json"
	recordVersion = 1
)

// A Batch is the tasks of one submission.
type Batch struct {
	dir string
	record
}

// record is stored before the first job is submitted. Jobs are found by name, which holds a random token: so none is
// forgotten when the submitter dies, and an id that the scheduler has used again is never taken for ours.
type record struct {
	Version int      `json:"version"`
	Kind    Kind     `json:"scheduler"`
	Site    string   `json:"cluster,omitempty"`
	User    string   `json:"user"`
	Prefix  string   `json:"prefix"`
	Names   []string `json:"tasks"`
	IDs     []string `json:"ids"`
}

func (b *Batch) jobName(i int) string { return fmt.Sprintf("%s-%d", b.Prefix, i+1) }

func (b *Batch) path(i int, extension string) string {
	return filepath.Join(b.dir, b.jobName(i)+extension)
}

func (b *Batch) save() error {
	data, err := json.MarshalIndent(b.record, "", " ")
	if err != nil {
		return err
	}
	return atomicfile.WriteDurably(filepath.Join(b.dir, recordFile), data)
}

// Open returns the last batch submitted in dir, or one without tasks if there is none.
func Open(dir string) (*Batch, error) {
	batch := &Batch{dir: dir}
	path := filepath.Join(dir, recordFile)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return batch, nil
	} else if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(data, &batch.record); err != nil {
		return nil, fmt.Errorf("%s is damaged (%w): remove it once none of its jobs is queued", path, err)
	}
	if batch.Version != recordVersion {
		return nil, fmt.Errorf("%s has format %d, and this program reads format %d", path, batch.Version, recordVersion)
	}
	return batch, nil
}

// CheckIdle returns [ErrActive] while a job submitted in dir is waiting or running.
func CheckIdle(ctx context.Context, dir string) error {
	batch, err := Open(dir)
	if err != nil {
		return err
	}
	statuses, err := batch.Status(ctx)
	if err == nil && slices.ContainsFunc(statuses, Status.Active) {
		return ErrActive
	}
	return err
}

func (c Cluster) newBatch(dir string, tasks []Task) (batch *Batch, workDir string, err error) {
	if err := c.check(tasks); err != nil {
		return nil, "", err
	}
	if workDir, err = os.Getwd(); err != nil {
		return nil, "", err
	}
	if dir, err = filepath.Abs(dir); err != nil {
		return nil, "", err
	}
	batch = &Batch{dir, record{Version: recordVersion, Kind: c.Kind, Prefix: "epi-" + strings.ToLower(rand.Text()[:8])}}
	for _, task := range tasks {
		batch.Names = append(batch.Names, task.Name)
	}
	return batch, workDir, nil
}

// userName asks id first, which also knows the accounts of a directory service.
func userName(ctx context.Context) (string, error) {
	if out, err := call(ctx, "", "id", "-un"); err == nil {
		return strings.TrimSpace(string(out)), nil
	}
	current, err := user.Current()
	if err != nil {
		return "", err
	}
	return current.Username, nil
}

// Submit queues the tasks, keeping their scripts, logs and outcomes in dir, which all hosts must see. If the scheduler
// refuses one, or ctx ends, it withdraws the others. The caller holds a lock that keeps other submitters out of dir.
func (c Cluster) Submit(ctx context.Context, dir string, tasks []Task) (*Batch, error) {
	batch, workDir, err := c.newBatch(dir, tasks)
	if err != nil {
		return nil, err
	}
	if batch.User, err = userName(ctx); err != nil {
		return nil, err
	}
	if err := retire(ctx, dir); err != nil {
		return nil, err
	}
	// A record that no scheduler can answer for would stand in the way of later runs.
	if _, err := batch.queue(ctx); err != nil {
		return nil, err
	}
	err = batch.save()
	for i := 0; i < len(tasks) && err == nil; i++ {
		if err = context.Cause(ctx); err == nil {
			// An sbatch that is killed half-way may queue its job after we have looked for it.
			err = batch.submit(context.WithoutCancel(ctx), c, i, tasks[i], workDir)
		}
	}
	if err == nil {
		err = batch.save()
	}
	if err != nil {
		_, withdrawal := batch.Cancel(context.WithoutCancel(ctx))
		if withdrawal == nil {
			os.Remove(filepath.Join(dir, recordFile))
		}
		return nil, errors.Join(err, withdrawal)
	}
	return batch, nil
}

// retire makes sure that the last batch has ended, and that none of its jobs lingers in an error state.
func retire(ctx context.Context, dir string) error {
	if err := CheckIdle(ctx, dir); err != nil {
		return err
	}
	last, err := Open(dir)
	if err == nil {
		_, err = last.Cancel(ctx)
	}
	return err
}

// A site's submission filter may print lines of its own before the id.
var jobID = regexp.MustCompile(`(?m)^(\d+)(?:;(\S+))?\s*$`)

func (b *Batch) submit(ctx context.Context, c Cluster, i int, task Task, workDir string) error {
	script := b.script(i, task, workDir, c.Cores)
	if err := os.WriteFile(b.path(i, scriptFile), []byte(script), 0o666); err != nil {
		return err
	}
	var after []string
	for _, j := range task.After {
		after = append(after, b.IDs[j])
	}
	argv := c.Kind.client().submitCommand(c, b.jobName(i), b.path(i, logFile), after)
	out, err := call(ctx, script, argv...)
	if err != nil {
		return fmt.Errorf("cannot submit %s: %w", task.Name, err)
	}
	match := jobID.FindStringSubmatch(string(out))
	if match == nil {
		return fmt.Errorf("cannot submit %s: %s printed %q, not a job id", task.Name, argv[0], out)
	}
	b.IDs = append(b.IDs, match[1])
	if match[2] != b.Site {
		b.Site = match[2]
		return b.save()
	}
	return nil
}

// cancelPatience outlasts the 30 seconds that Slurm leaves between SIGTERM and SIGKILL by default.
const cancelPatience = 2 * time.Minute

// Cancel takes the batch's jobs out of the queue, waits until they have gone, and returns how many there were.
func (b *Batch) Cancel(ctx context.Context) (int, error) {
	ctx, stop := context.WithTimeoutCause(ctx, cancelPatience, errors.New("the scheduler has not yet ended the cancelled jobs"))
	defer stop()
	cancelled := map[int]bool{}
	for pause := firstPause; ; pause = min(2*pause, filePause) {
		statuses, err := b.Status(ctx)
		if err != nil {
			return len(cancelled), err
		}
		var remaining []int
		for i, status := range statuses {
			if status.inQueue {
				remaining, cancelled[i] = append(remaining, i), true
			}
		}
		if len(remaining) == 0 {
			return len(cancelled), nil
		}
		// A job that ends meanwhile makes the command fail, so a failure counts only if the jobs stay.
		failure := b.remove(ctx, statuses, remaining)
		if err := sleep(ctx, pause); err != nil || failure != nil && pause == filePause {
			return len(cancelled), errors.Join(err, failure)
		}
	}
}

// remove cancels tasks, and notes why for later reports.
func (b *Batch) remove(ctx context.Context, statuses []Status, tasks []int) error {
	var ids []string
	for _, i := range slices.Backward(tasks) { // the last first, lest the scheduler start them
		ids = append(ids, statuses[i].ID)
	}
	for chunk := range slices.Chunk(ids, 500) {
		if _, err := call(ctx, "", b.Kind.client().cancelCommand(b.Site, chunk)...); err != nil {
			return err
		}
	}
	for _, i := range tasks {
		reason := "it was cancelled"
		if !statuses[i].Active() {
			reason = statuses[i].Reason
		}
		_ = atomicfile.WriteBytes(b.path(i, endFile), []byte(reason)) // a full disk must not prevent cancelling
	}
	return nil
}
