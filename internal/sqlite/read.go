package sqlite

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"
)

// ErrNoTable is the cause of an [Error] about a table that does not exist.
var ErrNoTable = errors.New("the table is missing")

// Read sets the columns' variables from each row, in the order of the ids, and calls each. Columns are found by name.
func (t Table) Read(c *Conn, each func()) error {
	s, err := c.prepare("select * from " + Quote(t.Name) + " order by " + Quote(t.Name+"_id"))
	if err != nil {
		if isMissingTable(err) {
			err = ErrNoTable
		}
		return &Error{t.Name, Null, err}
	}
	defer s.close()
	var id int
	columns := append([]Column{Int(t.Name+"_id", &id)}, t.Columns...)
	positions, err := locate(columns, s.columns())
	if err != nil {
		return &Error{t.Name, Null, err}
	}
	for row := 0; ; row++ {
		more, err := s.step()
		if err != nil {
			return &Error{t.Name, row, err}
		}
		if !more {
			return nil
		}
		id = row
		for k := range columns {
			if err := columns[k].load(c.tls, lib.Xsqlite3_column_value(c.tls, s.handle, positions[k])); err != nil {
				return Errorf(t.Name, id, "%s %w", columns[k].Name, err)
			}
			if k == 0 && id != row && !t.AnyIDs {
				return Errorf(t.Name, id, "ids must count from 0 without gaps, so this one should be %d", row)
			}
		}
		each()
	}
}

func locate(wanted, present []Column) ([]int32, error) {
	positions := make([]int32, len(wanted))
	for k, column := range wanted {
		i := slices.IndexFunc(present, func(c Column) bool { return strings.EqualFold(c.Name, column.Name) })
		if i < 0 {
			return nil, fmt.Errorf("the column %s is missing", column.Name)
		}
		declared := present[i].Type
		if declared == "int" {
			declared = "integer"
		}
		if declared != column.Type && !column.loose {
			return nil, fmt.Errorf("the column %s is declared %q, and should be %s", column.Name, declared, column.Type)
		}
		positions[k] = int32(i)
	}
	return positions, nil
}

// load sets the column's variable. Its errors read on from the column's name.
func (c *Column) load(tls *libc.TLS, value uintptr) error {
	kind := lib.Xsqlite3_value_type(tls, value)
	switch {
	case kind == lib.SQLITE_NULL:
		return c.loadNull()
	case c.text != nil:
		*c.text = string(cellBytes(tls, value))
		if *c.text == "" && !c.loose {
			return errors.New("is the empty string; use null for no value")
		}
	case c.blob != nil:
		*c.blob = slices.Clone(cellBytes(tls, value))
	case c.integer != nil:
		if kind != lib.SQLITE_INTEGER {
			return fmt.Errorf("is %.40q, which is not an integer", cellBytes(tls, value))
		}
		n := lib.Xsqlite3_value_int64(tls, value)
		if c.target != "" && (n < 0 || n >= int64(c.targetRows)) {
			return fmt.Errorf("is %d, which is not a row of the %s table", n, c.target)
		}
		if n <= Null || n > math.MaxInt {
			return fmt.Errorf("is %d, which is out of range", n)
		}
		*c.integer = int(n)
	default:
		return c.loadReal(tls, value, kind)
	}
	return nil
}

func (c *Column) loadReal(tls *libc.TLS, value uintptr, kind int32) (err error) {
	var x float64
	if kind == lib.SQLITE_FLOAT || kind == lib.SQLITE_INTEGER {
		x = lib.Xsqlite3_value_double(tls, value)
	} else if x, err = strconv.ParseFloat(string(cellBytes(tls, value)), 64); err != nil { // Python stores inf as text
		return fmt.Errorf("is %.40q, which is not a number", cellBytes(tls, value))
	} else if math.IsNaN(x) {
		return c.loadNull()
	}
	if c.rounded {
		x = Round(x)
	}
	*c.real = x
	return nil
}

func (c *Column) loadNull() error {
	switch {
	case !c.nullable:
		return errors.New("is null")
	case c.integer != nil:
		*c.integer = Null
	case c.real != nil:
		*c.real = math.NaN()
	case c.text != nil:
		*c.text = ""
	default:
		*c.blob = nil
	}
	return nil
}

// cellBytes is valid until the next step.
func cellBytes(tls *libc.TLS, value uintptr) []byte {
	var data uintptr
	if lib.Xsqlite3_value_type(tls, value) == lib.SQLITE_BLOB {
		data = lib.Xsqlite3_value_blob(tls, value)
	} else {
		data = lib.Xsqlite3_value_text(tls, value)
	}
	if data == 0 {
		return nil
	}
	return libc.GoBytes(data, int(lib.Xsqlite3_value_bytes(tls, value)))
}

// Round returns x to 15 significant digits, as if it had passed through SQLite's text form.
func Round(x float64) float64 {
	// Most inputs are short decimals, which this exact division recovers without formatting.
	if n := math.Round(x * 1e9); math.Abs(n) < 1e15 && n/1e9 == x {
		return x
	}
	var buffer [32]byte
	rounded, err := strconv.ParseFloat(string(strconv.AppendFloat(buffer[:0], x, 'e', 14, 64)), 64)
	if err != nil { // the largest numbers round to beyond the range
		return x
	}
	return rounded
}
