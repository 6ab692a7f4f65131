package csvdir_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/epicascade/epicascade/cascade/csvdir"
	st "github.com/epicascade/epicascade/internal/studytest"
)

// BenchmarkWorld is for profiles of whole runs, without and with the databases.
func BenchmarkWorld(b *testing.B) {
	study := filepath.Join("..", "..", "..", "shared", "bench", "world")
	if _, err := os.Stat(study); err != nil {
		b.Skip("the study is not here:", err)
	}
	for name, opts := range map[string]csvdir.Options{"tables": {NoDatabases: true}, "databases": {}} {
		b.Run(name, func(b *testing.B) {
			opts.Out, opts.Overwrite = b.TempDir(), true
			for b.Loop() {
				_, err := csvdir.Fit(b.Context(), study, opts)
				st.Must(b, err)
			}
		})
	}
}
