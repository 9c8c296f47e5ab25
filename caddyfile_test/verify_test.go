package caddyfile_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	pt "github.com/caddyauth/caddy-oauth/internal/provider/providertest"
)

// startGuarded puts an echoing upstream behind oauth_verify at {{api}}. It trusts
// the provider, which is {{idp}}, and has these further lines.
func startGuarded(t *testing.T, p *pt.Provider, lines string) *server {
	t.Helper()
	return besideProvider(t, p).start(guardedSite(lines))
}

func besideProvider(t *testing.T, p *pt.Provider) *server {
	s := newCaddy(t)
	s.addrs["idp"], s.addrs["echo"] = strings.TrimPrefix(p.URL, "http://"), startEcho(t)
	return s
}

func guardedSite(lines string) string {
	return `http://{{api}} {
		oauth_verify http://{{idp}} {
			audience api
			` + lines + `
		}
		reverse_proxy {{echo}}
	}
	`
}

func (r reply) wantChallenge(want string) reply {
	r.t.Helper()
	if got := r.header.Get("WWW-Authenticate"); got != want {
		r.t.Errorf("%s: the challenge is %q, want %q", r.request, got, want)
	}
	return r
}

func (e echoed) wantHeader(t *testing.T, name string, want ...string) {
	t.Helper()
	if got := e.Header.Values(name); strings.Join(got, "\n") != strings.Join(want, "\n") {
		t.Errorf("the upstream got %s: %q, want %q", name, got, want)
	}
}

func TestVerifyAnswersAsRFC6750(t *testing.T) {
	t.Parallel()
	p := pt.Listen(t)
	s := startGuarded(t, p, `
		scope base
		public GET /healthz
		allow GET /orders/* scope orders:read
		allow /admin/* role admin`)
	const orders, realm = "http://{{api}}/orders/1", `Bearer realm="restricted"`
	token := p.Token(pt.Object{"scope": "base orders:read", "iat": time.Now().Unix() + 1})

	s.get(orders, bearer(token)).echo().wantHeader(t, "Authorization", "Bearer "+token)
	s.get(orders, "Authorization: bearer "+token).echo()
	if strings.Contains(s.logs(), "oauth_verify") {
		t.Errorf("a request that passed was logged:\n%s", s.logs())
	}
	s.get(orders).want(401, `"error":`).wantChallenge(realm)
	s.get(orders, basic("alice", "pw")).want(401).wantChallenge(realm)
	s.get(orders + "?access_token=" + token).want(401).wantChallenge(realm)
	s.get(orders, bearer(p.Token(pt.Object{"exp": 1}))).want(401, "invalid_token").
		wantChallenge(realm + `, error="invalid_token", error_description="the token has expired"`)
	for _, bad := range []string{"junk", "a b", "ø", token + "x", p.Token(pt.Object{"iss": ""}), p.Token(pt.Object{"aud": "other"})} {
		s.get(orders, bearer(bad)).want(401, "invalid_token")
		s.get("http://{{api}}/healthz", bearer(bad)).echo()
	}
	for _, held := range []string{"base", "orders:read"} {
		refused := s.get(orders, bearer(p.Token(pt.Object{"scope": held}))).want(403, "insufficient_scope")
		wantText(t, refused.header.Get("WWW-Authenticate"), `error="insufficient_scope", scope="`, "base", "orders:read")
	}
	s.get("http://{{api}}/admin", bearer(token)).want(403, "access_denied").wantChallenge("")
	s.get("http://{{api}}/other", bearer(token)).want(403)
	s.get(orders, bearer(token), bearer(token)).want(400, "invalid_request")
	s.get("http://{{api}}/orders/%2e%2e/admin", bearer(token)).want(400)

	s.awaitLog(`but aud is [\"other\"]`)
	s.awaitLog(s.position("allow /admin/*"))
	if strings.Contains(s.logs(), token[strings.LastIndex(token, "."):]) {
		t.Error("a token is in the log")
	}
	for outcome, want := range map[string]float64{"allowed": 8, "needs_token": 3, "invalid_token": 7, "insufficient_scope": 2, "forbidden": 2, "bad_request": 2} {
		if got := s.metric("caddy_oauth_decisions_total", `handler="oauth_verify"`, `outcome="`+outcome+`"`); got != want {
			t.Errorf("%s: counted %v, want %v", outcome, got, want)
		}
	}
	if s.metric("caddy_oauth_cache_lookups_total", `result="hit"`) == 0 || s.metric("caddy_oauth_issuer_calls_total", `kind="discovery"`) != 1 {
		t.Error("cache hits or calls to the issuer are not counted")
	}
	wantNoState(s)
}

func TestVerifyTellsTheUpstreamWhoAsks(t *testing.T) {
	t.Parallel()
	p := pt.Listen(t)
	s := besideProvider(t, p).start(`http://{{api}} {
		log
		log_append rule {http.auth.rule}
		oauth_verify http://{{idp}} {
			audience api
			claim_header x-name name
			claim_header X-Roles realm_access.roles
			public /open
			allow /closed
		}
		reverse_proxy {{echo}} {
			header_up X-Seen "{http.auth.user.id}|{http.auth.user.realm_access.roles}|{http.auth.user.note}|{http.auth.user.absent}"
		}
	}`)
	token := bearer(p.Token(pt.Object{
		"id": "root", "name": "Jørg\r\nX-Admin: 1", "note": "{env.HOME}", "realm_access": pt.Object{"roles": []string{"a,b", "c"}},
	}))
	forged := []string{"X-Name: root", "X_Name: root", "x.roles: root", "Connection: close, x-name , X-Roles"}
	for _, path := range []string{"/open", "/closed"} {
		got := s.get("http://{{api}}"+path, append(forged, token)...).echo()
		got.wantHeader(t, "X-Name", "J%C3%B8rg%0D%0AX-Admin: 1")
		got.wantHeader(t, "X-Roles", "a%2Cb,c")
		got.wantHeader(t, "X-Seen", "alice|a,b,c|{env.HOME}|")
	}
	for _, other := range []string{bearer("junk"), bearer(p.Token(nil)), "X-None: 1"} {
		if got := s.get("http://{{api}}/open", append(forged, other)...).want(200); strings.Contains(got.body, "root") || strings.Contains(got.body, "http.auth") {
			t.Errorf("the upstream got %s", got.body)
		}
	}
	s.awaitLog(`"user_id":"alice"`)
	s.awaitLog(s.position("allow /closed"))
}

func TestVerifyPathAndMatcher(t *testing.T) {
	t.Parallel()
	p := pt.Listen(t)
	block := " http://{{idp}} {\naudience api\nclaim_header X-User sub\n}\n"
	s := besideProvider(t, p).start(`http://{{api}} {
		@writes method POST
		rewrite /alias /private/x
		oauth_verify /private/*` + block + `oauth_verify /files/{file}` + block + `oauth_verify @writes` + block + `
		request_header X-Id id={http.auth.user.id}
		reverse_proxy {{echo}}
	}`)
	for _, path := range []string{"/private", "/private/x", "/private;v=1/x", "//private/x", "/PRIVATE/x", "/%70rivate/x", "/alias", "/files/a"} {
		s.get("http://{{api}}" + path).want(401)
		s.get("http://{{api}}"+path, bearer(p.Token(nil)), "X-User: root").echo().wantHeader(t, "X-User", "alice")
	}
	s.get("http://{{api}}/x/../private/x").want(400)
	s.post("http://{{api}}/privateer", "").want(401)
	outside := s.get("http://{{api}}/privateer", "X-User: root").echo()
	outside.wantHeader(t, "X-User")
	outside.wantHeader(t, "X-Id", "id=")
}

func TestVerifyTokenFrom(t *testing.T) {
	t.Parallel()
	p := pt.Listen(t)
	s := startGuarded(t, p, "token_from header x-token\ntoken_from cookie at\ntoken_from query access_token")
	const api = "http://{{api}}/"
	token := p.Token(nil)
	for _, passed := range []reply{
		s.get(api, "X-Token: "+token), s.get(api, "X-Token: Bearer "+token),
		s.get(api, "Cookie: a=1; at="+token), s.get(api + "?access_token=" + token),
	} {
		wantText(t, passed.want(200).header.Get("Cache-Control"), "private")
	}
	s.get(api, bearer(token)).want(401)
	s.get(api+"?access_token="+token, "X-Token: "+token).want(400)
	s.get(api + "?access_token=a&access_token=" + token).want(400)
	s.get(api, "Cookie: at=a; at="+token).want(400)
}

func TestVerifyPreflights(t *testing.T) {
	t.Parallel()
	p := pt.Listen(t)
	s := startGuarded(t, p, "allow_preflight\nclaim_header X-User sub\nallow GET /* role staff\ndeny when `claims.banned`\ndeny /hidden/*\ndeny /hidden/x when `claims.banned`")
	origin, method := "Origin: https://app.example", "Access-Control-Request-Method: GET"
	s.send(http.MethodOptions, "http://{{api}}/x", "", origin, method, bearer(p.Token(nil)), "X-User: root").echo().wantHeader(t, "X-User")
	s.send(http.MethodOptions, "http://{{api}}/x", "", origin).want(401)
	s.send(http.MethodOptions, "http://{{api}}/x", "", method).want(401)
	s.send(http.MethodOptions, "http://{{api}}/x", "a body", origin, method).want(401)
	s.send(http.MethodOptions, "http://{{api}}/hidden/x", "", origin, method).want(403)
	s.get("http://{{api}}/x", origin, method).want(401)

	must(t, s.reload(guardedSite("")))
	s.send(http.MethodOptions, "http://{{api}}/x", "", origin, method).want(401)
}

func TestVerifyUsesHandleErrorsOnlyWhenAsked(t *testing.T) {
	t.Parallel()
	site := func(name, option string) string {
		return "http://{{" + name + "}} {\noauth_verify http://{{idp}} {\naudience api\n" + option + "\n}\n" +
			"handle_errors {\nrespond \"our page: {err.message}\"\n}\n}\n"
	}
	s := besideProvider(t, pt.Listen(t)).start(site("direct", "") + site("asked", "use_handle_errors"))
	s.get("http://{{direct}}/", bearer("junk")).want(401, `{"error":"invalid_token"`)
	refused := s.get("http://{{asked}}/", bearer("junk")).want(401, "our page: the token is malformed")
	wantText(t, refused.header.Get("WWW-Authenticate"), "invalid_token")
}

func TestVerifyScopeToken(t *testing.T) {
	t.Parallel()
	p := pt.Listen(t)
	s := startGuarded(t, p, `
		scope_token
		claim_header X-User sub
		allow /b scope b.r
		allow /own scope a.r
		allow /both scope a.r b.r
		allow /from-a caller service-a`)
	service := func(id, scope string) string {
		return "X-Scope-Token: Bearer " + p.Token(pt.Object{"sub": id, "client_id": id, "scope": scope})
	}
	user, a := bearer(p.Token(pt.Object{"client_id": "web", "scope": "a.r"})), service("service-a", "b.r")
	for _, path := range []string{"/b", "/own", "/from-a"} {
		s.get("http://{{api}}"+path, user, a).echo().wantHeader(t, "X-User", "alice")
	}
	s.get("http://{{api}}/own", user).echo()
	s.get("http://{{api}}/b", user).want(403, "insufficient_scope")
	s.get("http://{{api}}/both", user, a).want(403, "insufficient_scope")
	s.get("http://{{api}}/from-a", user, service("service-c", "b.r")).want(403)
	s.get("http://{{api}}/b", a).want(401)
	s.get("http://{{api}}/own", user, a, a).want(400)
	s.get("http://{{api}}/own", user, "X-Scope-Token: Bearer junk").want(401, "X-Scope-Token")
	s.get("http://{{api}}/b", user, "X-Scope-Token: Bearer "+p.Token(pt.Object{"client_id": "web", "scope": "b.r"})).want(401, "a user's")

	must(t, s.reload(guardedSite("allow /b scope b.r")))
	s.get("http://{{api}}/b", user, a).want(403)
}

func TestVerifyLogFilterAsDocumented(t *testing.T) {
	t.Parallel()
	guide := readFile(t, "../docs/guard-an-api.md")
	site, _, _ := strings.Cut(guide[strings.LastIndex(guide, "api.example.com {"):], "```")
	p := pt.Listen(t)
	s := besideProvider(t, p).start(strings.NewReplacer(
		"api.example.com", "http://{{api}}", "https://auth.example.com", p.URL, "orders-api", "api", "localhost:9000", "{{echo}}",
	).Replace(site))
	user, service := p.Token(nil), p.Token(pt.Object{"sub": "a", "client_id": "a"})
	s.get("http://{{api}}/other?access_token="+user, "X-Scope-Token: Bearer "+service).want(403)
	s.get("http://{{api}}/orders?access_token="+user, "X-Scope-Token: Bearer "+service).echo()
	s.awaitLog(s.position("allow /orders/*"))
	if logs := s.logs(); strings.Contains(logs, user) || strings.Contains(logs, service) {
		t.Errorf("a token is in the log:\n%s", logs)
	}
}

func TestVerifyTokenSizeLimit(t *testing.T) {
	t.Parallel()
	p := pt.Listen(t)
	s := besideProvider(t, p).start("{\nservers {\nmax_header_size 64KiB\n}\n}\n" + guardedSite(""))
	s.get("http://{{api}}/", bearer(p.Token(pt.Object{"pad": strings.Repeat("x", 23_000)}))).echo()
	s.get("http://{{api}}/", bearer(p.Token(pt.Object{"pad": strings.Repeat("x", 25_000)}))).want(401, "32 KiB")
}
