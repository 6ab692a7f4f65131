package csvdir

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/epicascade/epicascade/internal/atomicfile"
)

// The inputs are a study with the files that it was read from.
type inputs struct {
	*study
	// allNode tells a pair of databases from a folder of tables.
	allNode bool
	// paths and hashes are by the file's name in the snapshot.
	paths, hashes map[string]string
}

// readInputs reads a folder of tables, or an all-node database and the root database that it names.
func readInputs(ctx context.Context, path string) (*inputs, error) {
	if info, err := os.Stat(path); err == nil && !info.IsDir() {
		return readDatabaseInputs(ctx, path, "")
	}
	s := &inputs{paths: map[string]string{}}
	for _, name := range inputFiles {
		s.paths[name] = filepath.Join(path, name)
	}
	// Hashing comes before reading and copying after it, so an edit in between cannot go unseen.
	hashErr := s.hash()
	var err error
	if s.study, err = readStudy(path); err != nil {
		return nil, err
	}
	return s, hashErr
}

func readDatabaseInputs(ctx context.Context, allNode, root string) (*inputs, error) {
	study, err := readAllNode(ctx, allNode, root)
	if err != nil {
		return nil, err
	}
	s := &inputs{study: study, allNode: true, paths: map[string]string{allNodeDatabase: allNode, rootDatabase: study.rootDB}}
	return s, s.hash()
}

// readSnapshot reads the copy of its inputs that a run keeps.
func readSnapshot(ctx context.Context, dir string, m *manifest) (s *inputs, err error) {
	snapshot := filepath.Join(dir, snapshotDir)
	if m.AllNode {
		s, err = readDatabaseInputs(ctx, filepath.Join(snapshot, allNodeDatabase), filepath.Join(snapshot, rootDatabase))
	} else {
		s, err = readInputs(ctx, snapshot)
	}
	if err == nil && len(changedKeys(m.Inputs, s.hashes)) > 0 {
		err = errors.New("it does not match the manifest")
	}
	if err != nil && ctx.Err() == nil {
		err = fmt.Errorf("the copy of the inputs in %s is damaged; fit the study again to restore it: %w", snapshot, err)
	}
	return s, err
}

// hash leaves out the files that do not exist.
func (s *inputs) hash() error {
	s.hashes = map[string]string{}
	for name, path := range s.paths {
		hash, err := copyAndHash(io.Discard, path)
		if err == nil {
			s.hashes[name] = hash
		} else if !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// saveSnapshot copies the inputs into the output folder.
func (s *inputs) saveSnapshot(dir string) error {
	for name, path := range s.paths {
		copyPath := filepath.Join(dir, snapshotDir, name)
		want, present := s.hashes[name]
		if !present {
			if err := removeFiles("", copyPath); err != nil {
				return err
			}
			continue
		}
		if have, err := copyAndHash(io.Discard, copyPath); err == nil && have == want {
			continue
		}
		err := atomicfile.Write(copyPath, func(w io.Writer) error {
			hash, err := copyAndHash(w, path)
			if err == nil && hash != want {
				return fmt.Errorf("%s changed while it was being read; run the command again", path)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func copyAndHash(w io.Writer, path string) (string, error) {
	// Opening a named pipe could wait for ever.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return "", fmt.Errorf("%s is not an ordinary file", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	hash := sha256.New()
	_, err = io.Copy(io.MultiWriter(w, hash), file)
	return hex.EncodeToString(hash.Sum(nil)), err
}
