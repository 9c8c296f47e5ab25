// Package scopes decides whether the scopes that a token holds cover those
// that are wanted of it.
//
// In the plain syntax a scope is an exact, case-sensitive word. In the
// hierarchical syntax it reads path:right[:metadata], as in "files.list:read",
// and a scope covers what lies below its path. A word without that form stays
// plain in both.
package scopes

import (
	"fmt"
	"slices"
	"strings"
)

// Syntax says how scopes are compared. The zero value means Plain.
type Syntax string

// The two syntaxes.
const (
	Plain        Syntax = "plain"
	Hierarchical Syntax = "hierarchical"
)

// Validate refuses a name that is no syntax.
func (s Syntax) Validate() error {
	if s != "" && s != Plain && s != Hierarchical {
		return fmt.Errorf("unknown scope syntax %q; use plain or hierarchical", string(s))
	}
	return nil
}

// Set is an immutable set of held scopes. The zero value holds none.
type Set struct {
	words []string
	trees []tree // the words of hierarchical form, under that syntax only
}

// NewSet holds the given words, in their order and without repeats.
func NewSet(syntax Syntax, words ...string) Set {
	set := Set{words: slices.Grow([]string(nil), len(words))}
	seen := make(map[string]bool, len(words))
	for _, word := range words {
		if word == "" || seen[word] {
			continue
		}
		seen[word] = true
		set.words = append(set.words, word)
		if syntax != Hierarchical {
			continue
		}
		if held, ok := parseTree(word); ok {
			set.trees = append(set.trees, held)
		}
	}
	return set
}

// Words returns the held scopes. The caller must not change them.
func (s Set) Words() []string { return s.words }

// String joins the scopes as OAuth's scope parameter does.
func (s Set) String() string { return strings.Join(s.words, " ") }

// Has reports whether the set holds this very word, whatever its syntax.
func (s Set) Has(word string) bool { return slices.Contains(s.words, word) }

// Covers reports whether some held scope covers the wanted one.
func (s Set) Covers(wanted string) bool {
	if s.Has(wanted) {
		return true
	}
	if len(s.trees) == 0 {
		return false
	}
	want, ok := parseTree(wanted)
	return ok && slices.ContainsFunc(s.trees, func(held tree) bool { return held.covers(want) })
}

// Split reads a list with spaces or commas between its scopes. A comma inside
// hierarchical metadata separates nothing.
func Split(list string) []string {
	var words []string
	if list != "" {
		words = make([]string, 0, min(strings.Count(list, " ")+1, 64))
	}
	for field := range strings.FieldsSeq(list) {
		inMetadata := false
		for part := range strings.SplitSeq(field, ",") {
			switch {
			case part == "":
				inMetadata = false
			case inMetadata && strings.Contains(part, "!") && !strings.Contains(part, ":"):
				words[len(words)-1] += "," + part
			default:
				words = append(words, part)
				inMetadata = strings.Contains(part, "!") && IsHierarchical(part)
			}
		}
	}
	return words
}
