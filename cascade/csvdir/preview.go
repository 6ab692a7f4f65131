package csvdir

import (
	"context"
	"path/filepath"
)

// Preview returns the folder as [Begin] would with these arguments, but takes no lock and writes nothing: its store
// shows the finished jobs that a run would keep. It is for reading only.
func Preview(ctx context.Context, path string, opts Options) (*Folder, error) {
	s, err := readInputs(ctx, path)
	if err != nil {
		return nil, err
	}
	dir := s.outputDir(path, opts.Out)
	f, err := newFolder(dir, s, s.seed(dir), opts)
	if err != nil || opts.Overwrite {
		return f, err
	}
	old, err := readManifest(filepath.Join(dir, manifestFile))
	if old == nil {
		return f, err
	}
	resume, err := f.canResume(old, f.newManifest())
	if resume {
		f.adopt(old)
	}
	return f, err
}
