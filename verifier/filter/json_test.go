package filter

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/caddyauth/caddy-oauth/internal/jsonbody"
)

func without(text, paths string) (string, error) {
	root, err := parseFields(strings.Fields(paths), false)
	if err != nil {
		return "", err
	}
	out, err := removeFields([]byte(text), []*field{root}, false)
	return string(out), err
}

func TestRemoveFields(t *testing.T) {
	for _, c := range [][3]string{
		{`a`, `{"a":1}`, `{}`},
		{`a`, `{"a":1,"z":12345678901234567890.10,"a":2,"b":"\u00e9\\","a":3}`, `{"z":12345678901234567890.10,"b":"\u00e9\\"}`},
		{`a`, "{\n  \"a\": {\"x\": [1]},\n  \"b\": 2\n}\n", "{\n  \"b\": 2\n}\n"},
		{`a`, `{"\u0061":1,"A":2,"b":{"a":3}}`, `{"A":2,"b":{"a":3}}`},
		{`a`, `[{"a":1},[{"a":2,"b":3}],"a"]`, `[{},[{"b":3}],"a"]`},
		{`a.b c`, `{"a":[{"b":1,"c":2}],"c":3}`, `{"a":[{"c":2}]}`},
		{`a.*.b`, `{"a":{"x":{"b":1},"b":2}}`, `{"a":{"x":{},"b":2}}`},
		{`a.*.b`, `{"a":[{"b":1,"c":2}]}`, `{"a":[{"c":2}]}`},
		{`a.*`, `{"a":[1,2]}`, `{"a":[]}`},
		{`a\.b \*`, `{"a.b":1,"*":2,"a":{"b":3}}`, `{"a":{"b":3}}`},
		{`a`, "\ufeffnull", `null`},
	} {
		if got, err := without(c[1], c[0]); got != c[2] || err != nil {
			t.Errorf("%s without %s: got %s, %v", c[1], c[0], got, err)
		}
	}
	for _, path := range []string{"", "a..b", "$.a", "a[0]", "a*", "a,b", `a\`} {
		if _, err := without(`{}`, path); err == nil {
			t.Errorf("the path %q is accepted", path)
		}
	}
	for depth, want := range map[int]error{128: nil, 129: jsonbody.ErrTooDeep} {
		if _, err := without(strings.Repeat("[", depth)+strings.Repeat("]", depth), "a"); !errors.Is(err, want) {
			t.Errorf("depth %d: got %v", depth, err)
		}
	}
}

// naiveRemove works on decoded JSON, one path at a time.
func naiveRemove(value any, path []string) any {
	switch value := value.(type) {
	case map[string]any:
		for key := range value {
			if path[0] != key && path[0] != "*" {
				continue
			}
			if len(path) == 1 {
				delete(value, key)
			} else {
				value[key] = naiveRemove(value[key], path[1:])
			}
		}
	case []any:
		if len(path) == 1 && path[0] == "*" {
			return []any{}
		}
		for i := range value {
			if value[i] = naiveRemove(value[i], path); path[0] == "*" {
				value[i] = naiveRemove(value[i], path[1:])
			}
		}
	}
	return value
}

func decode(text string) (value any, err error) {
	decoder := json.NewDecoder(bytes.NewReader(jsonbody.TrimMark([]byte(text))))
	decoder.UseNumber()
	err = decoder.Decode(&value)
	return value, err
}

func agreesWithNaive(fatalf func(string, ...any), text, filtered, paths string) {
	want, _ := decode(text)
	for path := range strings.FieldsSeq(paths) {
		want = naiveRemove(want, strings.Split(path, "."))
	}
	if got, _ := decode(filtered); !json.Valid([]byte(filtered)) || !reflect.DeepEqual(got, want) {
		fatalf("%s without %s: got %s, want %v", text, paths, filtered, want)
	}
}

func drawJSON(t *rapid.T, depth int) string {
	pick := func(choices ...string) string { return rapid.SampledFrom(choices).Draw(t, "choice") }
	brackets := pick("{}", "{}", "[]", "")
	if depth == 0 || brackets == "" {
		return pick(`1e400`, `"a,\"}"`, `null`, `-0.10`)
	}
	entries := make([]string, rapid.IntRange(0, 4).Draw(t, "entries"))
	for i := range entries {
		if brackets == "{}" {
			entries[i] = pick(`"a":`, ` "\u0061" : `, `"b":`, "\n\"c\":")
		}
		entries[i] += drawJSON(t, depth-1) + pick("", " ")
	}
	return brackets[:1] + strings.Join(entries, ",") + pick("", "\n") + brackets[1:]
}

func TestRemovalAgreesWithNaive(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text, paths := drawJSON(t, 4), rapid.StringMatching(`([ab*](\.[ab*]){0,2} ){1,3}`).Draw(t, "paths")
		filtered, err := without(text, paths)
		if err != nil {
			t.Fatal(err)
		}
		agreesWithNaive(t.Fatalf, text, filtered, paths)
		if same, _ := without(text, "absent"); same != text {
			t.Fatalf("with nothing to remove, %s became %s", text, same)
		}
	})
}

func FuzzRemoveFields(f *testing.F) {
	f.Add(`{"a":1, "b":[{"c":"\"","\u0064":2} ] }`, "a b.*.d")
	f.Add(`[[1,2],{"a":{"a":[]}}]`, "*.* a")
	f.Add(`{"a":`, `a\.b`)
	f.Fuzz(func(t *testing.T, text, paths string) {
		if filtered, err := without(text, paths); err == nil && !strings.Contains(paths, `\`) {
			agreesWithNaive(t.Fatalf, text, filtered, paths)
		}
	})
}
