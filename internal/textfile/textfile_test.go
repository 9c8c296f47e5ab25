package textfile

import (
	"strings"
	"testing"
)

func TestSavedFormsReadAlike(t *testing.T) {
	for name, raw := range map[string]string{
		"clean":             "aø\n",
		"BOM and CRLF":      "\xef\xbb\xbfaø\r\n",
		"CR":                "aø\r",
		"UTF-16LE":          "\xff\xfea\x00\xf8\x00\r\x00\n\x00",
		"UTF-16BE":          "\xfe\xff\x00a\x00\xf8\x00\n",
		"UTF-16 without it": "a\x00\xf8\x00\n\x00",
		"UTF-32":            "\xff\xfe\x00\x00a\x00\x00\x00\xf8\x00\x00\x00\n\x00\x00\x00",
	} {
		if got, err := Decode([]byte(raw)); err != nil || string(got) != "aø\n" {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestLegacyCodePageNamesItsLine(t *testing.T) {
	_, err := Decode([]byte("name\nJ\xf8rg\n"))
	if err == nil || !strings.Contains(err.Error(), "line 2") {
		t.Fatalf("got %v, want an error about line 2", err)
	}
}
