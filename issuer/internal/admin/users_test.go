package admin_test

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/caddyauth/caddy-oauth/issuer/config"
	"github.com/caddyauth/caddy-oauth/issuer/internal/issuertest"
	"github.com/caddyauth/caddy-oauth/verifier/policy"
)

// outsideProvider is never contacted.
func outsideProvider() config.Upstream {
	return config.Upstream{Name: "corp", Protocol: config.OIDC, Source: "http://127.0.0.1:1", ClientID: "us", Allow: []policy.Conditions{{Anyone: true}}}
}

func TestUserFromAddingToRemoving(t *testing.T) {
	onEach(t, func(t *testing.T, d *desk) {
		added := d.api("POST /users", `{"username": "Jørg", "email": "j@example.com", "roles": ["staff"], "claims": {"region": "north", "floor": 3}}`).Want(201)
		password := added.Text("password")
		login := func() issuertest.Reply { return d.Grant("app", "password", "username", "JØRG", "password", password) }
		token := login().Access()
		if _, claims := issuertest.Decode(t, token); claims.Text("email_verified") != "true" || claims.Text("region") != "north" || claims.Text("sub") != added.Text("id") {
			t.Fatalf("the token has %v", claims)
		}
		if shown := d.api("GET /users/jørg", "").Want(200).Body + d.api("GET /audit", "").Body + d.LogText(); strings.Contains(shown, password) {
			t.Fatal("the generated password is shown again")
		}

		d.api("PATCH /users/jørg", `{"roles": ["boss"], "claims": {"floor": null}}`).Want(200, `"roles":["boss"]`, `"claims":{"region":"north"}`, "j@example.com")
		d.WantActive(true, token)
		d.api("PATCH /users/"+added.Text("id"), `{"disabled": true}`).Want(200)
		d.WantActive(false, token)
		login().Want(400, "disabled")
		d.api("PATCH /users/jørg", `{"disabled": false}`).Want(200)
		d.WantActive(false, token)

		token = login().Access()
		next := d.api("POST /users/jørg/password", "").Want(200).Text("password")
		d.WantActive(false, token)
		login().Want(400)
		password = next
		token = login().Access()

		d.api("DELETE /users/jørg", "").Want(204)
		d.WantActive(false, token)
		d.api("GET /users/jørg", "").Want(404)
		for _, kind := range []string{"user_added", "user_changed", "user_disabled", "user_enabled", "password_changed", "user_removed"} {
			d.wantColumn("/audit?kind="+kind+"&user="+added.Text("id"), "actor", "ops")
		}
		d.wantColumn("/audit?kind=user_changed", "detail", "roles=[boss], claims")
	})
}

func TestBadUsersAreRefused(t *testing.T) {
	d := start(t)
	d.api("POST /users", `{"username": "carol", "email": "carol@example.com"}`).Want(201)
	for body, want := range map[string]string{
		`{"username": "CAROL"}`:                            "409 user name",
		`{"username": "Alice"}`:                            "409 user name",
		`{"username": "x", "email": "Carol@example.com"}`:  "409 email",
		`{"username": "x", "id": "service"}`:               "409 client",
		`{"username": "x", "id": "alice"}`:                 "409 user",
		`{"username": "x", "roles": ["king"]}`:             "400 staff, boss",
		`{"username": "x", "roles": "staff"}`:              "400 roles must be a list",
		`{"username": "x", "role": ["staff"]}`:             "400 unknown field",
		`{"username": "x", "password": "short"}`:           "400 8 characters",
		`{"username": "x", "password_hash": "plain text"}`: "400 not a password hash",
		`{"username": "x", "email": "nowhere"}`:            "400 email",
		`{"username": "x", "claims": {"sub": "root"}}`:     "400 standard claim",
		`{"username": "x", "username": "y"}`:               "400 the body",
		`{"username": "x\u0000"}`:                          "400 control",
		`{"username": "x"} trailing`:                       "400 the body",
		`[]`:                                               "400 object",
		``:                                                 "400 empty",
		`{"username": "x", "identities": [{"upstream": "other", "subject": "1"}]}`: "400 no upstream",
	} {
		if reply := d.api("POST /users", body); fmt.Sprint(reply.Status) != want[:3] || !strings.Contains(reply.Body, want[4:]) {
			t.Errorf("%s: got %d %s, want %s", body, reply.Status, reply.Body, want)
		}
	}
	d.wantColumn("/users?", "username", "alice bob carol root")
}

func TestWhatTheConfigDeclaresIsReadOnly(t *testing.T) {
	d := start(t)
	token := d.Login("alice").Access()
	for _, request := range []string{
		"PATCH /users/alice", "DELETE /users/alice", "POST /users/alice/password", "PATCH /clients/app", "DELETE /clients/app", "POST /clients/app/secret",
	} {
		d.api(request, "").Want(409, "read_only")
	}
	d.WantActive(true, token)
}

func TestUsersArePagedAndSearched(t *testing.T) {
	onEach(t, func(t *testing.T, d *desk) {
		for _, name := range []string{"Zed", "alan", "al%", "<script>", "=1+1", "a/b"} {
			d.api("POST /users", fmt.Sprintf(`{"username": %q, "email": "mail%x@example.com", "identities": [{"upstream": "corp", "subject": %[1]q}]}`, name, name[:2]+name[len(name)-1:])).Want(201)
			d.api("GET /users/"+url.PathEscape(name), "").Want(200, `"has_password":false`, `"upstream":"corp"`)
		}
		for _, limit := range []string{"1", "2", "9", "1000"} {
			d.wantColumn("/users?limit="+limit, "username", "<script> =1+1 a/b al% alan alice bob root Zed")
			d.wantColumn("/users?q=AL&limit="+limit, "username", "al% alan alice")
			d.wantColumn("/users?q=mail61&limit="+limit, "username", "a/b al% alan")
		}
		d.wantColumn("/users?q=alice@", "username", "alice")
		d.wantColumn("/users?username=zED", "username", "Zed")
		d.wantColumn("/users?username=z", "username", "")
		for _, request := range []string{"GET /users?limit=0", "GET /users?limit=1001", "GET /users?q=%00", "GET /audit?after=%ff", "DELETE /clients/%00"} {
			d.api(request, "").Want(400)
		}
	})
}

func TestIdentityBelongsToOneUser(t *testing.T) {
	d := start(t)
	const link = `{"identities": [{"upstream": "corp", "subject": "42"}]}`
	d.addUser("carol")
	d.addUser("dave")
	d.api("PATCH /users/carol", link).Want(200, `"subject":"42"`)
	d.api("PATCH /users/dave", link).Want(409)
	token := d.Login("carol").Access()
	d.api("PATCH /users/carol", `{"identities": []}`).Want(200, `"identities":[]`)
	d.WantActive(false, token)
	d.api("PATCH /users/dave", link).Want(200)
}

func TestLockoutIsLifted(t *testing.T) {
	d := start(t)
	for range 5 {
		d.Grant("app", "password", "username", "alice", "password", "not the one").Want(400)
	}
	d.Login("alice").Want(429)
	d.api("GET /users/alice", "").Want(200, "locked_until")
	d.api("DELETE /users/alice/lockout", "").Want(204)
	d.Login("alice").Want(200)
	d.wantColumn("/audit?kind=lockout_lifted", "username", "alice")
}

func TestSecondFactorIsReset(t *testing.T) {
	d := start(t)
	d.EnrollTOTP("alice")
	d.Login("alice").Want(400, "otp_required")
	d.api("GET /users/alice", "").Want(200, `"mfa":true`)
	d.api("DELETE /users/alice/mfa", "").Want(204)
	d.wantColumn("/sessions?user=alice", "id", "")
	d.Login("alice").Want(200)
}

func TestSessionsAreListedAndEnded(t *testing.T) {
	onEach(t, func(t *testing.T, d *desk) {
		first, second, bobs := d.Login("alice").Access(), d.Login("alice").Access(), d.Login("bob").Access()
		d.wantColumn("/sessions?limit=1", "client", "app app app")
		d.wantColumn("/sessions?limit=1&user=alice", "username", "alice alice")
		d.wantColumn("/sessions?client=spa", "id", "")
		_, claims := issuertest.Decode(t, first)
		d.api("DELETE /sessions/"+claims.Text("sid"), "").Want(204)
		d.api("DELETE /sessions/"+claims.Text("sid"), "").Want(404)
		d.WantActive(false, first)
		d.WantActive(true, second)
		d.api("DELETE /users/alice/sessions", "").Want(204)
		d.WantActive(false, second)
		d.WantActive(true, bobs)
		d.wantColumn("/audit?limit=1&user=alice", "kind", "session_ended session_ended granted login granted login")
	})
}
