package scopes

import (
	"encoding/base64"
	"strings"
)

// tree is a scope of the form path:right[:key!value,...].
type tree struct {
	path     string
	write    bool
	metadata string
}

func parseTree(word string) (tree, bool) {
	path, rest, _ := strings.Cut(word, ":")
	right, metadata, hasMetadata := strings.Cut(rest, ":")
	ok := (right == "read" || right == "write") && validPath(path) && (!hasMetadata || validMetadata(metadata))
	return tree{path: path, write: right == "write", metadata: metadata}, ok
}

func validPath(path string) bool {
	for segment := range strings.SplitSeq(path, ".") {
		if segment == "" || !consistsOf(segment, "_-+") {
			return false
		}
	}
	return true
}

func validMetadata(metadata string) bool {
	for entry := range strings.SplitSeq(metadata, ",") {
		key, value, found := strings.Cut(entry, "!")
		if !found || key == "" || !consistsOf(key, "_-+/=.") || !consistsOf(value, "+/=") {
			return false
		}
	}
	return true
}

// consistsOf reports whether text has only ASCII letters, digits and extras.
func consistsOf(text, extras string) bool {
	for _, c := range text {
		alphanumeric := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9'
		if !alphanumeric && !strings.ContainsRune(extras, c) {
			return false
		}
	}
	return true
}

func (held tree) covers(wanted tree) bool {
	return (held.write || !wanted.write) && held.coversPath(wanted.path) && held.limitsKeptBy(wanted)
}

func (held tree) coversPath(path string) bool {
	if held.path == "all" && !strings.HasPrefix(path, "special") {
		return true
	}
	rest, found := strings.CutPrefix(path, held.path)
	return found && (rest == "" || rest[0] == '.')
}

// limitsKeptBy reports whether wanted repeats every metadata entry of held.
func (held tree) limitsKeptBy(wanted tree) bool {
	if held.metadata == "" {
		return true
	}
	for entry := range strings.SplitSeq(held.metadata, ",") {
		if !wanted.hasEntry(entry) {
			return false
		}
	}
	return true
}

func (held tree) hasEntry(entry string) bool {
	key, value, _ := strings.Cut(entry, "!")
	for own := range strings.SplitSeq(held.metadata, ",") {
		ownKey, ownValue, _ := strings.Cut(own, "!")
		if ownValue == value && sameKey(ownKey, key) {
			return true
		}
	}
	return false
}

// sameKey accepts a key both as it is and in base64, since both are in use.
func sameKey(a, b string) bool {
	return a == b || encode(a) == b || a == encode(b)
}

func encode(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }

// IsHierarchical reports whether a word has the form path:right[:metadata].
func IsHierarchical(word string) bool {
	_, ok := parseTree(word)
	return ok
}
