package pipeline

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"

	"github.com/epicascade/epicascade/internal/atomicfile"
)

// A record says that a job has finished a step. It is written after the step's
// files, and holds as long as they are there and the step's inputs are the same.
type record[T any] struct {
	Inputs string   // a digest
	Files  []string // within the output folder
	Result T
}

func (t task) private(name string) string { return t.path(jobsDir, strconv.Itoa(t.number), name) }

func readRecord[T any](t task, step string) (r record[T], err error) {
	data, err := os.ReadFile(t.private(step + ".json"))
	if err == nil {
		err = json.Unmarshal(data, &r)
	}
	if err != nil {
		return record[T]{}, fmt.Errorf("job %d has no record of %s: %w", t.number, step, err)
	}
	return r, nil
}

// once does a step, unless its record holds.
func once[T any](t task, step, inputs string, do func(*outputs) (T, error)) error {
	old, _ := readRecord[T](t, step) // a step without a sound record is simply done again
	if old.Inputs == inputs && !slices.ContainsFunc(old.Files, t.isLost) {
		return nil
	}
	path := t.private(step + ".json")
	stale := []string{path}
	for _, file := range old.Files {
		if old.Inputs != inputs && filepath.IsLocal(file) {
			stale = append(stale, t.path(file))
		}
	}
	for _, file := range stale {
		if err := os.Remove(file); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	out := &outputs{dir: t.out}
	result, err := do(out)
	if err != nil {
		return err
	}
	slices.Sort(out.files)
	data, err := json.Marshal(record[T]{inputs, out.files, result})
	if err != nil {
		return err
	}
	return atomicfile.WriteBytes(path, data)
}

// isLost counts an empty file too, which is what a power cut leaves.
func (t task) isLost(file string) bool {
	info, err := os.Stat(t.path(file))
	return err != nil || info.Size() == 0
}

// outputs writes the files of a step, from any goroutine, and lists them.
type outputs struct {
	dir   string
	lock  sync.Mutex
	files []string
}

func (o *outputs) write(file string, fill func(io.Writer) error) error {
	o.lock.Lock()
	o.files = append(o.files, filepath.ToSlash(file))
	o.lock.Unlock()
	return atomicfile.Write(filepath.Join(o.dir, file), fill)
}

// writeLines writes a header and rows that hold their own line ends.
func (o *outputs) writeLines(file, header string, n int, row func(i int) []byte) error {
	return o.write(file, func(w io.Writer) error {
		_, err := io.WriteString(w, header)
		for i := 0; i < n && err == nil; i++ {
			_, err = w.Write(row(i))
		}
		return err
	})
}

// under returns the name of an output, which is set apart if its ESS is short.
func under(short bool, parts ...string) string {
	if short {
		parts = append([]string{shortDir}, parts...)
	}
	return filepath.Join(parts...)
}
