// Package caseless compares text as the most lenient upstream would: without
// letter case, in any script, so that "ſ" is an "s" and the Kelvin sign a "k".
package caseless

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

func foldRune(r rune) rune { return unicode.ToLower(unicode.ToUpper(r)) }

// Fold returns the spelling that all spellings of text share.
func Fold(text string) string { return strings.Map(foldRune, text) }

// Append appends Fold(text) to buffer.
func Append(buffer []byte, text string) []byte {
	for _, r := range text {
		buffer = utf8.AppendRune(buffer, foldRune(r))
	}
	return buffer
}

// IsFolded reports whether Fold would leave text as it is.
func IsFolded(text string) bool {
	for _, r := range text {
		if 'A' <= r && r <= 'Z' || r >= utf8.RuneSelf && foldRune(r) != r {
			return false
		}
	}
	return true
}

// CutPrefix is strings.CutPrefix without letter case.
func CutPrefix(text, prefix string) (rest string, found bool) {
	for _, want := range prefix {
		r, size := utf8.DecodeRuneInString(text)
		if size == 0 || foldRune(r) != foldRune(want) {
			return "", false
		}
		text = text[size:]
	}
	return text, true
}
