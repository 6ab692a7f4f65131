package sqlite

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func create(t *testing.T, statements ...string) *Conn {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file:a?b#c %41.db")
	if err := Create(path, func(c *Conn) error { return c.Exec(statements...) }); err != nil {
		t.Fatal(err)
	}
	c, err := Open(path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	return c
}

func TestRowsComeBackAsWritten(t *testing.T) {
	type row struct {
		N int
		X float64
		S string
	}
	c := create(t)
	rapid.Check(t, func(t *rapid.T) {
		kinds := rapid.SliceOfN(rapid.Make[row](), 1, 5).Draw(t, "rows")
		kinds = append(kinds, row{Null, math.NaN(), ""}, row{0, math.Inf(-1), "'); drop table x; --\x00é"})
		n := rapid.IntRange(0, 300).Draw(t, "n") // both sides of each size of batch
		var r row
		table := Table{Name: "a `b`", Columns: []Column{Int("order", &r.N).OrNull(), Real("x y", &r.X).OrNull(), Text(`"`, &r.S).OrNull()}}
		read := 0
		err := c.Transact(func() error {
			err := table.Write(c, n, func(i int) { r = kinds[i%len(kinds)] })
			err = errors.Join(err, table.Read(c, func() {
				want := kinds[read%len(kinds)]
				if read++; r.N != want.N || r.S != want.S || r.X != want.X && !(math.IsNaN(r.X) && math.IsNaN(want.X)) {
					t.Errorf("row %d is %v, want %v", read-1, r, want)
				}
			}))
			return errors.Join(err, errUndo)
		})
		if err.Error() != errUndo.Error() || read != n {
			t.Fatalf("read %d rows of %d: %v", read, n, err)
		}
		if exists, err := c.Has(table.Name); exists || err != nil {
			t.Fatalf("the failed transaction left its table: %v", err)
		}
	})
}

var errUndo = errors.New("undo")

func TestFaultsNameTheTableAndRow(t *testing.T) {
	const good = "create table a(a_id integer primary key, extra blob, X REAL, n Int, s text)"
	for want, statements := range map[string][]string{
		"a table: the table is missing":                    {},
		"a table: the column x is missing":                 {"create table a(a_id integer, n int, s text)"},
		`the column n is declared "", and should be`:       {"create table a(a_id integer, x real, n, s text)"},
		"a_id 2: ids must count from 0":                    {good, "insert into a values (0,0,1,1,'s'), (2,0,1,1,'s')"},
		`a_id 0: x is "1,5", which is not a number`:        {good, "insert into a values (0,0,'1,5',1,'s')"},
		`a_id 0: n is "1.5", which is not an integer`:      {good, "insert into a values (0,0,1,1.5,'s')"},
		"a_id 0: n is 3, which is not a row of the b tabl": {good, "insert into a values (0,0,1,3,'s')"},
		"a_id 0: x is null":                                {good, "insert into a values (0,0,null,1,'s')"},
		"a_id 0: s is the empty string":                    {good, "insert into a values (0,0,1,1,'')"},
		"the table is missing": { // a view might never end
			"create view a as with recursive r(a_id) as (select 0 union all select a_id + 1 from r) select * from r",
		},
	} {
		table := Table{Name: "a", Columns: []Column{Real("x", new(float64)), Int("n", new(int)).Into("b", 3), Text("s", new(string))}}
		if err := table.Read(create(t, statements...), func() {}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestAppendAndUpdateKeepOtherCells(t *testing.T) {
	c := create(t, "create table a(a_id integer primary key, note text, s text)", "insert into a values (7, 'kept', 'old')")
	s, note := "new", ""
	table := Table{Name: "a", AnyIDs: true, Columns: []Column{Text("s", &s)}}
	if err := errors.Join(table.Update(c, 7), table.Append(c)); err != nil {
		t.Fatal(err)
	}
	var id int
	var got []string
	table.Columns = append(table.Columns, Text("note", &note).OrNull(), Int("a_id", &id))
	if err := table.Read(c, func() { got = append(got, fmt.Sprintf("%d %s %s", id, s, note)) }); err != nil {
		t.Fatal(err)
	}
	if want := []string{"7 new kept", "8 new "}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestFailedCreateLeavesTheOldFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.db")
	if err := os.WriteFile(path, []byte("old"), 0o666); err != nil {
		t.Fatal(err)
	}
	err := Create(path, func(c *Conn) error { return errors.Join(c.Exec("create table a(x)"), errUndo) })
	content, _ := os.ReadFile(path)
	files, _ := os.ReadDir(filepath.Dir(path))
	if !errors.Is(err, errUndo) || string(content) != "old" || len(files) != 1 {
		t.Errorf("got %v, content %q and %d files", err, content, len(files))
	}
}

func TestRoundKeepsFifteenDigits(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		x := rapid.Float64Range(-1e300, 1e300).Draw(t, "x")
		if rapid.Bool().Draw(t, "decimal") {
			x = float64(rapid.Int64().Draw(t, "digits")) / math.Pow10(rapid.IntRange(0, 20).Draw(t, "places"))
		}
		if want, _ := strconv.ParseFloat(fmt.Sprintf("%.15g", x), 64); Round(x) != want {
			t.Fatalf("Round(%v) = %v, want %v", x, Round(x), want)
		}
	})
}
