package sqlite

import (
	"fmt"
	"math"
)

// Null stands for null in an integer column. In a real column NaN does, and in a text column the empty string.
const Null = math.MinInt

// An Error is a fault in a table.
type Error struct {
	Table string
	Row   int // or Null
	Err   error
}

// Errorf returns an [Error].
func Errorf(table string, row int, format string, args ...any) error {
	return &Error{table, row, fmt.Errorf(format, args...)}
}

func (e *Error) Error() string {
	if e.Row == Null {
		return fmt.Sprintf("%s table: %v", e.Table, e.Err)
	}
	return fmt.Sprintf("%s table, %s_id %d: %v", e.Table, e.Table, e.Row, e.Err)
}

// Unwrap returns the cause.
func (e *Error) Unwrap() error { return e.Err }

// A Table ties columns to variables, through which its rows pass one at a time.
type Table struct {
	Name    string
	Columns []Column // after the id
	// AnyIDs lets ids start anywhere and skip, when the table is read.
	AnyIDs bool
	// FirstID is the id of the first row that Write writes.
	FirstID int
}

// A Column is tied to a variable by [Int], [Real], [Text] or [Blob].
type Column struct {
	Name string
	Type string // as declared, in lower case

	integer *int
	real    *float64
	text    *string
	blob    *[]byte

	nullable, unique, loose, rounded bool
	target                           string // the table whose ids the column holds
	targetRows                       int
}

// Int returns an integer column.
func Int(name string, v *int) Column { return Column{Name: name, Type: "integer", integer: v} }

// Real returns a real column.
func Real(name string, v *float64) Column { return Column{Name: name, Type: "real", real: v} }

// Text returns a text column.
func Text(name string, v *string) Column { return Column{Name: name, Type: "text", text: v} }

// Blob returns a column of bytes.
func Blob(name string, v *[]byte) Column { return Column{Name: name, Type: "blob", blob: v} }

// OrNull lets the column hold null when it is read.
func (c Column) OrNull() Column { c.nullable = true; return c }

// Unique declares that no two rows are equal in the column.
func (c Column) Unique() Column { c.unique = true; return c }

// Declared gives the column a declared type other than that of its variable.
func (c Column) Declared(sqlType string) Column { c.Type = sqlType; return c }

// Loose reads the column whatever its declared type, and takes empty text for null.
func (c Column) Loose() Column { c.loose, c.nullable = true, true; return c }

// Rounded reads reals to 15 significant digits.
func (c Column) Rounded() Column { c.rounded = true; return c }

// Into requires what is read to be the id of one of a table's rows.
func (c Column) Into(table string, rows int) Column { c.target, c.targetRows = table, rows; return c }
