package atfile

import (
	"fmt"
	"io"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/epicascade/epicascade/internal/atomicfile"
	"github.com/epicascade/epicascade/internal/safename"
	"github.com/epicascade/epicascade/internal/sqlite"
	"github.com/epicascade/epicascade/internal/table"
)

// Estimates are shown to a few digits. Ages, times and Hessians keep all that mean anything.
const shortDigits, allDigits = 5, 15

// A sheet is a CSV file for people to read. Each of its columns gives the cell of any row.
type sheet struct {
	name   string
	rows   int
	header []string
	cells  []func(w *table.Writer, row int)
}

func (s *sheet) add(name string, cell func(w *table.Writer, row int)) {
	s.header, s.cells = append(s.header, safename.Cell(name)), append(s.cells, cell)
}

func (s *sheet) text(name string, value func(row int) string) {
	s.add(name, func(w *table.Writer, row int) {
		text := value(row)
		// Option values and extra columns hold numbers as text, and a negative one is no formula.
		if strings.Trim(text, "0123456789.eE+-") != "" || !isNumber(text) {
			text = safename.Cell(text)
		}
		w.Text(text)
	})
}

func isNumber(text string) bool {
	_, err := strconv.ParseFloat(text, 64)
	return err == nil
}

func (s *sheet) integer(name string, value func(row int) int) {
	s.add(name, func(w *table.Writer, row int) {
		if n := value(row); n == null {
			w.Text("")
		} else {
			w.Int(n)
		}
	})
}

func (s *sheet) real(name string, value func(row int) float64) { s.rounded(name, shortDigits, value) }

func (s *sheet) exact(name string, value func(row int) float64) { s.rounded(name, allDigits, value) }

func (s *sheet) rounded(name string, digits int, value func(row int) float64) {
	s.add(name, func(w *table.Writer, row int) {
		if x := value(row); math.IsNaN(x) {
			w.Text("")
		} else {
			w.Rounded(digits, x)
		}
	})
}

func (s *sheet) write(directory string) error {
	return atomicfile.Write(filepath.Join(directory, s.name+".csv"), func(out io.Writer) error {
		w := table.NewWriter(out, s.header...)
		for row := range s.rows {
			for _, cell := range s.cells {
				cell(w, row)
			}
			w.EndRow()
		}
		return w.Flush()
	})
}

// A summary gathers the sheets of one database.
type summary struct {
	*File
	report
	path   string
	setup  *Setup
	sheets []*sheet
	// simulated is the set that the last fit used, if wasSimulated; otherwise the first set is shown.
	simulated    int
	wasSimulated bool
}

func (s *summary) newSheet(name string, rows int) *sheet {
	s.sheets = append(s.sheets, &sheet{name: name, rows: rows})
	return s.sheets[len(s.sheets)-1]
}

// WriteCSV writes the summaries of the database at path, which c has open, into its folder.
func (in *Input) WriteCSV(c *sqlite.Conn, path string) error {
	f, setup, err := in.Prepare(c)
	if err != nil {
		return err
	}
	s := &summary{File: f, path: path, setup: setup}
	s.addOptions()
	s.addLog()
	s.addCopy("age_avg", allDigits, "age")
	s.addCopy("hes_fixed", allDigits, "row_var_id", "col_var_id", "hes_fixed_value")
	s.addCopy("hes_random", allDigits, "row_var_id", "col_var_id", "hes_random_value")
	s.addCopy("trace_fixed", shortDigits, "iter", "obj_value", "inf_pr", "inf_du", "mu", "d_norm", "regularization_size",
		"alpha_du", "alpha_pr", "ls_trials", "restoration")
	s.addMixedInfo()
	results := s.readResults()
	s.addVariables(results)
	s.addData(results)
	s.addPredictions()
	if s.faults != nil {
		return s.err()
	}
	for _, sheet := range s.sheets {
		if err := sheet.write(filepath.Dir(path)); err != nil {
			return err
		}
	}
	return nil
}

func (s *summary) addOptions() {
	all := new(Options).all()
	sheet := s.newSheet("option", len(all))
	sheet.text("option_name", func(i int) string { return all[i].name })
	sheet.text("option_value", func(i int) string {
		if all[i].name == "parent_node_name" {
			return s.Node[s.parentNode()].Name
		}
		if id := s.Options.row(all[i].name); id != null {
			return s.Options.rows[id].Value
		}
		return all[i].initial
	})
}

func (s *summary) addLog() {
	log, err := ReadLog(s.Conn)
	s.add(err)
	sheet := s.newSheet("log", len(log))
	sheet.text("message_type", func(i int) string { return log[i].Type })
	sheet.text("table_name", func(i int) string { return log[i].Table })
	sheet.integer("row_id", func(i int) int { return log[i].Row })
	sheet.integer("unix_time", func(i int) int { return log[i].Time })
	sheet.text("message", func(i int) string { return log[i].Message })
	// A fit that failed left the earlier results, so it is the last one to end that counts.
	for _, e := range log {
		if words := strings.Fields(e.Message); e.Type == "command" && len(words) >= 3 && words[0] == "end" && words[1] == "fit" {
			index, err := strconv.Atoi(rowAt(words, 3))
			s.simulated, s.wasSimulated = max(index, 0), err == nil
		}
	}
}

// addCopy shows a table of numbers, if it exists.
func (s *summary) addCopy(name string, digits int, names ...string) {
	cells, source := make([]float64, len(names)), sqlite.Table{Name: name}
	for k, column := range names {
		source.Columns = append(source.Columns, sqlite.Real(column, &cells[k]).Loose())
	}
	var rows [][]float64
	if !s.found(source.Read(s.Conn, func() { rows = append(rows, slices.Clone(cells)) })) {
		return
	}
	sheet := s.newSheet(name, len(rows))
	for k, column := range names {
		sheet.rounded(strings.Replace(column, "regularization", "reg", 1), digits, func(i int) float64 { return rows[i][k] })
	}
}

// found takes the error of reading a table that need not exist, and reports whether there was none.
func (s *summary) found(err error) bool {
	s.add(optional(err))
	return err == nil
}

func (s *summary) addMixedInfo() {
	var rows []mixedInfoRow
	if s.found(mixedInfoCodec(&rows).read(s.Conn)) {
		sheet := s.newSheet("mixed_info", len(rows))
		sheet.text("mixed_name", func(i int) string { return rows[i].name })
		sheet.integer("mixed_value", func(i int) int { return rows[i].value })
	}
}

// addExtra shows further columns of data or avgint, for the rows with the given ids.
func (s *summary) addExtra(sheet *sheet, from string, names []string, id func(row int) int) {
	if len(names) == 0 {
		return
	}
	cells, source := make([]string, len(names)), sqlite.Table{Name: from}
	for k, name := range names {
		source.Columns = append(source.Columns, sqlite.Text(name, &cells[k]).Loose())
	}
	var rows [][]string
	s.add(s.eachSource(s.Conn, s.path, func(table codec, c *sqlite.Conn) error {
		if table.name != from {
			return nil
		}
		if err := source.Read(c, func() { rows = append(rows, slices.Clone(cells)) }); err != nil {
			return fmt.Errorf("%s_extra_columns: %w", from, err)
		}
		return nil
	}))
	for k, name := range names {
		sheet.text(name, func(row int) string { return rows[id(row)][k] })
	}
}
