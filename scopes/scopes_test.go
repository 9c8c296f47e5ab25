package scopes

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestCovers(t *testing.T) {
	for _, c := range []struct {
		held, wanted string
		covers       bool
	}{
		{"files:read", "files:read", true},
		{"files:read", "files.list:read", true},
		{"files:write", "files.list.all:read", true},
		{"files:read", "filesystem:read", false},
		{"files:read", "files:write", false},
		{"files.list:write", "files:read", false},
		{"files:read", "Files:read", false},
		{"files:write", "all:read", false},
		{"all:write", "jobs.submit:write", true},
		{"all:read", "jobs:write", false},
		{"all:write", "special.keys:read", false},
		{"special:write", "special.keys:read", true},
		{"all:write", "oauth.admin", false},
		{"files", "files.list", false},
		{"files:admin", "files.list:admin", false},
		{"files:read", "files:read:path!YQ==", true},
		{"files:read:path!YQ==", "files:read", false},
		{"files:read:path!YQ==", "files:read:path!Yg==", false},
		{"files:read:path!YQ==", "files.list:read:job!MQ==,path!YQ==", true},
		{"files:read:path!YQ==,job!MQ==", "files:read:path!YQ==", false},
		{"files:read:cGF0aA==!YQ==", "files:read:path!YQ==", true},
		{"files:read:path!YQ==", "files:read:cGF0aA==!YQ==", true},
		{"files:read:", "files.list:read", false},
		{"files:read:broken", "files.list:read", false},
		{"files:read", "files..list:read", false},
		{"", "", false},
	} {
		if got := NewSet(Hierarchical, c.held).Covers(c.wanted); got != c.covers {
			t.Errorf("%q covers %q: got %v", c.held, c.wanted, got)
		}
		if got := NewSet(Plain, c.held).Covers(c.wanted); got != (c.held == c.wanted && c.held != "") {
			t.Errorf("plain %q covers %q: got %v", c.held, c.wanted, got)
		}
	}
}

func TestSplit(t *testing.T) {
	for list, want := range map[string][]string{
		"":                        nil,
		" a\tb,c, d,,":            {"a", "b", "c", "d"},
		"f:read:a!YQ==,b!Yg== g":  {"f:read:a!YQ==,b!Yg==", "g"},
		"f:read:a!YQ==,g:write,h": {"f:read:a!YQ==", "g:write", "h"},
		"f:read,b!Yg==":           {"f:read", "b!Yg=="},
	} {
		if got := Split(list); !slices.Equal(got, want) {
			t.Errorf("Split(%q) = %q, want %q", list, got, want)
		}
	}
}

func TestSetKeepsOrderAndDropsRepeats(t *testing.T) {
	if got := NewSet(Plain, "b", "", "a", "b").String(); got != "b a" {
		t.Errorf("got %q", got)
	}
	if NewSet(Hierarchical, "all:write").Has("files:read") {
		t.Error("Has went by the hierarchy")
	}
	if Syntax("tree").Validate() == nil || Hierarchical.Validate() != nil || Syntax("").Validate() != nil {
		t.Error("Validate misjudges a syntax")
	}
}

// model is a hierarchical scope, kept apart so that the rules can be stated plainly.
type model struct {
	path     []string
	right    string
	metadata []string
}

var models = rapid.Custom(func(t *rapid.T) model {
	return model{
		rapid.SliceOfN(rapid.SampledFrom([]string{"a", "ab", "all", "special"}), 1, 3).Draw(t, "path"),
		rapid.SampledFrom([]string{"read", "write"}).Draw(t, "right"),
		rapid.SliceOfN(rapid.SampledFrom([]string{"k!YQ==", "k!Yg==", "j!YQ=="}), 0, 2).Draw(t, "metadata"),
	}
})

func (m model) String() string {
	return strings.TrimSuffix(strings.Join(m.path, ".")+":"+m.right+":"+strings.Join(m.metadata, ","), ":")
}

func (m model) covers(wanted model) bool {
	below := len(m.path) <= len(wanted.path) && slices.Equal(m.path, wanted.path[:len(m.path)])
	all := slices.Equal(m.path, []string{"all"}) && wanted.path[0] != "special"
	dropsLimit := slices.ContainsFunc(m.metadata, func(entry string) bool { return !slices.Contains(wanted.metadata, entry) })
	return (m.right == "write" || wanted.right == "read") && (below || all) && !dropsLimit
}

func TestSetCoversWhatOneOfItsScopesDoes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		held := rapid.SliceOfN(models, 0, 4).Draw(t, "held")
		var words []string
		for _, m := range held {
			words = append(words, m.String())
		}
		if got := Split(strings.Join(words, rapid.SampledFrom([]string{" ", ",", ", "}).Draw(t, "separator"))); !slices.Equal(got, words) {
			t.Fatalf("%q split into %q", words, got)
		}
		for _, wanted := range rapid.SliceOfN(models, 20, 20).Draw(t, "wanted") {
			want := slices.ContainsFunc(held, func(m model) bool { return m.covers(wanted) })
			if got := NewSet(Hierarchical, words...).Covers(wanted.String()); got != want {
				t.Fatalf("%q covers %s: got %v", words, wanted, got)
			}
		}
	})
}

// Narrowing a token twice must never give what the first did not cover.
func TestCoveringIsTransitive(t *testing.T) {
	covers := func(a, b model) bool { return NewSet(Hierarchical, a.String()).Covers(b.String()) }
	rapid.Check(t, func(t *rapid.T) {
		all := rapid.SliceOfN(models, 12, 12).Draw(t, "scopes")
		for _, a := range all {
			for _, b := range all {
				for _, c := range all {
					if covers(a, b) && covers(b, c) && !covers(a, c) {
						t.Fatalf("%s > %s > %s", a, b, c)
					}
				}
			}
		}
	})
}

func FuzzScopes(f *testing.F) {
	f.Add("files:read,jobs:write:k!YQ==,j!Yg== openid", "files.list:read")
	f.Add(",a:read:k!,!,,:", "a:write")
	f.Fuzz(func(t *testing.T, list, wanted string) {
		words := Split(list)
		if again := Split(strings.Join(words, " ")); !slices.Equal(again, words) {
			t.Fatalf("%q, joined and split, is %q", words, again)
		}
		set := NewSet(Hierarchical, words...)
		for _, word := range words {
			if !set.Covers(word) {
				t.Fatalf("%q does not cover its own %q", list, word)
			}
		}
		if set.Covers(wanted) && !set.Has(wanted) && !IsHierarchical(wanted) {
			t.Fatalf("%q covers the plain word %q", list, wanted)
		}
	})
}
