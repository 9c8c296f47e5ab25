package policy

import (
	"strings"
	"testing"
)

func TestConditions(t *testing.T) {
	const ada = `"sub":"ada","iss":"https://id.example","azp":"web","email":"Ada@Example.com","email_verified":"true",
		"roles":["staff","a*"],"groups":["p11-admin-group"],"scope":"files:read:project!cDEx jobs:write",
		"acr":"level10","amr":["pwd",{"method":"totp"}],"org":{"region":"north","level":3,"id":9007199254740993}`
	for _, c := range []struct{ holds, fails string }{
		{`"role":["x","staff"]`, `"role":["Staff","staf"]`},
		{`"role":["=a*"]`, `"role":["=s*"]`},
		{`"group":["*-admin-*"]`, `"group":["p11*11-admin-group"]`},
		{`"group":["{project}-admin-group"]`, `"group":["{name}-admin-group"]`},
		{`"group":["{project}*"]`, `"role":["{name}"]`}, // the parameter is a literal star
		{`"group":["~p\\d{2}-admin-group"]`, `"group":["~p11|admin-group"]`},
		{`"email":["*@EXAMPLE.com"]`, `"email":["*@example"]`},
		{`"subject":["ada"]`, `"subject":["Ada"]`},
		{`"client":["web"]`, `"caller":["*"]`},
		{`"issuer":["https://id.example"]`, `"issuer":["https://id.example/"]`},
		{`"amr":["totp"]`, `"amr":["otp"]`},
		{`"claim":{"org.level":["3"],"org.region":["n*"]}`, `"claim":{"org.missing":["*"]}`},
		{`"acr":"level3"`, `"acr":"level11"`},
		{`"acr":"level10"`, `"acr":"loa3"`},
		{`"scope":["jobs:read","jobs.run:write"]`, `"scope":["jobs:read","files:read"]`},
		{`"any_scope":["x","jobs:read"]`, `"any_scope":["x","y"]`},
		{`"scope":["files.list:read"],"scope_metadata":{"project":"{project}"}`, `"scope":["files:read"],"scope_metadata":{"project":"p12"}`},
		{`"host":["api.example.com"]`, `"host":["example.com"]`},
		{`"host":["*.Example.com"]`, `"host":["*.example.org"]`},
		{`"from":["fd00::/8","10.0.0.0/8"]`, `"from":["10.1.2.4"]`},
		{`"query":{"id":["~[a-z]+"]}`, `"query":{"absent":["*"]}`},
		{`"query":{"tag":["a","b"]}`, `"query":{"tag":["a"]}`},
		{`"between":["2030-06-15","2030-06-15"]`, `"between":["2030-01-01","2030-06-15T13:59:59+02:00"]`},
		{`"between":["2030-06-15T12:00:00Z","2031-01-01"]`, `"between":["2030-06-16","2031-01-01"]`},
		{`"role":["staff"],"and":[{"role":["=a*"]}]`, `"role":["staff"],"and":[{"role":["admin"]}]`},
		{`"when":"claims.org.region == headers['x-tenant'] && claims.org.level > 2.5"`, `"when":"claims.missing != 1"`},
		{`"when":"claims.org.id == 9007199254740993"`, `"when":"claims.org.id == 9007199254740992"`},
		{`"when":"params.project + '-admin-group' in groups && 'staff' in roles && 'jobs:write' in scopes"`, `"when":"claims.sub"`},
		{`"when":"method == 'GET' && host == 'api.example.com' && path == '/p11/*.json' && client_ip != ''"`, `"when":"query.tag == 'a'"`},
		{`"when":"query.id == 'abc' && now.getFullYear() == 2030 && body == null"`, `"when":"'absent' in query"`},
	} {
		const line = "GET /p11/*.json?id=abc&tag=a&tag=b"
		t.Run(c.holds, func(t *testing.T) {
			statuses{line: 200}.check(t, tableOf(t, "allow /{project}/{name}.json "+c.holds), ada)
			statuses{line: 403}.check(t, tableOf(t, "deny /{project}/{name}.json "+c.holds), ada)
			statuses{line: 403}.check(t, tableOf(t, "allow /{project}/{name}.json "+c.fails), ada)
		})
	}
}

func TestDenyFailsClosed(t *testing.T) {
	statuses{"GET /?a=1&a=2": 403, "GET /?a=1": 200, "GET /?x=1;a=2": 400}.check(t, tableOf(t, `deny /* "query":{"a":["2"]}`), alice)
	statuses{"GET /": 403}.check(t, tableOf(t, `deny /* "when":"claims.missing == 1"`), alice)

	filed := tableOf(t, strings.Repeat(`deny /* "role":["x"]`+"\n", shortList)+`deny /* "group":["contractors"]`)
	statuses{"GET /": 200}.check(t, filed, alice)
	statuses{"GET /": 403}.check(t, filed, `"_claim_names":{"groups":"src1"}`)

	r := request(t, "GET /", user(t, alice))
	r.ClientIP = ""
	if d := tableOf(t, `deny /* "from":["192.0.2.0/24"]`).Decide(r); d.Outcome != Forbidden {
		t.Errorf("an unknown address is %v", d.Outcome)
	}
}

func TestEmailMustBeVerified(t *testing.T) {
	c := Config{Rules: parseRules(t, `allow /* "email":["kim@example.com"]`)}
	statuses{"GET /": 403}.check(t, compile(t, c, nil), `"email":"kim@example.com"`)
	statuses{"GET /": 403}.check(t, compile(t, c, nil), `"email":"kim@example.com","email_verified":false`)
	statuses{"GET /": 403}.check(t, compile(t, c, nil), `"email":"\u212aim@example.com","email_verified":true`)
	c.TrustEmail = true
	statuses{"GET /": 200}.check(t, compile(t, c, nil), `"email":"kim@example.com"`)
}

func TestExpressionsHaveACostLimit(t *testing.T) {
	table := tableOf(t, `allow /* "when":"roles.all(a, roles.all(b, roles.all(c, true)))"`)
	statuses{"GET /": 200}.check(t, table, admin)
	wantError(t, table.Decide(request(t, "GET /", user(t, `"roles":[`+strings.Repeat(`"r",`, 200)+`"r"]`))).Err, "cost limit")
}

func TestConditionAlone(t *testing.T) {
	pattern, err := ParsePattern("/staff/{id}")
	must(t, err)
	own, err := Conditions{Subject: []string{"{id}"}}.Compile(pattern, false)
	must(t, err)
	for path, want := range map[string]bool{"/staff/alice": true, "/staff/bob": false, "/staff": false, "/staff/alice;x": false} {
		if got, err := own.Holds(request(t, "GET "+path, user(t, alice))); got != want || err != nil {
			t.Errorf("%s: got %v, %v", path, got, err)
		}
	}
	notGuest, err := Conditions{When: "!('guest' in roles)"}.Compile(nil, false)
	must(t, err)
	for claims, want := range map[string]bool{alice: true, `"roles":["guest"]`: false, anonymous: false} {
		if got, err := notGuest.Holds(Request{User: user(t, claims)}); got != want || err != nil {
			t.Errorf("{%s}: got %v, %v", claims, got, err)
		}
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for line, want := range map[string]string{
		`permit /a`:                         "effect",
		`deny DELET /a`:                     "no HTTP method",
		`allow /a*`:                         "whole last segment",
		`allow /*/a`:                        "whole last segment",
		`allow /a//b`:                       "doubled slash",
		`allow /a/%2e%2e`:                   "dot segment",
		`allow /a;b`:                        "semicolon",
		`allow /a?b=1`:                      "query",
		`allow /{a`:                         "broken parameter",
		`allow /{a}/{a}`:                    "twice",
		`allow /{env.X}`:                    "placeholders",
		`allow /a "subject":["{id}"]`:       "no parameter",
		`allow /{id} "role":["~{id}"]`:      "cannot hold the parameter",
		`allow /{id} "scope":["{id}"]`:      "cannot hold a parameter",
		`allow /a "role":["~a)|(b"]`:        "regexp",
		`allow /a "role":[]`:                "at least one value",
		`allow /a "scope":[]`:               "at least one value",
		`allow /a "claim":{"a":null}`:       "at least one value",
		`allow /a "scope":["a b"]`:          "one word",
		`allow /a "host":["a:80"]`:          "port",
		`allow /a "from":["10.0.0.0/33"]`:   "no address",
		`allow /a "between":["1/2/30","x"]`: "no date",
		`allow /a "when":"1 +"`:             "Syntax error",
		`allow /a "when":"user.x"`:          "undeclared",
		`allow /a "when":"path"`:            "not true or false",
		`allow /a "when":"params.id == ''"`: "no parameter",
		`public /a "role":["x"]`:            "needs a token",
		`public /a "when":"'a' in roles"`:   "needs a token",

		`allow /a "between":["2031-01-01","2030-01-01"]`:    "before it begins",
		`allow /a "scope":["x"],"scope_metadata":{"a":"b"}`: "hierarchical",
	} {
		_, err := Config{Rules: parseRules(t, line)}.Compile(nil)
		wantError(t, err, want)
		wantError(t, err, "rules:1")
	}
}
