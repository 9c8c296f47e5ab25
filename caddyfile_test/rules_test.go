package caddyfile_test

import (
	"bufio"
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	pt "github.com/caddyauth/caddy-oauth/internal/provider/providertest"
	"github.com/caddyauth/caddy-oauth/internal/testenv"
)

func (r reply) wantBody(want string) {
	r.t.Helper()
	if r.want(200); r.body != want {
		r.t.Fatalf("%s: got %s, want %s", r.request, r.body, want)
	}
}

func TestRulesInARunningCaddy(t *testing.T) {
	p := pt.Listen(t)
	s := startGuarded(t, p, `
		allow /files/{file}/{uuid} subject {file}
		public /near from 127.0.0.0/8
		public /far from 192.0.2.0/24
		allow POST /transfer when `+"`body.amount < 10000`"+`
		allow GET /resources {
			query resource-id ~[a-z]+
			host 127.0.0.1
			any_scope metadata audit
			acr level3
			when `+"`'admin' in roles || groups.exists(g, g.matches('^p[0-9]+-admin-group$'))`"+`
			between 2020-01-01 2200-01-01
		}`)
	ada := pt.Object{"sub": "ada", "scope": "audit", "acr": "level4", "groups": []string{"p11-admin-group"}}
	token := bearer(p.Token(ada))

	s.get("http://{{api}}/files/ada/1", token).want(200)
	s.get("http://{{api}}/files/bob/1", token).want(403)
	s.get("http://{{api}}/files/ada/%2e%2e", token).want(400, "dot segment")
	s.get("http://{{api}}/files/ada/a%2Fb", token).want(400, "encoded slash")
	s.get("http://{{api}}/near").want(200)
	s.get("http://{{api}}/far", "X-Forwarded-For: 192.0.2.1").want(401)

	const resource = "http://{{api}}/resources?resource-id=abc"
	s.get(resource, token).want(200)
	s.get(resource+"&resource-id=1", token).want(403)
	for _, change := range []pt.Object{{"scope": "other"}, {"acr": "level2"}, {"groups": []string{"p11-data-group"}}} {
		s.get(resource, bearer(p.Token(pt.With(ada, change)))).want(403)
	}

	body := `{ "amount": 9999, "note": "` + strings.Repeat("é", 100_000) + `" }`
	if s.send("POST", "http://{{api}}/transfer", body, token, jsonBody).echo().Body != body {
		t.Error("the body changed on its way")
	}
	s.send("POST", "http://{{api}}/transfer", `{"amount":1e4}`, token, jsonBody).want(403)
	s.send("POST", "http://{{api}}/transfer", strings.Repeat(" ", 1<<20+1), token, jsonBody).want(413)
	s.awaitLog(s.position("allow POST /transfer"))
}

func TestRulesSeeSentAndRewrittenPaths(t *testing.T) {
	p := pt.Listen(t)
	s := besideProvider(t, p)
	for _, name := range []string{"index", "about", "plans"} {
		s.write("site/"+name+".html", name)
	}
	s.start(`http://{{api}} {
		root site
		try_files {path} {path}.html /index.html
		oauth_verify http://{{idp}} {
			audience api
			public /*
			allow /plans.html role staff
			allow /account/* role staff
		}
		file_server
	}`)
	s.get("http://{{api}}/about").wantBody("about")
	s.get("http://{{api}}/anything").wantBody("index")
	for _, path := range []string{"/plans", "/plans.html", "//plans.html", "/plans.html/", "/account/x"} {
		s.get("http://{{api}}" + path).want(401)
	}
	s.get("http://{{api}}/plans", bearer(p.Token(pt.Object{"roles": "staff"}))).wantBody("plans")
}

func TestRuleMistakesNameTheirLine(t *testing.T) {
	for lines, want := range map[string]string{
		"allow /a rol admin":                      `did you mean "role"`,
		"allow /a role":                           "lacks an argument",
		"allow /a role admin group staff":         "looks like a second",
		"allow admin/* role admin":                "must start with a slash",
		"allow /a /b":                             "one path",
		"allow @admins":                           "no condition",
		"deny DELET /a":                           "no HTTP method",
		"allow /a when body.amount < 1":           "needs quotes",
		"allow /a subject {id}":                   "no parameter",
		"allow /a scope ,":                        "at least one value",
		"public /a role admin":                    "needs a token",
		"rules a/b":                               "rule set name",
		"encoded_slashes yes":                     "keep",
		"allow /a {\nrole a\nbetween 1/2/30 x\n}": "Caddyfile:6",
	} {
		_, err := adapt(":80 {\noauth_verify https://id.example {\naudience api\n" + lines + "\n}\n}\n")
		wantError(t, err, want, "Caddyfile:")
		if !strings.Contains(lines, "\n") {
			wantError(t, err, "Caddyfile:4")
		}
	}
	s := newCaddy(t)
	err := s.validate(guardedSite("openapi missing.yaml"))
	wantError(t, err, "missing.yaml", s.position("openapi"))
}

func TestRefusalOfALargeBodyReachesItsSender(t *testing.T) {
	p := pt.Listen(t)
	s := besideProvider(t, p).start(`http://{{api}} {
		oauth_verify http://{{idp}} {
			audience api
			public /filter
			public /rule when body.ok
		}
		oauth_filter {
			request discount
			max_body 1KiB
		}
	}`)
	// The client writes before it reads. It sends more than sockets buffer, or else stalls.
	const announced = 8 << 20
	for _, path := range []string{"/rule", "/filter"} {
		for _, sent := range []int{announced, 0} {
			connection, err := net.Dial("tcp", s.expand("{{api}}"))
			must(t, err)
			must(t, connection.SetDeadline(time.Now().Add(testenv.Patience)))
			_, err = fmt.Fprintf(connection, "POST %s HTTP/1.1\r\nHost: %s\r\nConnection: close\r\nContent-Length: %d\r\n\r\n%s",
				path, s.expand("{{api}}"), announced, strings.Repeat(" ", sent))
			must(t, err)
			status, err := bufio.NewReader(connection).ReadString('\n')
			if must(t, errors.Join(err, connection.Close())); !strings.Contains(status, " 413 ") {
				t.Errorf("%s after %d bytes: %s", path, sent, status)
			}
		}
	}
}
