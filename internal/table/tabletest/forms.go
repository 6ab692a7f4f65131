// Package tabletest rewrites clean CSV text as people and their programs save it, for the tests of readers.
package tabletest

import (
	"encoding/csv"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/unicode/norm"
)

// A Form is one way to save a table that must not change its meaning.
type Form struct {
	Name string
	// Rewrite takes UTF-8 CSV with a header and LF line ends.
	Rewrite func(clean string) string
}

// Forms returns the forms that hold for any table. Those that depend on what a column means are built with [Cells].
func Forms() []Form {
	return []Form{
		{"byte-order mark", func(s string) string { return "\ufeff" + s }},
		{"UTF-16 little-endian", encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM))},
		{"UTF-16 big-endian", encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM))},
		{"UTF-16 without a mark", encode(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM))},
		{"Windows-1252", encode(charmap.Windows1252)},
		{"decomposed accents", norm.NFD.String},
		{"no-break spaces", strings.NewReplacer(" ", "\u00a0").Replace},
		{"CRLF", strings.NewReplacer("\n", "\r\n").Replace},
		{"CR", strings.NewReplacer("\n", "\r").Replace},
		{"no last line end", func(s string) string { return strings.TrimSuffix(s, "\n") }},
		{"semicolons", func(s string) string { return write(read(s), ';') }},
		{"decimal commas", func(s string) string { return write(read(numbers(decimalComma)(s)), ';') }},
		{"tabs", func(s string) string { return write(read(s), '\t') }},
		{"sep= line", func(s string) string { return "sep=;\n" + write(read(s), ';') }},
		{"title", func(s string) string { return "Table 1: \"draft, March\n\n" + s }},
		{"empty rows", func(s string) string { return "\n" + strings.ReplaceAll(s, "\n", "\n\n,,\n") }},
		{"empty columns", rows(func(_ int, row []string) []string { return append(row, "", "") })},
		{"R's write.csv", rows(func(i int, row []string) []string { return slices.Insert(row, 0, rowName(i)) })},
		{"R's write.table", writeTable},
		{"reversed columns", rows(func(_ int, row []string) []string { slices.Reverse(row); return row })},
		{"spaces", Cells(func(_, cell string) string { return " " + cell + "\u00a0 " })},
		{"upper-case header", func(s string) string {
			header, body, _ := strings.Cut(s, "\n")
			return strings.ToUpper(header) + "\n" + body
		}},
		{"1.0 for an integer", numbers(func(cell string, _ float64) string {
			if strings.ContainsAny(cell, ".eEi") {
				return cell
			}
			return cell + ".0"
		})},
		{"1E-04", numbers(func(_ string, x float64) string { return strconv.FormatFloat(x, 'E', -1, 64) })},
		{"true minus sign", numbers(func(cell string, _ float64) string { return strings.ReplaceAll(cell, "-", "\u2212") })},
	}
}

// Cells returns a rewriting of each cell below the header, given the name of its column.
func Cells(change func(column, cell string) string) func(string) string {
	return func(clean string) string {
		table := read(clean)
		for _, row := range table[1:] {
			for j := range row {
				row[j] = change(table[0][j], row[j])
			}
		}
		return write(table, ',')
	}
}

func numbers(change func(cell string, x float64) string) func(string) string {
	return Cells(func(_, cell string) string {
		if x, err := strconv.ParseFloat(cell, 64); err == nil {
			return change(cell, x)
		}
		return cell
	})
}

func decimalComma(cell string, _ float64) string { return strings.ReplaceAll(cell, ".", ",") }

func rows(change func(i int, row []string) []string) func(string) string {
	return func(clean string) string {
		table := read(clean)
		for i := range table {
			table[i] = change(i, table[i])
		}
		return write(table, ',')
	}
}

func rowName(i int) string {
	if i == 0 {
		return ""
	}
	return strconv.Itoa(i)
}

func writeTable(clean string) string {
	lines := slices.Collect(strings.Lines(clean))
	for i := 1; i < len(lines); i++ {
		lines[i] = `"` + rowName(i) + `",` + lines[i]
	}
	return strings.Join(lines, "")
}

// encode leaves text alone that the encoding cannot hold.
func encode(e encoding.Encoding) func(string) string {
	return func(text string) string {
		if encoded, err := e.NewEncoder().String(text); err == nil {
			return encoded
		}
		return text
	}
}

func read(clean string) [][]string {
	table, err := csv.NewReader(strings.NewReader(clean)).ReadAll()
	if err != nil {
		panic(err) // a test's fixture is not clean
	}
	return table
}

func write(table [][]string, separator rune) string {
	var text strings.Builder
	w := csv.NewWriter(&text)
	w.Comma = separator
	_ = w.WriteAll(table) // a Builder cannot fail
	return text.String()
}
