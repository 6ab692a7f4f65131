package sqlite

import (
	"path/filepath"
	"testing"
)

const benchRows = 20_000 // a job's samples: 100 draws of 200 variables

func sampleTable(index, variable *int, value *float64) Table {
	return Table{Name: "sample", Columns: []Column{Int("sample_index", index), Int("var_id", variable), Real("var_value", value)}}
}

func writeSamples(tb testing.TB, path string) {
	var index, variable int
	var value float64
	err := Create(path, func(c *Conn) error {
		return sampleTable(&index, &variable, &value).Write(c, benchRows, func(row int) {
			index, variable, value = row/200, row%200, 1/float64(row+3)
		})
	})
	if err != nil {
		tb.Fatal(err)
	}
}

func BenchmarkWrite(b *testing.B) {
	path := filepath.Join(b.TempDir(), "a.db")
	for b.Loop() {
		writeSamples(b, path)
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*benchRows), "ns/row")
}

func BenchmarkRead(b *testing.B) {
	path := filepath.Join(b.TempDir(), "a.db")
	writeSamples(b, path)
	var index, variable int
	var value float64
	for b.Loop() {
		c, err := OpenReadOnly(path)
		if err != nil {
			b.Fatal(err)
		}
		if err := sampleTable(&index, &variable, &value).Read(c, func() {}); err != nil {
			b.Fatal(err)
		}
		c.Close()
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*benchRows), "ns/row")
}
