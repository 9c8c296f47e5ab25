package policy

import (
	"encoding/json"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/caddyauth/caddy-oauth/scopes"
	"github.com/caddyauth/caddy-oauth/verifier"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got the error %v, want one with %q", err, part)
	}
}

func decode[T any](t testing.TB, text string) (value T) {
	t.Helper()
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	decoder.DisallowUnknownFields()
	must(t, decoder.Decode(&value))
	return value
}

// user returns a principal with these claims, or nobody for "".
func user(t testing.TB, claims string) *verifier.Principal {
	t.Helper()
	if claims == "" {
		return nil
	}
	return verifier.ClaimMapping{ScopeSyntax: scopes.Hierarchical}.Principal(decode[verifier.Claims](t, "{"+claims+"}"))
}

// parseRules reads lines of "effect [METHODS] /path [conditions as JSON members]".
func parseRules(t testing.TB, lines string) (rules []Rule) {
	t.Helper()
	for i, line := range strings.Split(strings.TrimSpace(lines), "\n") {
		effect, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
		r := Rule{Effect: Effect(effect), Position: Position{"rules", i + 1}}
		if methods, after, _ := strings.Cut(rest, " "); rest[0] != '/' {
			r.Methods, rest = strings.Split(methods, ","), after
		}
		r.Path, rest, _ = strings.Cut(rest, " ")
		r.Conditions = decode[Conditions](t, "{"+rest+"}")
		rules = append(rules, r)
	}
	return rules
}

func compile(t testing.TB, c Config, set *RuleSet) *Table {
	t.Helper()
	table, err := c.Compile(func(string) *RuleSet { return set })
	must(t, err)
	return table
}

func tableOf(t testing.TB, lines string) *Table {
	t.Helper()
	return compile(t, Config{Rules: parseRules(t, lines)}, nil)
}

// request reads "METHOD /target" as a server would.
func request(t testing.TB, line string, who *verifier.Principal) Request {
	t.Helper()
	method, target, _ := strings.Cut(line, " ")
	u, err := url.ParseRequestURI(target)
	must(t, err)
	return Request{
		HTTP: &http.Request{Method: method, URL: u, Host: "API.example.com.:8443", Header: http.Header{"X-Tenant": {"north"}}},
		User: who, ClientIP: "::ffff:10.1.2.3", Now: time.Date(2030, 6, 15, 12, 0, 0, 0, time.UTC),
	}
}

// statuses maps request lines to the status that each must get.
type statuses map[string]int

func (s statuses) check(t *testing.T, table *Table, claims string) {
	t.Helper()
	for line, want := range s {
		if d := table.Decide(request(t, line, user(t, claims))); d.Status() != want {
			t.Errorf("%s as {%s}: got %d (%s), want %d", line, claims, d.Status(), d.Reason(), want)
		}
	}
}

const (
	anonymous = ``
	alice     = `"sub":"alice"`
	admin     = `"sub":"root","roles":["admin"]`
)
