package table

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// maxTitleLines is how many lines that are not empty are searched for the header.
const maxTitleLines = 50

const separators = ",;\t|"

var (
	separatorLine = regexp.MustCompile(`(?i)^"?sep=([[:punct:]\t])"?[,;\t ]*$`)
	// unnamed matches the names that pandas and readr invent for a column without one.
	unnamed   = regexp.MustCompile(`^(Unnamed: \d+(\.\d+)?|\.\.\.\d+)$`)
	wordBreak = strings.NewReplacer(" ", "_", "\u00a0", "_", "-", "_", ".", "_")
)

// Key returns the form in which the names of columns and options are compared: "Node Name" matches node_name.
func Key(name string) string { return wordBreak.Replace(strings.ToLower(norm.NFC.String(name))) }

// readHeader finds the header and the separator: the first line that has every required column, or else the one with
// the most known columns. It reports whether rows can be read.
func (r *Reader) readHeader(text string, schema Schema) bool {
	known := slices.Concat(schema.Required, schema.Optional)
	candidates, best := separators, -1
	lines := scanner{rest: text, line: 1}
	for tried := 0; lines.rest != "" && tried < maxTitleLines; {
		start := lines
		line := lines.skipLine()
		if trim(strings.Trim(line, separators)) == "" {
			continue
		}
		tried++
		if match := separatorLine.FindStringSubmatch(line); match != nil {
			candidates = match[1]
			continue
		}
		for _, separator := range []byte(candidates) {
			s := start
			s.separator = separator
			cells, err := s.record(nil)
			if err != nil {
				continue
			}
			// The first separator that finds the columns wins, unless it leaves the line whole and another does not.
			if score := 2*countPresent(cells, known) + min(len(cells)-1, 1); score > best && (best < 0 || score > 1) {
				best, r.scan, r.names, r.line = score, s, cells, start.line
			}
		}
		if best >= 0 && countPresent(r.names, schema.Required) == len(schema.Required) && (best > 1 || known == nil) {
			break
		}
	}
	if best < 0 {
		r.log.Fault(Fault{File: r.file, Cause: "the file has no header", Hint: "it needs " + strings.Join(schema.Required, ", ")})
		return false
	}
	r.headerLine = r.line
	r.skipRowNames()
	return r.checkColumns(schema, known)
}

func countPresent(cells, names []string) (n int) {
	keys := make(map[string]bool, len(cells))
	for _, cell := range cells {
		keys[Key(cell)] = true
	}
	for _, name := range names {
		if keys[Key(name)] {
			n++
		}
	}
	return n
}

// skipRowNames adds a header cell for the row numbers of R's write.table, which writes none. A table that is left
// with one column has no separator, since a spreadsheet that would use semicolons does not quote its commas.
func (r *Reader) skipRowNames() {
	candidates := []byte{r.scan.separator}
	if len(r.names) == 1 {
		candidates, r.scan.separator = []byte(separators), wholeLine
	}
	for _, separator := range candidates {
		s := r.scan
		s.separator = separator
		if hasRowNames(s, len(r.names)) {
			r.scan, r.names = s, slices.Insert(r.names, 0, "")
			return
		}
	}
}

func hasRowNames(s scanner, columns int) bool {
	found := strings.HasPrefix(s.rest, `"1"`)
	var cells []string
	for s.rest != "" {
		var err error
		if cells, err = s.record(cells[:0]); err == nil && width(cells) == 0 {
			continue
		}
		if err != nil || len(cells) != columns+1 || !allDigits(cells[0]) {
			return false
		}
		found = found || cells[columns] != ""
	}
	return found
}

func (r *Reader) checkColumns(schema Schema, known []string) bool {
	before := r.log.Count()
	r.index = make(map[string]int, len(r.names))
	for i, name := range r.names {
		if name == "" || unnamed.MatchString(name) {
			r.names[i] = ""
			continue
		}
		key := Key(name)
		r.names[i] = strings.Clone(norm.NFC.String(name))
		isKnown := slices.ContainsFunc(known, func(k string) bool { return Key(k) == key })
		if _, repeated := r.index[key]; repeated && (isKnown || schema.UsesOthers) {
			r.Fault(Column{name: r.names[i]}, "the header has this column twice")
		}
		r.index[key] = i
		if !isKnown {
			r.others = append(r.others, Column{i + 1, r.names[i]})
		}
	}
	r.named = width(r.names)
	r.lastText = make([]string, len(r.names)+1)

	others := make([]string, len(r.others))
	for i, c := range r.others {
		others[i] = c.name
	}
	// A table without rows loses nothing by a missing column, if its one line is plainly a header.
	harmless := trim(strings.Trim(r.scan.rest, separators+" \r\n")) == "" && 2*countPresent(r.names, schema.Required) > len(schema.Required)
	for i, name := range known {
		if r.Column(name).Present() {
			continue
		}
		f := Fault{File: r.file, Line: r.line, Column: name, Cause: "the header lacks this column"}
		// Short names such as nu are within two edits of anything.
		like, misspelt := nearest(name, others, min(2, len(name)/3))
		if misspelt {
			f.Hint = fmt.Sprintf("is %q a misspelling of it?", like)
		}
		if required := i < len(schema.Required); required && !harmless {
			r.log.Fault(f)
		} else if required || misspelt {
			r.log.Warn(f)
		}
	}
	return r.log.Count() == before
}
