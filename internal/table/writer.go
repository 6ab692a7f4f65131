package table

import (
	"bufio"
	"io"
	"strconv"
	"strings"

	"github.com/epicascade/epicascade/internal/floatfmt"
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

// Text adds cells that hold exactly these texts. In a file meant for people, pass names through safename.Cell.
func (w *Writer) Text(texts ...string) *Writer {
	for _, text := range texts {
		w.row = AppendText(w.nextCell(), text)
	}
	return w
}

// Float adds numbers with all their digits.
func (w *Writer) Float(numbers ...float64) *Writer {
	for _, x := range numbers {
		w.row = floatfmt.AppendFull(w.nextCell(), x)
	}
	return w
}

// Rounded adds numbers with so many significant digits.
func (w *Writer) Rounded(digits int, numbers ...float64) *Writer {
	for _, x := range numbers {
		w.row = floatfmt.AppendG(w.nextCell(), x, digits)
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
