package atfile

import (
	"errors"

	"github.com/epicascade/epicascade/internal/sqlite"
)

// A LogEntry is a row of the log table.
type LogEntry struct {
	Type, Table string
	Row, Time   int // Row counts only with a Table
	Message     string
}

// NewLogEntry returns the entry for a fault, with its table and row if it has them.
func NewLogEntry(kind string, fault error, unixTime int) LogEntry {
	if located, ok := errors.AsType[*sqlite.Error](fault); ok {
		return LogEntry{kind, located.Table, located.Row, unixTime, located.Err.Error()}
	}
	return LogEntry{kind, "", null, unixTime, fault.Error()}
}

// Other programs write to the log too, so nothing in it is required.
func (e *LogEntry) table() sqlite.Table {
	return sqlite.Table{Name: "log", AnyIDs: true, Columns: columns{
		sqlite.Text("message_type", &e.Type).Loose(), sqlite.Text("table_name", &e.Table).Loose(),
		sqlite.Int("row_id", &e.Row).Loose(), sqlite.Int("unix_time", &e.Time).Loose(), sqlite.Text("message", &e.Message).Loose(),
	}}
}

// AppendLog adds entries to the log, which it creates if need be.
func AppendLog(c *sqlite.Conn, entries ...LogEntry) error {
	var e LogEntry
	return e.table().AppendRows(c, len(entries), func(i int) {
		if e = entries[i]; e.Table == "" {
			e.Row = null
		}
	})
}

// ReadLog returns no entries if there is no log.
func ReadLog(c *sqlite.Conn) (entries []LogEntry, err error) {
	var e LogEntry
	err = e.table().Read(c, func() { entries = append(entries, e) })
	return entries, optional(err)
}

// optional forgives a missing table.
func optional(err error) error {
	if errors.Is(err, sqlite.ErrNoTable) {
		return nil
	}
	return err
}
