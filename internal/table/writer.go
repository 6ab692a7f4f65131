package table

import (
	"bufio"
	"io"
	"math"
	"strconv"
	"strings"
)

// AppendText appends text as a CSV cell, in quotation marks if it needs them.
func AppendText(row []byte, text string) []byte {
	if !strings.ContainsAny(text, "\"\r\n"+separators) {
		return append(row, text...)
	}
	row = append(row, '"')
	row = append(row, strings.ReplaceAll(text, `"`, `""`)...)
	return append(row, '"')
}

// AppendFloat appends x with all its digits, as Python prints it: 1990.0, 0.0001, 1e-05, inf, nan.
func AppendFloat(row []byte, x float64) []byte {
	switch size := math.Abs(x); {
	case math.IsNaN(x):
		return append(row, "nan"...)
	case math.IsInf(x, 1):
		return append(row, "inf"...)
	case math.IsInf(x, -1):
		return append(row, "-inf"...)
	case size >= 1e16 || size < 1e-4 && x != 0:
		return strconv.AppendFloat(row, x, 'e', -1, 64)
	case x == math.Trunc(x):
		return append(strconv.AppendFloat(row, x, 'f', -1, 64), ".0"...)
	}
	return strconv.AppendFloat(row, x, 'f', -1, 64)
}

// Inert returns text with an apostrophe before it if a spreadsheet would run it as a formula. It is for files that
// people open; files that programs read keep names exact.
func Inert(text string) string {
	start := strings.TrimLeft(text, " \t\r\n")
	if _, isNumber := parsePlain(text); start == "" || isNumber || !strings.Contains("=+-@", start[:1]) {
		return text
	}
	return "'" + text
}

// A Writer writes UTF-8 CSV with CRLF line ends, a cell at a time. [Writer.Flush] reports any error.
type Writer struct {
	out   *bufio.Writer
	row   []byte
	cells int
}

// NewWriter returns a writer that has written the header, if there is one.
func NewWriter(out io.Writer, header ...string) *Writer {
	w := &Writer{out: bufio.NewWriterSize(out, 1<<16)}
	if len(header) > 0 {
		w.Text(header...).EndRow()
	}
	return w
}

func (w *Writer) nextCell() []byte {
	if w.cells++; w.cells > 1 {
		return append(w.row, ',')
	}
	return w.row
}

// Text adds cells that hold exactly these texts; see also [Inert].
func (w *Writer) Text(texts ...string) *Writer {
	for _, text := range texts {
		w.row = AppendText(w.nextCell(), text)
	}
	return w
}

// Float adds numbers with all their digits.
func (w *Writer) Float(numbers ...float64) *Writer {
	for _, x := range numbers {
		w.row = AppendFloat(w.nextCell(), x)
	}
	return w
}

// Rounded adds numbers with so many significant digits.
func (w *Writer) Rounded(digits int, numbers ...float64) *Writer {
	for _, x := range numbers {
		w.row = strconv.AppendFloat(w.nextCell(), x, 'g', digits, 64)
	}
	return w
}

// Int adds a whole number.
func (w *Writer) Int(n int) *Writer {
	w.row = strconv.AppendInt(w.nextCell(), int64(n), 10)
	return w
}

// EndRow ends the row.
func (w *Writer) EndRow() {
	w.row = append(w.row, "\r\n"...)
	_, _ = w.out.Write(w.row) // bufio keeps the first error for Flush
	w.row, w.cells = w.row[:0], 0
}

// Flush writes the rows that are buffered, and returns the first error of any write.
func (w *Writer) Flush() error { return w.out.Flush() }
