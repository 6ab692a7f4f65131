// Package enum gives integer enumerations their names in files and messages.
package enum

import (
	"fmt"
	"strings"
)

// Names lists the name of each value of T, from 0.
type Names[T ~int] []string

// Valid reports whether v has a name.
func (n Names[T]) Valid(v T) bool { return v >= 0 && int(v) < len(n) }

// String returns the name of v.
func (n Names[T]) String(v T) string {
	if !n.Valid(v) {
		return fmt.Sprintf("invalid(%d)", int(v))
	}
	return n[v]
}

// Unmarshal sets *v to the value whose name is text, in any letter case.
func (n Names[T]) Unmarshal(v *T, text []byte) error {
	for i, name := range n {
		if strings.EqualFold(name, string(text)) {
			*v = T(i)
			return nil
		}
	}
	return fmt.Errorf("%q is not one of %s", text, strings.Join(n, ", "))
}
