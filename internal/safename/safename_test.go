package safename

import (
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestNamesInOneDirectory(t *testing.T) {
	var set Set
	for _, c := range [][2]string{
		{"Côte d'Ivoire", "Côte d'Ivoire"}, {"Co\u0302te d'Ivoire", "Co\u0302te d'Ivoire~2"},
		{"Georgia", "Georgia"}, {"GEORGIA", "GEORGIA~2"}, {"georgia~2", "georgia~2~2"},
		{"a/b", "a_b"}, {`a\b`, "a_b~2"}, {"..", "_.._"}, {"../x", "_.._x"}, {"", "_"},
		{"NUL.txt", "_NUL.txt"}, {"Congo", "Congo"}, {"D.C.", "D.C._"}, {"東京", "東京"},
	} {
		if got := set.Add(c[0]); got != c[1] {
			t.Errorf("Add(%q) = %q, want %q", c[0], got, c[1])
		}
	}
}

func TestNamesStayInsideAndApart(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var set Set
		var names []string
		texts := rapid.OneOf(rapid.StringN(0, 300, -1), rapid.StringMatching(`[aA./\\~2 ]{0,3}`))
		for _, text := range rapid.SliceOf(texts).Draw(t, "texts") {
			name := set.Add(text)
			if !filepath.IsLocal(name) || filepath.Base(name) != name || name[0] == '.' || len(name) > 240 {
				t.Fatalf("%q became %q", text, name)
			}
			for _, other := range names {
				if strings.EqualFold(name, other) {
					t.Fatalf("%q collides with %q", name, other)
				}
			}
			names = append(names, name)
		}
	})
}

func TestCellAndLine(t *testing.T) {
	for text, want := range map[string]string{"=1+1": "'=1+1", " @x": "' @x", "-a": "'-a", "a=b": "a=b", "": ""} {
		if got := Cell(text); got != want {
			t.Errorf("Cell(%q) = %q, want %q", text, got, want)
		}
	}
	if got := Line("a\x1b[2J\nb"); got != "a [2J b" {
		t.Errorf("Line gave %q", got)
	}
}
