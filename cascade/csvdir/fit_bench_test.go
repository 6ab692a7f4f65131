package csvdir_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/epicascade/epicascade/cascade/csvdir"
	st "github.com/epicascade/epicascade/internal/studytest"
)

// BenchmarkFit is for profiles of whole runs, without and with the databases.
func BenchmarkFit(b *testing.B) {
	for _, name := range []string{"real/ihd_england", "bench/medium1", "bench/world"} {
		for kind, opts := range map[string]csvdir.Options{"tables": {NoDatabases: true}, "databases": {}} {
			b.Run(filepath.Base(name)+"/"+kind, func(b *testing.B) {
				study := filepath.Join("..", "..", "..", "shared", name)
				if _, err := os.Stat(study); err != nil {
					b.Skip("the study is not here:", err)
				}
				opts.Out, opts.Overwrite = b.TempDir(), true
				for b.Loop() {
					_, err := csvdir.Fit(b.Context(), study, opts)
					st.Must(b, err)
				}
			})
		}
	}
}
