package atdb_test

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/dismod/atdb"
	"github.com/epicascade/epicascade/internal/sqlite"
)

var fuzzTables = strings.Fields(`age time density integrand node subgroup covariate weight weight_grid prior smooth smooth_grid
	nslist nslist_pair rate mulcov rate_eff_cov option avgint data data_subset bnd_mulcov start_var fit_var fit_data_subset
	hes_random sample log`)

var fuzzValues = []string{
	"null", "0", "1", "2", "3", "5", "-1", "0.5", "1e-300", "1e300", "9e999", "-9e999", "9223372036854775807", "-9223372036854775808",
	"''", "x'00'", "'nan'", "'mulcov_0'", "'mulcov_99'", "'prevalence'", "'meas_noise'", "'parent_node_id'", "'age_avg_split'",
	"'ode_step_size'", "'other_database'", "'splitting_covariate'", "'zero_sum_child_rate'", "'data_extra_columns'",
}

const editSize = 5

// FuzzRead damages a valid database. Random bytes seldom get past SQLite, so most edits are made through it: each is
// a kind, a table, a row, a column and a value, the last of which may be the fuzzer's own text.
func FuzzRead(f *testing.F) {
	var originals [][]byte
	for _, name := range []string{"case032.db", "case008.db"} {
		db, path := must(atdb.Read(cases+name)), filepath.Join(f.TempDir(), name)
		means := db.Results.Problem.PriorMeans()
		db.Results.Fit, db.Results.Samples = &dismod.Result{Values: means}, [][]float64{means}
		check(f, atdb.Write(path, db))
		originals = append(originals, must(os.ReadFile(path)))
	}
	for table := range byte(len(fuzzTables)) {
		f.Add([]byte{table % 8, table, 1, table, table}, "1e-9")
	}
	f.Fuzz(func(t *testing.T, edits []byte, text string) {
		path := filepath.Join(t.TempDir(), "fuzz.db")
		check(t, os.WriteFile(path, originals[len(edits)%2], 0o666))
		damage(t, path, edits[:min(len(edits), 8*editSize)], text)

		db, err := atdb.Read(path)
		if err == nil {
			err = atdb.WriteCSV(path)
		}
		if err != nil {
			if !strings.Contains(err.Error(), path) {
				t.Errorf("the error names no file: %v", err)
			}
			return
		}
		if slices.ContainsFunc(db.Results.Problem.PriorMeans(), math.IsNaN) {
			t.Error("a prior mean is NaN")
		}
		if err := atdb.Write(path, db); err == nil {
			if _, err := atdb.Read(path); err != nil {
				t.Errorf("what was written cannot be read: %v", err)
			}
		}
	})
}

func damage(t *testing.T, path string, edits []byte, text string) {
	c := must(sqlite.Open(path))
	check(t, c.Exec("pragma journal_mode = off", "pragma synchronous = off"))
	var raw [][]byte
	for edit := range slices.Chunk(edits[:len(edits)-len(edits)%editSize], editSize) {
		table := fuzzTables[int(edit[1])%len(fuzzTables)]
		columns := must(c.Columns(table))
		if columns == nil {
			continue
		}
		column, value := columns[int(edit[3])%len(columns)].Name, "'"+strings.ReplaceAll(text, "'", "''")+"'"
		if int(edit[4]) < 8*len(fuzzValues) {
			value = fuzzValues[int(edit[4])%len(fuzzValues)]
		}
		row := fmt.Sprintf(" where rowid = %d %% (select count(*) from %s)", edit[2], table)
		sql := fmt.Sprintf("update %s set %s = %s", table, column, value)
		switch edit[0] % 16 {
		case 0:
			raw = append(raw, edit)
			continue
		case 1:
			sql = fmt.Sprintf("delete from %s where rowid >= %d", table, edit[2])
		case 2:
			sql = fmt.Sprintf("alter table %s drop column %s", table, column)
		case 3:
			sql = fmt.Sprintf("insert into %s(%s) values (%s)", table, column, value)
		case 4: // every row
		default:
			sql += row
		}
		_ = c.Exec(sql) // SQLite refuses some edits
	}
	check(t, c.Close())
	content := must(os.ReadFile(path))
	for _, edit := range raw {
		content[(int(edit[1])<<16|int(edit[2])<<8|int(edit[3]))%len(content)] = edit[4]
	}
	check(t, os.WriteFile(path, content, 0o666))
}
