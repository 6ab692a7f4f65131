// Package safename keeps users' text harmless as the name of a file, in a spreadsheet and on a terminal.
package safename

import (
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// maxBytes leaves room for a number and an extension within the 255 bytes that file systems allow.
const maxBytes = 200

var windowsDevice = regexp.MustCompile(`(?i)^(con|prn|aux|nul|(com|lpt)[0-9¹²³]) *(\.|$)`)

// File returns a name that is one visible path element on Linux, macOS and Windows. It is the text itself wherever
// that is safe. Different texts may get the same name: see [Set].
func File(text string) string {
	var b strings.Builder
	for _, r := range text {
		if b.Len() >= maxBytes {
			break
		}
		if unicode.IsControl(r) || strings.ContainsRune(`/\:*?"<>|`, r) {
			r = '_'
		}
		b.WriteRune(r)
	}
	name := b.String()
	if name == "" || name[0] == '.' || windowsDevice.MatchString(name) {
		name = "_" + name
	}
	if last := name[len(name)-1]; last == '.' || last == ' ' {
		name += "_"
	}
	return name
}

// A Set names the entries of one directory so that none collide, even where the file system ignores letter case and
// Unicode form. The zero value is an empty directory.
type Set struct{ taken map[string]bool }

// Add returns [File] of the text, followed by ~2, ~3 and so on if that is taken. To reserve a name, add it first.
func (s *Set) Add(text string) string {
	if s.taken == nil {
		s.taken = map[string]bool{}
	}
	base := File(text)
	name := base
	for n := 2; s.taken[fold(name)]; n++ {
		name = base + "~" + strconv.Itoa(n)
	}
	s.taken[fold(name)] = true
	return name
}

func fold(name string) string {
	return norm.NFD.String(cases.Fold().String(norm.NFD.String(strings.ToUpper(name))))
}

// Cell returns text that a spreadsheet will not run as a formula: what starts like one gets an apostrophe in front.
func Cell(text string) string {
	if trimmed := strings.TrimLeft(text, " "); trimmed != "" && strings.ContainsRune("=+-@\t\r\n", rune(trimmed[0])) {
		return "'" + text
	}
	return text
}

// Line returns text that cannot move a terminal's cursor or start a new line.
func Line(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, text)
}
