package table

import (
	"errors"
	"strings"
	"unicode"
)

// wholeLine is the separator of a table of one column. Decoded text never holds it.
const wholeLine = 0

// maxColumns bounds the memory of a row. It is the width of an Excel sheet.
const maxColumns = 1 << 14

var (
	errOpenQuote  = errors.New("a quotation mark opens a cell and none closes it")
	errAfterQuote = errors.New("text follows the quotation mark that closes a cell")
	errTooWide    = errors.New("the row has more than 16384 cells")
)

// A scanner splits text into records. Unlike encoding/csv it takes any line end and spaces around quotes, does not
// allocate, and can be copied to look ahead.
type scanner struct {
	rest      string
	separator byte
	line      int // at which rest starts
}

// record appends the trimmed cells of the next record. After an error the scanner is at the start of a later line.
func (s *scanner) record(cells []string) ([]string, error) {
	for {
		cell, err := s.cell()
		if err == nil && len(cells) == maxColumns {
			err = errTooWide
		}
		if err != nil {
			s.skipLine()
			return cells, err
		}
		cells = append(cells, trim(cell))
		if s.rest == "" || s.rest[0] != s.separator {
			s.skipLine()
			return cells, nil
		}
		s.rest = s.rest[1:]
	}
}

func (s *scanner) ends(c byte) bool { return c == s.separator || c == '\n' || c == '\r' }

func (s *scanner) skipBlanks() {
	for s.rest != "" && s.rest[0] != s.separator && (s.rest[0] == ' ' || s.rest[0] == '\t') {
		s.rest = s.rest[1:]
	}
}

func (s *scanner) cell() (string, error) {
	s.skipBlanks()
	text := s.rest
	if text != "" && text[0] == '"' {
		return s.quotedCell()
	}
	end := 0
	for end < len(text) && !s.ends(text[end]) {
		end++
	}
	s.rest = text[end:]
	return text[:end], nil
}

func (s *scanner) quotedCell() (string, error) {
	text, end := s.rest[1:], 0
	for {
		i := strings.IndexByte(text[end:], '"')
		if i < 0 {
			return "", errOpenQuote
		}
		end += i
		if !strings.HasPrefix(text[end:], `""`) {
			break
		}
		end += 2
	}
	cell := text[:end]
	s.line += countLines(cell)
	s.rest = text[end+1:]
	s.skipBlanks()
	if s.rest != "" && !s.ends(s.rest[0]) {
		return "", errAfterQuote
	}
	return strings.ReplaceAll(cell, `""`, `"`), nil
}

// skipLine moves past the next line end and returns the text before it.
func (s *scanner) skipLine() string {
	text, end := s.rest, 0
	for end < len(text) && text[end] != '\n' && text[end] != '\r' {
		end++
	}
	s.rest = text[end:]
	switch {
	case strings.HasPrefix(s.rest, "\r\n"):
		s.rest = s.rest[2:]
	case strings.HasPrefix(s.rest, "\r\r\n"): // from Python's csv module on Windows
		s.rest = s.rest[3:]
	case s.rest != "":
		s.rest = s.rest[1:]
	}
	s.line++
	return text[:end]
}

// trim removes spaces, visible or not, from both ends.
func trim(cell string) string {
	plain := func(c byte) bool { return c > ' ' && c < unicode.MaxASCII }
	if cell == "" || plain(cell[0]) && plain(cell[len(cell)-1]) {
		return cell
	}
	return strings.TrimFunc(cell, func(c rune) bool { return unicode.IsSpace(c) || c == '\u200b' || c == '\ufeff' })
}

// width returns the number of cells up to the last one that is not empty.
func width(cells []string) int {
	n := len(cells)
	for n > 0 && cells[n-1] == "" {
		n--
	}
	return n
}
