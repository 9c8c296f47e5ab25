package caddyfile_test

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/caddyauth/caddy-oauth/internal/testenv"
)

const dialectIssuer = `
	http://{{auth}} {
		oauth_issuer http://{{auth}} {
			skycave
			ucloud cloud.sdu.dk {
				extend _files files:write
			}
			user alice {
				password alice-password
				claim region AARHUS
			}
			user root {
				password root-password
				roles ADMIN
			}
			user _files {
				roles SERVICE
			}
			client skycave_daemon {
				secret daemon-secret
			}
			client skycave_service {
				secret service-secret
				introspect
			}
			client app {
				grants password
			}
		}
	}
`

// guarded is a site in front of the echo, on which options guard an issuer.
func guarded(site, issuer, options string) string {
	return fmt.Sprintf("http://{{%s}} {\noauth_verify %s {\n%s\n}\nreverse_proxy {{echo}}\n}\n", site, issuer, options)
}

func startDialectIssuer(t *testing.T, sites string) *server {
	s := newCaddy(t)
	s.addrs["echo"] = startEcho(t)
	return s.start(dialectIssuer + sites)
}

// startRemote runs sites in another Caddy, which s can then reach by their names.
func (s *server) startRemote(sites string) {
	s.t.Helper()
	newCaddy(s.t).start(s.expand(sites))
}

func (s *server) playerLogin(name, password string) reply {
	s.t.Helper()
	return s.send("POST", "http://{{auth}}/api/v3/authorize", fmt.Sprintf(`{"loginName":%q,"password":%q}`, name, password), jsonBody, basic("skycave_daemon", "daemon-secret"))
}

func (s *server) cloudLogin(name, password string) reply {
	s.t.Helper()
	return s.post("http://{{auth}}/auth/login", url.Values{"username": {name}, "password": {password}}.Encode(), "Accept: application/json")
}

func (s *server) standardLogin() reply {
	s.t.Helper()
	return s.post("http://{{auth}}/oauth/token", "grant_type=password&client_id=app&username=alice&password=alice-password&scope=openid").want(200)
}

func (s *server) awaitRefusal(site, token string) {
	s.t.Helper()
	testenv.Eventually(s.t, site+" to refuse the token", func() bool { return s.get(s.url(site), bearer(token)).status == 401 })
}

func TestSkyCaveVerifier(t *testing.T) {
	const dialect, client = "dialect skycave\nallow /* claim region AARHUS\nclaim_header X-Player playerID\n", "client skycave_service service-secret\n"
	s := startDialectIssuer(t, guarded("local", "http://{{auth}}", dialect)+guarded("standard", "http://{{auth}}", "")+
		guarded("local-cached", "http://{{auth}}", dialect+"introspect_cache 1h"))
	s.startRemote(guarded("remote", "http://{{auth}}", dialect+client) +
		guarded("remote-cached", "cavereg", "dialect skycave http://{{auth}}/\nintrospect_cache 1h\n"+client) +
		guarded("misconfigured", "http://{{auth}}", dialect+"client skycave_service wrong"))
	token := s.playerLogin("alice", "alice-password").want(200).field("accessToken")
	roots, standard := s.playerLogin("root", "root-password").want(200).field("accessToken"), s.standardLogin().field("access_token")

	for _, site := range []string{"local", "remote"} {
		post := func(body string, headers ...string) reply { return s.send("POST", s.url(site), body, headers...) }
		object := func(id string) string { return `{ "payload": "Jørg 1.0", "objectId": "` + id + `" }` }
		if seen := post(object("alice##"+token), jsonBody).echo(); seen.Body != object("alice##"+token) || seen.Header.Get("X-Player") != "alice" {
			t.Errorf("%s: the upstream saw %+v", site, seen)
		}
		if upload := strings.Repeat("x", 2<<20); post(upload, bearer(token)).echo().Body != upload {
			t.Errorf("%s: an upload was changed", site)
		}
		post(object("alice##"+token), bearer(token)).want(200)
		post(object("cave"), bearer(token)).want(200)
		post(object("root##" + roots)).want(403)

		post(object("root##"+token)).want(401, "not that of the player")
		post(object("root##"+token), bearer(token), "Content-Type: text/plain").want(401, "not that of the player")
		post(`{"OBJECTID":"root##`+token+`"}`, bearer(token)).want(401)
		post(object("root##"+roots), bearer(token)).want(400, "more than one token")
		post(`{"objectId":"alice##`+token+`","objectId":"root##x"}`, bearer(token)).want(400)
		post(`{objectId:'root##x'}`, bearer(token)).want(400)
		post(strings.Repeat(" ", 1<<20+1)+object("root##x"), bearer(token)).want(400, "1 MiB")
		for _, body := range []string{"", "{", object("alice##"), object("alice##unknown"), object(token)} {
			post(body, jsonBody).want(401)
		}
		post("", bearer(standard)).want(401)
	}
	s.get(s.url("standard"), bearer(token)).want(401)
	s.get(s.url("misconfigured"), bearer(token)).want(503)

	s.get(s.url("local-cached"), bearer(token)).want(200)
	s.get(s.url("remote-cached"), bearer(token)).want(200)
	next := s.playerLogin("alice", "alice-password").want(200).field("accessToken")
	for _, site := range []string{"local", "local-cached", "remote"} {
		s.get(s.url(site), bearer(token)).want(401)
		s.get(s.url(site), bearer(next)).want(200)
	}
	s.awaitRefusal("remote-cached", token)
	s.stop()
	s.get(s.url("remote"), bearer(next)).want(503)
}

func TestUCloudVerifier(t *testing.T) {
	const rules = "allow /* anyone\nallow /admin role ADMIN\nallow /files/{name} {\nscope files.download:read\nscope_metadata path {name}\n}\n"
	s := startDialectIssuer(t, guarded("local", "http://{{auth}}", "dialect ucloud\n"+rules)+
		guarded("standard", "http://{{auth}}", "audience any\nalso_issuer cloud.sdu.dk"))
	refreshToken := s.serviceRefreshToken()
	s.startRemote(guarded("remote", "cloud.sdu.dk", "dialect ucloud http://{{auth}}\nclient skycave_service service-secret\nrefresh_token "+refreshToken+"\n"+rules) +
		guarded("unclaiming", "http://{{auth}}", "dialect ucloud\nalso_issuer cloud.sdu.dk") +
		guarded("remote-standard", "http://{{auth}}", "audience any\nalso_issuer cloud.sdu.dk"))
	token, standard := s.cloudLogin("alice", "alice-password").want(200).field("accessToken"), s.standardLogin()
	service := s.post("http://{{auth}}/auth/refresh", "", bearer(refreshToken)).want(200).field("accessToken")
	// The value is "a" in base64.
	limited := s.send("POST", "http://{{auth}}/auth/extend", `{"validJWT":"`+token+`","requestedScopes":["files:read:path!YQ=="],"expiresIn":600000}`,
		bearer(service)).want(200).field("accessToken")
	oneTime := func() string {
		return bearer(s.post("http://{{auth}}/auth/request?audience=files.download:read", "", bearer(token)).want(200).field("accessToken"))
	}

	for site, other := range map[string]string{"local": "remote", "remote": "local"} {
		at := s.url(site)
		s.get(at+"/files/b", bearer(token)).want(200)
		s.get(at+"/admin", bearer(token)).want(403)
		s.get(at+"/admin", bearer(s.cloudLogin("root", "root-password").field("accessToken"))).want(200)
		s.get(at+"/files/a", bearer(limited)).want(200)
		s.get(at+"/files/b", bearer(limited)).want(403, "insufficient_scope")
		once := oneTime()
		s.get(at+"/files/b", once).want(200)
		s.get(at+"/files/b", once).want(401, "has been used")
		s.get(s.url(other)+"/files/b", once).want(401, "has been used")
	}
	s.get(s.url("unclaiming"), bearer(token)).want(200)
	s.get(s.url("unclaiming"), oneTime()).want(401, "one-time")
	for _, site := range []string{"local", "remote", "unclaiming"} {
		s.get(s.url(site), bearer(standard.field("access_token"))).want(401)
		s.get(s.url(site), bearer(standard.field("id_token"))).want(401)
	}
	for _, site := range []string{"standard", "remote-standard"} {
		s.get(s.url(site), bearer(standard.field("access_token"))).want(200)
		s.get(s.url(site), bearer(token)).want(401, "not an access token")
	}

	s.serviceRefreshToken()
	s.post("http://{{auth}}/auth/refresh", "", bearer(refreshToken)).want(401)
	s.get(s.url("remote"), oneTime()).want(503)

	s.send("DELETE", "http://{{auth}}/auth/sessions", "", bearer(token)).want(200)
	for _, ended := range []string{token, limited} {
		s.get(s.url("local"), bearer(ended)).want(401, "revoked")
		s.awaitRefusal("remote", ended)
	}
}

func (s *server) serviceRefreshToken() string {
	s.t.Helper()
	output, err := s.cli("oauth", "user", "refresh-token", "_files")
	must(s.t, err)
	return strings.TrimSpace(output)
}

func TestDialectsFollowTheAdmin(t *testing.T) {
	s := startDialectIssuer(t, guarded("cave", "http://{{auth}}", "dialect skycave\nintrospect_cache 1h")+guarded("cloud", "http://{{auth}}", "dialect ucloud"))
	// As UCloud stores it; made with Python's hashlib.
	const password, hash = "rødgrød med fløde", "$pbkdf2-sha512$i=10000$8PHy8/T19vf4+fr7/P3+/w==$SKZmUeyaTWhebu1R+n5faodBb5ezj/tcHsPZmCEc6WQ="
	_, err := s.cli("oauth", "user", "import", s.write("users.csv", "username,password_hash,roles,uid\nada,"+hash+",USER,1815\n"))
	must(t, err)
	s.cloudLogin("ada", password+"!").want(401)
	tokens := map[string]string{
		"cloud": s.cloudLogin("ada", password).want(200).field("accessToken"),
		"cave":  s.playerLogin("ada", password).want(200).field("accessToken"),
	}
	for site, token := range tokens {
		s.get(s.url(site), bearer(token)).want(200)
	}
	_, err = s.cli("oauth", "user", "refresh-token", "ada")
	wantError(t, err, "no service account")

	_, err = s.cli("oauth", "user", "disable", "ada")
	must(t, err)
	for site, token := range tokens {
		s.get(s.url(site), bearer(token)).want(401)
	}
	s.cloudLogin("ada", password).want(401, "disabled")
	s.playerLogin("ada", password).want(401, "disabled")

	output, err := s.cli("oauth", "user", "add", "_jobs", "--role", "SERVICE")
	if err != nil || strings.Contains(output, "password") {
		t.Fatalf("adding a service account: %v %s", err, output)
	}
	output, err = s.cli("oauth", "user", "refresh-token", "_jobs")
	must(t, err)
	s.post("http://{{auth}}/auth/refresh", "", bearer(strings.TrimSpace(output))).want(200, "accessToken")
}

func TestDialectThatCannotWorkStopsTheStart(t *testing.T) {
	for mistake, caddyfile := range map[string]string{
		"does not speak skycave":        strings.Replace(dialectIssuer, "skycave\n", "", 1) + guarded("api", "http://{{auth}}", "dialect skycave"),
		"have the iss cloud.sdu.dk":     dialectIssuer + guarded("api", "other", "dialect ucloud http://{{auth}}"),
		"needs: client skycave_service": guarded("api", "http://{{auth}}", "dialect skycave"),
	} {
		s := newCaddy(t)
		wantError(t, s.tryStart(caddyfile), mistake, s.position("dialect "))
	}
}
