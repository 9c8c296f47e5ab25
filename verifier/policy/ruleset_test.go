package policy

import (
	"fmt"
	"sync"
	"testing"
)

func batchOf(t testing.TB, rules string) Batch {
	t.Helper()
	batch, err := NewBatch(decode[[]Rule](t, rules))
	must(t, err)
	return batch
}

func TestRuleSet(t *testing.T) {
	set := new(RuleSet)
	table := compile(t, Config{
		Rules:    parseRules(t, `allow /p/admin/* "role":["admin"]`),
		RuleSets: []SetReference{{Name: "projects", Prefix: "/p"}},
	}, set)
	statuses{"GET /p/1": 403}.check(t, table, alice)

	set.Put(batchOf(t, `[
		{"id":"all", "effect":"allow", "methods":["GET"], "subject":["alice"]},
		{"id":"one", "effect":"allow", "path":"/p/1/*", "subject":["bob"]},
		{"id":"not", "effect":"deny", "path":"/p/1/Secret"}]`))
	statuses{"GET /p/1/a": 200, "PUT /p/1/a": 403, "GET /p/1/secret": 403, "GET /q": 403, "GET /p/admin": 403}.check(t, table, alice)
	statuses{"PUT /p/1/a": 200, "GET /p/2": 403}.check(t, table, `"sub":"bob"`)
	statuses{"GET /p/1/a": 401}.check(t, table, anonymous)
	if name := table.Decide(request(t, "GET /p/1", user(t, alice))).Rule.Name(); name != "all" {
		t.Errorf("decided by %q", name)
	}

	set.Put(batchOf(t, `[{"id":"all", "effect":"allow", "methods":["PUT"], "subject":["alice"]}]`))
	statuses{"GET /p/1/a": 403, "PUT /p/1/a": 200, "PUT /p/1/secret": 403}.check(t, table, alice)
	if !set.Remove("not") || set.Remove("not") || len(set.Rules()) != 2 {
		t.Errorf("after removing one: %v", set.Rules())
	}
	statuses{"PUT /p/1/secret": 200}.check(t, table, alice)
	set.Replace(Batch{})
	statuses{"PUT /p/1/a": 403}.check(t, table, alice)
}

func TestBatchNamesItsBadRule(t *testing.T) {
	for rule, want := range map[string]string{
		`{"effect":"allow"}`:                       "rule number 2 needs an id",
		`{"id":"ok","effect":"allow"}`:             `rule "ok": its id is used twice`,
		`{"id":"r","effect":"public"}`:             `rule "r": effect`,
		`{"id":"r","effect":"allow","path":"x"}`:   `rule "r": path`,
		`{"id":"r","effect":"allow","group":[]}`:   `rule "r": group`,
		`{"id":"r","effect":"allow","methods":[]}`: `rule "r": methods`,
	} {
		_, err := NewBatch(decode[[]Rule](t, `[{"id":"ok","effect":"deny"},`+rule+`]`))
		wantError(t, err, want)
	}
	_, err := Config{RuleSets: []SetReference{{Name: "x"}}}.Compile(nil)
	wantError(t, err, "not available")
	wantError(t, SetReference{Name: "a/b"}.Validate(), "rule set name")
}

func TestReadersSeeAChangeWholeOrNotAtAll(t *testing.T) {
	const changes = maxRecent + 10
	set := new(RuleSet)
	table := compile(t, Config{RuleSets: []SetReference{{Name: "s"}}}, set)
	var denied []Request
	for i := range changes {
		denied = append(denied, request(t, fmt.Sprintf("GET /%d/secret", i), user(t, alice)))
	}
	var reader sync.WaitGroup
	defer reader.Wait()
	reader.Go(func() {
		for i := range 100 * changes {
			if table.Decide(denied[i%changes]).Outcome == Allowed {
				t.Error("an allow rule applied before the deny rule of its batch")
				return
			}
		}
	})
	for i := range changes {
		set.Put(batchOf(t, fmt.Sprintf(`[{"id":"a%d","effect":"allow","path":"/%[1]d/*"},{"id":"d%[1]d","effect":"deny","path":"/%[1]d/Secret"}]`, i)))
		statuses{fmt.Sprintf("GET /%d/open", i): 200, "GET /0/open": 200}.check(t, table, alice)
	}
}
