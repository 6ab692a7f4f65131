package table

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/epicascade/epicascade/internal/safename"
)

// A Fault is something wrong, or suspicious, at a known place in a file.
type Fault struct {
	File string
	// Line counts from 1; it is 0 for the file as a whole.
	Line int
	// Column is the name of the column and Value the text of the cell; both are empty for a whole row or file.
	Column, Value string
	Cause         string
	// Hint suggests a remedy, such as the nearest valid name. It may be empty.
	Hint string
}

// Error returns the fault on one line, as in `node.csv:4: parent_name "Wrld": no such node (did you mean "World"?)`.
func (f Fault) Error() string {
	text := f.File
	if f.Line > 0 {
		text += ":" + strconv.Itoa(f.Line)
	}
	if f.Column != "" {
		text += ": " + f.Column
	}
	if f.Value != "" {
		text += fmt.Sprintf(" %.80q", f.Value)
	}
	text += ": " + f.Cause
	if f.Hint != "" {
		text += " (" + f.Hint + ")"
	}
	return safename.Line(text)
}

// Faults is a list of faults, sorted by file and line, as one error.
type Faults []Fault

// Error returns a line for each fault.
func (list Faults) Error() string {
	lines := make([]string, len(list))
	for i, f := range list {
		lines[i] = f.Error()
	}
	return strings.Join(lines, "\n")
}

// A Log collects the faults and warnings of any number of files. The zero value is ready.
type Log struct{ faults, warnings collector }

// Fault records something that makes the input unusable.
func (l *Log) Fault(f Fault) { l.faults.add(place{f.File, f.Column}, func() Fault { return f }) }

// Warn records something that is legal but probably wrong.
func (l *Log) Warn(f Fault) { l.warnings.add(place{f.File, f.Column}, func() Fault { return f }) }

// Count returns the number of faults so far.
func (l *Log) Count() int { return l.faults.total }

// Err returns the faults as [Faults], or nil if there are none.
func (l *Log) Err() error {
	if l.faults.total == 0 {
		return nil
	}
	return Faults(l.faults.sorted())
}

// Warnings returns the warnings, sorted by file and line.
func (l *Log) Warnings() []Fault { return l.warnings.sorted() }

// maxListed is the most faults of one column that are listed; the rest are counted. It keeps the report of a million
// bad rows readable, and its cost small.
const maxListed = 100

type place struct{ file, column string }

type collector struct {
	list   []Fault
	counts map[place]int
	total  int
}

// add calls describe only if the fault will be listed.
func (c *collector) add(at place, describe func() Fault) {
	if c.counts == nil {
		c.counts = map[place]int{}
	}
	c.total++
	c.counts[at]++
	if c.counts[at] <= maxListed {
		f := describe()
		f.Value = strings.Clone(f.Value) // or the whole file's text would stay in memory
		c.list = append(c.list, f)
	}
}

func (c *collector) sorted() []Fault {
	list := slices.Clone(c.list)
	for at, n := range c.counts {
		if n > maxListed {
			list = append(list, Fault{File: at.file, Column: at.column, Cause: fmt.Sprintf("%d more are not listed", n-maxListed)})
		}
	}
	byPlace := func(a, b Fault) int { return cmp.Or(cmp.Compare(a.Line, b.Line), cmp.Compare(a.Column, b.Column)) }
	slices.SortStableFunc(list[:len(c.list)], byPlace)
	slices.SortFunc(list[len(c.list):], byPlace) // the counts end each file's faults
	slices.SortStableFunc(list, func(a, b Fault) int { return cmp.Compare(a.File, b.File) })
	return slices.Compact(list)
}

// Suggest returns a hint for a word that is none of the names: the nearest name, or else all of them if they are few.
func Suggest(word string, names []string) string {
	letters := utf8.RuneCountInString(word)
	if name, ok := nearest(word, names, min(max(2, letters/3), letters-1)); ok {
		return fmt.Sprintf("did you mean %q?", name)
	}
	if len(names) == 0 || len(names) > 15 {
		return ""
	}
	return "one of: " + strings.Join(names, ", ")
}

// nearest returns the name that the fewest edits make of word, ignoring case, if there are at most limit of them.
func nearest(word string, names []string, limit int) (best string, found bool) {
	const longest = 200 // edit distances cost the product of the lengths
	if len(word) > longest {
		return "", false
	}
	from := []rune(strings.ToLower(word))
	for _, name := range names {
		if len(name) > longest {
			continue
		}
		if d := editDistance(from, []rune(strings.ToLower(name))); d <= limit {
			best, found, limit = name, true, d-1
		}
	}
	return best, found
}

func editDistance(a, b []rune) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i, x := range a {
		diagonal := row[0]
		row[0] = i + 1
		for j, y := range b {
			if x != y {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
