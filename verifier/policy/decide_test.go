package policy

import (
	"io"
	"net/url"
	"slices"
	"strings"
	"testing"
)

func TestMostSpecificPathDecides(t *testing.T) {
	table := tableOf(t, `
		allow /*
		allow /admin/* "role":["admin"]
		public GET /admin/logo.png
		allow GET /orders/{id}
		allow GET /orders/{id}.csv "role":["admin"]
		allow GET /orders/export "role":["admin"]
		allow /{tenant}/export
		allow /notes/
		allow DELETE /notes "role":["admin"]
		public /status "from":["192.168.0.0/16"]`)
	statuses{
		"GET /": 200, "GET /administrator": 200, "GET /admin": 403, "GET /admin/": 403, "GET /admin/a/b": 403,
		"HEAD /admin/logo.png": 200, "PUT /admin/logo.png": 403,
		"GET /orders/7": 200, "HEAD /orders/7/": 200, "POST /orders/7": 403, "POST /orders/7/items": 200,
		"GET /orders/7.csv": 403, "GET /orders/7.CSV": 403, "GET /orders/.csv": 200, "GET /orders/export": 403, "GET /shop/export": 200,
		"POST /notes": 200, "DELETE /notes": 403, "delete /notes": 403, "GET /status": 200,
	}.check(t, table, alice)
	statuses{"PUT /admin/logo.png": 200, "DELETE /notes": 200, "POST /orders/7": 403}.check(t, table, admin)
	statuses{"GET /admin/logo.png": 200, "PUT /admin/logo.png": 401, "GET /status": 401}.check(t, table, anonymous)
}

func TestDenyAlwaysWins(t *testing.T) {
	table := tableOf(t, `
		public /docs/*
		allow /admin/users
		deny /admin/* "client":["partner"]
		deny /docs/* "client":["partner"]
		deny GET /docs/draft
		deny /docs/team "when":"!('admin' in roles)"`)
	statuses{"GET /admin/users": 403, "GET /docs/a": 403}.check(t, table, `"client_id":"partner"`)
	statuses{"GET /admin/users": 200, "GET /docs/team": 403, "GET /other": 403}.check(t, table, alice)
	statuses{"GET /docs/a": 200, "HEAD /docs/draft": 403, "PUT /docs/draft": 200, "GET /docs/team": 401}.check(t, table, anonymous)
}

func TestWithoutAllowAnyTokenPasses(t *testing.T) {
	table := tableOf(t, "public GET /healthz\ndeny /secret")
	statuses{"GET /a": 200, "POST /healthz": 200, "GET /secret": 403}.check(t, table, alice)
	statuses{"GET /a": 401, "GET /healthz": 200}.check(t, table, anonymous)
	// The path decides nothing here, so its spelling is the upstream's affair.
	statuses{"GET /a%2Fb/../c": 200}.check(t, compile(t, Config{}, nil), alice)
}

func TestPathReadings(t *testing.T) {
	const rules = `
		allow /*
		allow /admin/* "role":["admin"]
		public /admin/pub/*
		deny /Secret
		allow /users/{id} "subject":["{id}"]`
	statuses{
		"GET /a/../admin": 400, "GET /a/%2e%2E/admin": 400, "GET /a/..;x/admin": 400, "GET /./admin": 400, "GET /a/.": 400,
		"GET /a/%252e%252e/admin": 400, `GET /a\b`: 400, "GET /a%5cb": 400, "GET /a%2fb": 400, `GET /"a%2Fb`: 400,
		"GET /admin%00": 400, "GET /%c0%ae%c0%ae/admin": 400,
		"GET //admin": 403, "GET /admin;v=1/x": 403, "GET /;/admin": 403, "GET /ADMIN": 403, "GET /%61dmin": 403,
		"GET /secret": 403, "GET /%C5%BFecret": 403, "GET //admin/PUB/x": 403, "GET /USERS/bob": 403, "GET /users/ALICE": 403,
		"GET /USERS/alice": 200, "GET /a//b;c/..d/.well-known": 200, "GET /100%25": 200,
	}.check(t, tableOf(t, rules), alice)

	keeping := compile(t, Config{Rules: parseRules(t, rules), EncodedSlashes: KeepSlashes}, nil)
	statuses{"GET /users/a%2Fb": 200, "GET /users/a%2Fc": 403, "GET /users/a%2F..%2Fb": 400}.check(t, keeping, `"sub":"a/b"`)
}

func TestRewrittenPath(t *testing.T) {
	table := tableOf(t, `
		allow /* "role":["admin"]
		public /pages/*
		public /lan.html "from":["192.168.0.0/16"]
		allow /pages/private.html "role":["admin"]
		deny /pages/old.html`)
	for rewritten, want := range map[string]int{
		"/index.html": 200, "/pages/a.html": 200, "/pages/private.html": 403, "/pages/old.html": 403, "/lan.html": 403, "/a/../b": 400,
	} {
		r := request(t, "GET "+rewritten, user(t, alice))
		r.Sent = &url.URL{Path: "/pages/a"}
		if got := table.Decide(r).Status(); got != want {
			t.Errorf("rewritten to %s: got %d, want %d", rewritten, got, want)
		}
	}
	if len(tableOf(t, "deny /a/index.html").Warnings()) != 1 || len(table.Warnings()) != 0 {
		t.Error("only a pattern that ends in index.html should get a warning")
	}
}

func TestScopesComeFromOneToken(t *testing.T) {
	table := compile(t, Config{Scope: []string{"api"}, Rules: parseRules(t, `
		public /open
		allow /a "scope":["x","y"]
		allow /b "caller":["billing"]
		deny /a "scope":["banned"]`)}, nil)
	for _, c := range []struct {
		path, user, caller string
		want               Outcome
	}{
		{"/a", "api x y", "", Allowed}, {"/a", "", "api x y", Allowed}, {"/a", "api x y", "other", Allowed},
		{"/a", "api x", "api y", InsufficientScope}, {"/a", "api", "x y", InsufficientScope},
		{"/a", "api x y banned", "api x y", Forbidden}, {"/a", "api x y", "banned", Forbidden},
		{"/b", "api", "other", Allowed}, {"/b", "api", "", Forbidden}, {"/open", "", "", Allowed},
	} {
		r := request(t, "GET "+c.path, user(t, `"scope":"`+c.user+`"`))
		if c.caller != "" {
			r.Caller = user(t, `"client_id":"billing","scope":"`+c.caller+`"`)
		}
		d := table.Decide(r)
		if d.Outcome != c.want || d.Outcome == InsufficientScope && !slices.Equal(d.Scopes, []string{"api", "x", "y"}) {
			t.Errorf("%+v: got %v, wanting %q", c, d.Outcome, d.Scopes)
		}
	}
	statuses{"GET /": 403}.check(t, compile(t, Config{Scope: []string{"api"}}, nil), alice)
}

func TestBodyIsReadOnlyWhenNeededAndPutBack(t *testing.T) {
	table := tableOf(t, `
		allow POST /transfer "role":["teller"],"when":"body.amount < 10000"
		allow POST /transfer "role":["admin"]`)
	const teller, asJSON = `"roles":["teller"]`, "application/json"
	for _, c := range []struct {
		claims, kind, body string
		status             int
		read               bool
	}{
		{teller, asJSON, `{ "amount": 9999.5 }`, 200, true},
		{teller, "application/vnd.bank+json; charset=UTF-8", "\ufeff" + `{"\u0061mount":1}`, 200, true},
		{teller, asJSON, `{"amount":10000}`, 403, true},
		{teller, asJSON, `{"amount":1e999}`, 403, true},
		{teller, asJSON, `{"amount":"1"}`, 403, true},
		{teller, asJSON, `{}`, 403, true},
		{teller, asJSON, ``, 403, true},
		{teller, asJSON, `{"amount":1,"amount":99999}`, 400, true},
		{teller, asJSON, `{"amount":1,"Amount":99999}`, 400, true},
		{teller, asJSON, `{"amount":1,"x":[{"k":1,"\u212a":2}]}`, 400, true},
		{teller, asJSON, `{"amount":1}{"amount":99999}`, 400, true},
		{teller, asJSON, `{"amount":1,"x":` + strings.Repeat("[", 128) + strings.Repeat("]", 128) + `}`, 400, true},
		{teller, "application/x-www-form-urlencoded", `{"amount":1,"x":"&amount=99999&"}`, 400, true},
		{teller, asJSON + "; charset=utf-7", `{"amount":1}`, 400, true},
		{teller, asJSON, `{"amount":1}` + strings.Repeat(" ", 1<<20), 413, true},
		{`"roles":["teller","admin"]`, asJSON, `not JSON`, 200, false},
		{alice, asJSON, `{"amount":1}`, 403, false},
		{anonymous, asJSON, `{"amount":1}`, 401, false},
	} {
		r, source := request(t, "POST /transfer", user(t, c.claims)), strings.NewReader(c.body)
		original := io.NopCloser(source)
		r.HTTP.Body = original
		r.HTTP.Header.Set("Content-Type", c.kind)
		d := table.Decide(r)
		if read := r.HTTP.Body != original; d.Status() != c.status || read != c.read {
			t.Errorf("%.50s: got %d (%s), read %v", c.body, d.Status(), d.Reason(), read)
		}
		if passed, _ := io.ReadAll(r.HTTP.Body); string(passed) != c.body {
			t.Errorf("%.50s reaches the upstream as %.50s", c.body, passed)
		}
	}
}

func TestEvaluationErrorRefusesTheRequest(t *testing.T) {
	const regional, admins = `"when":"claims.region == 'eu'"`, `"role":["admin"]`
	set := new(RuleSet)
	set.Put(batchOf(t, `[{"id":"1","effect":"allow","path":"/set/a",`+admins+`}, {"id":"2","effect":"allow",`+regional+`}]`))
	table := compile(t, Config{RuleSets: []SetReference{{Name: "s", Prefix: "/set"}}, Rules: parseRules(t, `
		allow /*
		allow /first `+regional+`
		allow /first `+admins+`
		allow /last `+admins+`
		allow /last `+regional+`
		allow /unreached `+admins+`
		allow /unreached "role":["staff"],`+regional+`
		allow /optional `+admins+`
		allow /optional "when":"claims.?region.orValue('') == 'eu'"
		public /hook "when":"headers['x-event'] == 'push'"`)}, set)
	statuses{
		"GET /first": 403, "GET /last": 403, "GET /set/a": 403, "GET /hook": 403, "GET /unreached": 200, "GET /optional": 200,
	}.check(t, table, admin)
	statuses{"GET /first": 200, "GET /last": 200, "GET /set/a": 200}.check(t, table, admin+`,"region":"us"`)
	wantError(t, table.Decide(request(t, "GET /last", user(t, admin))).Err, "no such key: region")
}

func TestTraceTellsEachCheck(t *testing.T) {
	table := tableOf(t, `
		deny /* "client":["partner"]
		allow GET /a "role":["admin"],"scope":["x"]`)
	var steps []string
	r := request(t, "GET /a", user(t, admin))
	r.Trace = func(s Step) { steps = append(steps, s.String()) }
	d := table.Decide(r)
	want := []string{
		"the path, read as /a",
		"rules:1: deny /* client partner => fails on client partner",
		"rules:2: allow GET /a role admin, scope x => fails on scope x",
	}
	if !slices.Equal(steps, want) || d.Rule.Name() != "rules:2" || d.Failed != "scope x" {
		t.Errorf("got %+v after\n%s", d, strings.Join(steps, "\n"))
	}
}

func TestPatternApplies(t *testing.T) {
	pattern, err := ParsePattern("/private/*")
	must(t, err)
	for target, want := range map[string]bool{
		"/private": true, "/private;v=1/x": true, "//PRIVATE/x": true, "/private%2Fx": true, "/privateer": false, "/": false,
	} {
		for _, rewritten := range []bool{false, true} {
			r := request(t, "GET "+target, nil)
			if rewritten {
				r.Sent = &url.URL{Path: "/elsewhere"}
			}
			if got, err := pattern.Applies(r, KeepSlashes); got != want || err != nil {
				t.Errorf("%s: got %v, %v", target, got, err)
			}
		}
	}
	_, err = pattern.Applies(request(t, "GET /a/../private", nil), "")
	wantError(t, err, "dot segment")
}
