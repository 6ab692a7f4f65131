package csvdir

import (
	"encoding"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/internal/floatfmt"
	"github.com/epicascade/epicascade/internal/table"
)

// An option binds a name in an option file to a typed field, which starts at its default.
type option struct {
	name string
	// read sets the field from a cell, or records a fault and leaves it alone.
	read func(*table.Reader, table.Column)
	text func() string
	// namesNode means that NA may be a name rather than a missing value.
	namesNode bool
}

// given holds the place of each option that has a value, for faults that other files reveal.
type given map[string]Fault

func (g given) has(name string) bool { return g[name].Line > 0 }

// at describes a fault in an option of a file, at its line if it has one.
func (g given) at(file, name, format string, args ...any) Fault {
	f := g[name]
	f.File, f.Column, f.Cause = file, name, fmt.Sprintf(format, args...)
	return f
}

var optionSchema = table.Schema{Required: []string{"name", "value"}, MaxRows: maxOtherRows}

func readOptions(t *table.Reader, options []option) given {
	names := lo.Map(options, func(o option, _ int) string { return o.name })
	name, value := t.Column("name"), t.Column("value")
	found, lines := given{}, make([]int, len(options))
	for t.Next() {
		i := table.Index(names, table.Key(t.Text(name)))
		switch {
		case i < 0:
			t.Unknown(name, "option", names)
			continue
		case lines[i] > 0:
			t.Fault(name, "the option is also on line %d", lines[i])
			continue
		}
		lines[i] = t.Line()
		if o, c := options[i], value.Called(names[i]); !t.Empty(c) || o.namesNode && t.Text(c) != "" {
			o.read(t, c)
			found[o.name] = t.At(c, "")
		}
	}
	return found
}

// optionRows returns each option's name and value, as a file of options holds them.
func optionRows(options []option) [][2]string {
	return lo.Map(options, func(o option, _ int) [2]string { return [2]string{o.name, o.text()} })
}

func newOption[T any](name string, field *T, read func(*table.Reader, table.Column) T, text func(T) string) option {
	return option{
		name: name,
		text: func() string { return text(*field) },
		read: func(t *table.Reader, c table.Column) {
			if value := read(t, c); t.RowOK() {
				*field = value
			}
		},
	}
}

func boolOption(name string, field *bool) option {
	return newOption(name, field, (*table.Reader).Bool, strconv.FormatBool)
}

func textOption(name string, field *string) option {
	return newOption(name, field, (*table.Reader).Text, func(text string) string { return text })
}

func nodeOption(name string, field *string) option {
	o := textOption(name, field)
	o.namesNode = true
	return o
}

func intOption(name string, field *int, least, most int) option {
	return newOption(name, field, func(t *table.Reader, c table.Column) int { return readInt(t, c, least, most) }, strconv.Itoa)
}

func floatOption(name string, field *float64, within domain) option {
	return newOption(name, field, within.read, formatFloat)
}

func floatsOption(name string, field *[]float64, read func(*table.Reader, table.Column) []float64) option {
	return newOption(name, field, read, func(numbers []float64) string {
		return strings.Join(lo.Map(numbers, func(x float64, _ int) string { return formatFloat(x) }), " ")
	})
}

// seedOption keeps all 64 bits, which a float would not.
func seedOption(field *uint64) option {
	return newOption("random_seed", field, func(t *table.Reader, c table.Column) uint64 {
		if seed, err := strconv.ParseUint(t.Text(c), 10, 64); err == nil {
			return seed
		}
		return uint64(max(0, readInt(t, c, 0, math.MaxInt)))
	}, func(seed uint64) string { return strconv.FormatUint(seed, 10) })
}

// wordsOption is a list of words, each of which is one of the keywords unless those are nil.
func wordsOption(name string, field *[]string, keywords []string) option {
	return newOption(name, field, func(t *table.Reader, c table.Column) []string {
		words := strings.Fields(strings.ReplaceAll(t.Text(c), ",", " "))
		for i, word := range words {
			if k := table.Index(keywords, word); k >= 0 {
				words[i] = keywords[k]
			} else if keywords != nil {
				t.Fault(c, "%q is not allowed here (%s)", word, table.Suggest(word, keywords))
			}
		}
		return words
	}, func(words []string) string { return strings.Join(words, " ") })
}

func choiceOption[T ~int](name string, field *T, choices keywords[T]) option {
	return newOption(name, field, choices.read, func(value T) string { return choices.names[value] })
}

// keywords are the names of the values of an enumeration, from 0.
type keywords[T ~int] struct {
	kind  string
	names []string
}

// keywordsOf lists the values that have a name to be read back.
func keywordsOf[T interface {
	~int
	fmt.Stringer
}, P interface {
	*T
	encoding.TextUnmarshaler
}](kind string) keywords[T] {
	k := keywords[T]{kind: kind}
	for v := T(0); P(new(T)).UnmarshalText([]byte(v.String())) == nil; v++ {
		k.names = append(k.names, v.String())
	}
	return k
}

// before keeps the values below end.
func (k keywords[T]) before(end T) keywords[T] { return keywords[T]{k.kind, k.names[:end:end]} }

// read returns -1 after a fault.
func (k keywords[T]) read(t *table.Reader, c table.Column) T { return T(t.Choice(c, k.kind, k.names)) }

// values returns those that are among words.
func (k keywords[T]) values(words []string) []T {
	return lo.FilterMap(words, func(word string, _ int) (T, bool) {
		i := table.Index(k.names, word)
		return T(i), i >= 0
	})
}

// A domain is the legal values of a number.
type domain struct {
	least, most float64
	rule        string
}

var (
	positive    = domain{math.SmallestNonzeroFloat64, math.MaxFloat64, "must be above 0"}
	nonNegative = domain{0, math.MaxFloat64, "must not be negative"}
	fraction    = domain{0, 1, "must be from 0 to 1"}
	bound       = domain{0, math.Inf(1), "must not be negative"}
	aboveTwo    = domain{math.Nextafter(2, 3), math.MaxFloat64, "must be above 2"}
)

// read returns NaN after a fault.
func (d domain) read(t *table.Reader, c table.Column) (x float64) {
	if math.IsInf(d.most, 1) {
		x = t.Limit(c)
	} else {
		x = t.Float(c)
	}
	if x < d.least || x > d.most {
		t.Fault(c, "%s", d.rule)
		return math.NaN()
	}
	return x
}

func readInt(t *table.Reader, c table.Column, least, most int) int {
	switch x := t.Float(c); {
	case math.IsNaN(x):
	case x < float64(least):
		t.Fault(c, "must be at least %d", least)
	case x > float64(most):
		t.Fault(c, "the limit is %d", most)
	default:
		return t.Int(c)
	}
	return least
}

func formatFloat(x float64) string {
	if math.IsInf(x, 1) {
		return "inf"
	}
	return string(floatfmt.AppendFull(nil, x))
}
