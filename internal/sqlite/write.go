package sqlite

import (
	"math"
	"strconv"
	"strings"

	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"
)

// A statement of many rows saves SQLite's work per run, but costs time to compile. BenchmarkWrite found the balance.
const maxBatchRows, maxBatchCells = 64, 2000

// Write replaces the table by one of n rows. It calls set, which sets the columns' variables, for each in turn.
func (t Table) Write(c *Conn, n int, set func(row int)) error {
	if err := c.Drop(t.Name); err != nil {
		return err
	}
	if err := c.Exec("create table " + t.definition()); err != nil {
		return &Error{t.Name, Null, err}
	}
	batch := max(1, min(int(math.Sqrt(float64(n))/3), maxBatchRows, maxBatchCells/(1+len(t.Columns))))
	// Only the first rows carry their ids. SQLite numbers the rest, which spares it a search for each.
	numbered := min(n, 1+(n-1)%batch)
	if batch == 1 {
		numbered = n
	}
	if err := t.insert(c, 0, numbered, 1, set); err != nil {
		return err
	}
	return t.insert(c, numbered, n, batch, set)
}

// Append adds a row, from the columns' variables, after the one with the largest id. It creates the table if need be.
func (t Table) Append(c *Conn) error { return t.AppendRows(c, 1, func(int) {}) }

// AppendRows is like Append, for n rows.
func (t Table) AppendRows(c *Conn, n int, set func(row int)) error {
	if err := c.Exec("create table if not exists " + t.definition()); err != nil {
		return &Error{t.Name, Null, err}
	}
	var last int
	s, err := c.prepare("select coalesce(max(" + Quote(t.Name+"_id") + "), -1) from " + Quote(t.Name))
	if err == nil {
		_, err = s.step()
		last = int(lib.Xsqlite3_column_int64(c.tls, s.handle, 0))
		s.close()
	}
	if err != nil {
		return &Error{t.Name, Null, err}
	}
	t.FirstID = last + 1
	return t.insert(c, 0, n, 1, set)
}

// Update sets one row's cells, in the table's columns only, from their variables.
func (t Table) Update(c *Conn, id int) error {
	names, values := t.cells(false)
	s, err := c.prepare("update " + Quote(t.Name) + " set " + names + " = " + values +
		" where " + Quote(t.Name+"_id") + " = " + strconv.Itoa(id))
	if err == nil {
		defer s.close()
		if err = t.bind(s, 0); err == nil {
			_, err = s.step()
		}
	}
	if err != nil {
		return &Error{t.Name, id, err}
	}
	return nil
}

func (t Table) definition() string {
	var sql strings.Builder
	sql.WriteString(Quote(t.Name) + "(" + Quote(t.Name+"_id") + " integer primary key")
	for _, column := range t.Columns {
		sql.WriteString(", " + Quote(column.Name) + " " + column.Type)
		if column.unique {
			sql.WriteString(" unique")
		}
	}
	return sql.String() + ")"
}

// cells returns the list of a row's columns and that of their parameters. The id, if wanted, comes last.
func (t Table) cells(withID bool) (names, values string) {
	var quoted []string
	for _, column := range t.Columns {
		quoted = append(quoted, Quote(column.Name))
	}
	if withID {
		quoted = append(quoted, Quote(t.Name+"_id"))
	}
	return "(" + strings.Join(quoted, ",") + ")", "(?" + strings.Repeat(",?", len(quoted)-1) + ")"
}

// insert writes the rows from first up to end, a whole number of batches.
func (t Table) insert(c *Conn, first, end, batch int, set func(row int)) error {
	if first == end {
		return nil
	}
	// "or fail" spares SQLite a journal for each statement; the transaction undoes a failure.
	withID := batch == 1
	names, values := t.cells(withID)
	s, err := c.prepare("insert or fail into " + Quote(t.Name) + names + " values " + strings.Repeat(values+",", batch-1) + values)
	if err != nil {
		return &Error{t.Name, Null, err}
	}
	defer s.close()
	for row := first; row < end; {
		for k := range batch {
			set(row)
			if withID {
				lib.Xsqlite3_bind_int64(c.tls, s.handle, int32(1+len(t.Columns)), int64(t.FirstID+row))
			}
			if err := t.bind(s, int32(k*len(t.Columns))); err != nil {
				return &Error{t.Name, row, err}
			}
			row++
		}
		if _, err := s.step(); err != nil {
			return &Error{t.Name, Null, err}
		}
		lib.Xsqlite3_reset(c.tls, s.handle)
	}
	return nil
}

// bind gives the variables' values to the parameters after position.
func (t *Table) bind(s statement, position int32) error {
	for k := range t.Columns {
		position++
		var err error
		switch c := &t.Columns[k]; {
		case c.real != nil: // SQLite takes NaN for null
			lib.Xsqlite3_bind_double(s.tls, s.handle, position, *c.real)
		case c.integer != nil && *c.integer != Null:
			lib.Xsqlite3_bind_int64(s.tls, s.handle, position, int64(*c.integer))
		case c.text != nil && *c.text != "":
			err = s.bindBytes(lib.Xsqlite3_bind_text, position, *c.text)
		case c.blob != nil && *c.blob != nil:
			err = s.bindBytes(lib.Xsqlite3_bind_blob, position, string(*c.blob))
		default:
			lib.Xsqlite3_bind_null(s.tls, s.handle, position)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

type bytesBinder func(tls *libc.TLS, statement uintptr, position int32, data uintptr, n int32, free uintptr) int32

func (s statement) bindBytes(bind bytesBinder, position int32, value string) error {
	data, err := libc.CString(value)
	if err != nil {
		return err
	}
	defer libc.Xfree(s.tls, data)
	return s.check(bind(s.tls, s.handle, position, data, int32(min(len(value), math.MaxInt32)), transient))
}
