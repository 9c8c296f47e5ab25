package policy

import (
	"fmt"
	"net/url"
	"path"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/caddyauth/caddy-oauth/verifier"
)

func oneOf[T any](t *rapid.T, label string, choices ...T) T {
	return rapid.SampledFrom(choices).Draw(t, label)
}

func drawRules(t *rapid.T, effects ...Effect) []Rule {
	var rules []Rule
	for range rapid.IntRange(0, 8).Draw(t, "paths") {
		pattern := ""
		for i := range rapid.IntRange(0, 3).Draw(t, "depth") {
			pattern += "/" + strings.ReplaceAll(oneOf(t, "segment", "a", "b", "a.x", "{p}", "{p}.x"), "p", fmt.Sprint("p", i))
		}
		pattern += oneOf(t, "end", "/", "/*")
		for range oneOf(t, "rules", 1, 1, 2, 4) {
			r := Rule{ID: fmt.Sprint(len(rules)), Effect: oneOf(t, "effect", effects...), Path: pattern}
			r.Methods = oneOf(t, "methods", nil, nil, []string{"GET"}, []string{"POST", "PUT"})
			if r.Effect != Public {
				r.Group = oneOf(t, "group", nil, []string{"g1"}, []string{"g2", "g3"}, []string{"g4"})
			}
			// After a few like it that hold for nobody, a rule is filed by its group.
			if r.Group != nil && rapid.Bool().Draw(t, "filed") {
				for i := range shortList {
					other := r
					other.ID, other.Group = fmt.Sprint(r.ID, "-", i), []string{"nobody"}
					rules = append(rules, other)
				}
			}
			rules = append(rules, r)
		}
	}
	return rules
}

func drawRequest(t *rapid.T) (method string, segments []string, who *verifier.Principal) {
	if rapid.IntRange(0, 4).Draw(t, "signed in") > 0 {
		who = &verifier.Principal{Groups: rapid.SliceOfN(rapid.SampledFrom([]string{"g1", "g3", "g4"}), 0, 2).Draw(t, "groups")}
	}
	segments = rapid.SliceOfN(rapid.SampledFrom([]string{"a", "b", "c", "a.x", "c.x"}), 0, 4).Draw(t, "path")
	return oneOf(t, "method", "GET", "HEAD", "POST", "DELETE"), segments, who
}

// naiveRank returns "" if the pattern does not match, and otherwise a word that
// sorts first for the most specific.
func naiveRank(pattern string, segments []string) (rank string) {
	parts := strings.FieldsFunc(pattern, func(r rune) bool { return r == '/' })
	for i, part := range parts {
		switch {
		case part == "*":
			return rank + "4"
		case i == len(segments):
			return ""
		case part == segments[i]:
			rank += "1"
		case strings.HasSuffix(part, "}.x") && strings.HasSuffix(segments[i], ".x"):
			rank += "2"
		case strings.HasSuffix(part, "}"):
			rank += "3"
		default:
			return ""
		}
	}
	if len(parts) < len(segments) {
		return ""
	}
	return rank + "0"
}

func where(rules []Rule, keep func(Rule) bool) []Rule {
	return slices.DeleteFunc(slices.Clone(rules), func(r Rule) bool { return !keep(r) })
}

// naiveAllows is the manual's text, tried rule by rule. The set stands for "rules s /a".
func naiveAllows(rules, set []Rule, method string, segments []string, who *verifier.Principal) bool {
	names := func(r Rule) bool {
		return slices.Contains(r.Methods, method) || method == "HEAD" && slices.Contains(r.Methods, "GET")
	}
	holds := func(r Rule) bool {
		if r.Group == nil {
			return r.Effect != Allow || who != nil
		}
		return who != nil && slices.ContainsFunc(r.Group, func(g string) bool { return slices.Contains(who.Groups, g) })
	}
	some := func(rules []Rule, effect Effect) bool {
		return slices.ContainsFunc(rules, func(r Rule) bool {
			return r.Effect == effect && (r.Methods == nil || names(r)) && naiveRank(r.Path, segments) != "" && holds(r)
		})
	}
	if set != nil {
		reference := Rule{Effect: Allow, Path: "/a/*"}
		if !some(set, Allow) || some(set, Deny) {
			reference.Group = []string{"nobody"}
		}
		rules = append(slices.Clone(rules), reference)
	}
	if some(rules, Deny) {
		return false
	}
	byRank := map[string][]Rule{}
	for _, r := range rules {
		if rank := naiveRank(r.Path, segments); rank != "" && r.Effect != Deny {
			byRank[rank] = append(byRank[rank], r)
		}
	}
	isAllow := func(r Rule) bool { return r.Effect == Allow }
	for _, rank := range sortedKeys(byRank) {
		alternatives := where(byRank[rank], names)
		if len(alternatives) == 0 {
			alternatives = where(byRank[rank], func(r Rule) bool { return r.Methods == nil })
		}
		if held := slices.ContainsFunc(alternatives, holds); held || slices.ContainsFunc(byRank[rank], isAllow) {
			return held
		}
	}
	return who != nil && !slices.ContainsFunc(rules, isAllow)
}

func drawTable(t *testing.T, rt *rapid.T) (table *Table, rules, setRules []Rule) {
	c, set := Config{Rules: drawRules(rt, Allow, Allow, Allow, Allow, Allow, Public, Deny)}, new(RuleSet)
	if rapid.Bool().Draw(rt, "with a set") {
		c.RuleSets = []SetReference{{Name: "s", Prefix: "/a"}}
		setRules = append([]Rule{}, drawRules(rt, Allow, Allow, Allow, Allow, Deny)...)
		for some := range slices.Chunk(setRules, 10) {
			batch, err := NewBatch(some)
			must(t, err)
			set.Put(batch)
		}
	}
	return compile(t, c, set), c.Rules, setRules
}

func TestTableAgreesWithNaiveMatcher(t *testing.T) {
	seen := map[bool]int{}
	rapid.Check(t, func(rt *rapid.T) {
		table, rules, set := drawTable(t, rt)
		for range 100 {
			method, segments, who := drawRequest(rt)
			line := method + " /" + strings.Join(segments, "/")
			want := naiveAllows(rules, set, method, segments, who)
			if d := table.Decide(request(t, line, who)); (d.Outcome == Allowed) != want {
				rt.Fatalf("%s as %+v: got %v by %v", line, who, d.Outcome, d.Rule)
			}
			seen[want]++
		}
	})
	if seen[true] < seen[false]/20 || seen[false] < seen[true]/20 {
		t.Errorf("the cases are too one-sided to show much: %v", seen)
	}
}

func TestNoSpellingGetsMoreThanItsPlainForm(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		table, _, _ := drawTable(t, rt)
		for range 100 {
			method, segments, who := drawRequest(rt)
			spelled := ""
			for _, s := range segments {
				spelled += oneOf(rt, "slash", "/", "/", "/", "/", "/", "/", "//", "/;x/", "/./", "/b/../", "/b/%2e%2e;/", "/%2F", `/\`)
				spelled += oneOf(rt, "spelling", s, s, strings.ToUpper(s), fmt.Sprintf("%%%x%s", s[0], s[1:]))
				spelled += oneOf(rt, "parameter", "", "", "", ";", ";v=1.x", "%3Bv")
			}
			spelled += oneOf(rt, "end", "/", "//", "/;")
			plain := "/" + strings.Join(segments, "/")
			if table.Decide(request(t, method+" "+spelled, who)).Outcome == Allowed && table.Decide(request(t, method+" "+plain, who)).Outcome != Allowed {
				rt.Fatalf("%s %s passes, but %s does not", method, spelled, plain)
			}
		}
	})
}

func FuzzPattern(f *testing.F) {
	f.Add("/users/{id}/items/*", "/users/7/items")
	f.Add("/{a}-{b}.JSON", "//x-y-z.json;v=1/")
	f.Add("/caf%C3%A9/a%2Fb", "/CAF%C3%89/a%2fb")
	f.Add("/{", "/%2e%2e/")
	f.Fuzz(func(t *testing.T, text, target string) {
		pattern, err := ParsePattern(text)
		u, unparsed := url.ParseRequestURI(target)
		if err != nil || unparsed != nil {
			return
		}
		r := request(t, "GET /", new(verifier.Principal))
		r.HTTP.URL = u
		deny := Rule{Effect: Deny, Path: text}
		for _, name := range pattern.params { // a parameter is never empty
			deny.When = fmt.Sprintf("params[%+q] != ''", strings.ToValidUTF8(name, "?"))
		}
		d := compile(t, Config{Rules: []Rule{deny}}, nil).Decide(r)
		applies, err := pattern.Applies(r, "")
		if (d.Outcome == Forbidden) != applies || (d.Outcome == BadRequest) != (err != nil) {
			t.Fatalf("the table says %v, the pattern alone %v, %v", d.Outcome, applies, err)
		}
		if r.HTTP.URL = (&url.URL{Path: path.Clean("/" + u.Path)}); d.Outcome == Allowed {
			if applies, _ := pattern.Applies(r, ""); applies {
				t.Fatalf("%s gets around the pattern", target)
			}
		}
	})
}
