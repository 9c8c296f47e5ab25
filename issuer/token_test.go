package issuer_test

import (
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/caddyauth/caddy-oauth/internal/duration"
	"github.com/caddyauth/caddy-oauth/issuer/config"
	"github.com/caddyauth/caddy-oauth/issuer/internal/issuertest"
	"github.com/caddyauth/caddy-oauth/scopes"
	"github.com/caddyauth/caddy-oauth/verifier"
)

// The places of the clients and users in issuertest.Config.
const (
	service, app, spa = 0, 1, 2
	alice             = 0
)

// start runs the usual config with some changes.
func start(t *testing.T, changes ...func(*config.Issuer)) *issuertest.Node {
	t.Helper()
	settings := issuertest.Config()
	for _, change := range changes {
		change(&settings)
	}
	return issuertest.Start(t, settings)
}

func claimsOf(t *testing.T, token string) verifier.Claims {
	t.Helper()
	_, claims := issuertest.Decode(t, token)
	return claims
}

// wantClaims takes names and values in turn. Lists are joined by spaces.
func wantClaims(t *testing.T, claims verifier.Claims, pairs ...string) {
	t.Helper()
	for name, want := range issuertest.Form(pairs...) {
		if got := strings.Join(claims.Strings(name), " "); got != want[0] {
			t.Errorf("%s is %q, want %q", name, got, want[0])
		}
	}
}

func TestIndependentClientGetsAndRefreshesTokens(t *testing.T) {
	const awkward = "a+b%c d:é and then some"
	n := start(t, func(c *config.Issuer) { c.Clients[service].Secret = awkward })
	for _, style := range []oauth2.AuthStyle{oauth2.AuthStyleInHeader, oauth2.AuthStyleInParams} {
		client := clientcredentials.Config{ClientID: "service", ClientSecret: awkward, TokenURL: n.URL + "/oauth/token", AuthStyle: style}
		token, err := client.Token(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		header, claims := issuertest.Decode(t, token.AccessToken)
		wantClaims(t, header, "typ", "at+jwt")
		wantClaims(t, claims, "iss", n.URL, "aud", n.URL, "sub", "service", "client_id", "service", "scope", "orders:read orders:write", "sid", "")
		if token.RefreshToken != "" {
			t.Error("a service got a refresh token")
		}
	}
	n.Do("POST", "/oauth/token", "grant_type=client_credentials", "Authorization", issuertest.Basic("service", awkward)).Want(200)

	client := oauth2.Config{ClientID: "app", ClientSecret: issuertest.Secret, Endpoint: oauth2.Endpoint{TokenURL: n.URL + "/oauth/token"}}
	first, err := client.PasswordCredentialsToken(t.Context(), "ALICE", issuertest.Password)
	if err != nil {
		t.Fatal(err)
	}
	second, err := client.TokenSource(t.Context(), &oauth2.Token{RefreshToken: first.RefreshToken}).Token()
	if err != nil || second.RefreshToken == first.RefreshToken {
		t.Fatalf("the refresh token did not rotate: %v", err)
	}
	wantClaims(t, claimsOf(t, second.AccessToken), "sub", "alice", "preferred_username", "alice", "roles", "staff", "groups", "sales",
		"acr", "level1", "amr", "pwd", "scope", "orders:read", "sid", claimsOf(t, first.AccessToken).Text("sid"))
}

func TestBadTokenRequests(t *testing.T) {
	n := start(t)
	basic := []string{"Authorization", issuertest.Basic("service", issuertest.Secret)}
	const grant = "grant_type=client_credentials"
	for name, c := range map[string]struct {
		query, body string
		headers     []string
		status      int
		code        string
	}{
		"no client":           {"", grant, nil, 401, "invalid_client"},
		"wrong secret":        {"", grant + "&client_id=service&client_secret=x", nil, 401, "invalid_client"},
		"no secret":           {"", grant + "&client_id=service", nil, 401, "invalid_client"},
		"unknown client":      {"", grant + "&client_id=%00&client_secret=x", nil, 401, "invalid_client"},
		"public with secret":  {"", grant + "&client_id=spa&client_secret=x", nil, 401, "invalid_client"},
		"public service":      {"", grant + "&client_id=spa", nil, 400, "unauthorized_client"},
		"two ways":            {"", grant + "&client_secret=x", basic, 400, "invalid_request"},
		"two clients":         {"", grant + "&client_id=app", basic, 400, "invalid_request"},
		"secret in the query": {"?client_secret=x", grant, basic, 400, "invalid_request"},
		"no grant":            {"", "scope=a", basic, 400, "invalid_request"},
		"unknown grant":       {"", "grant_type=implicit", basic, 400, "unsupported_grant_type"},
		"another's grant":     {"", "grant_type=password&username=alice&password=x", basic, 400, "unauthorized_client"},
		"repeated":            {"", grant + "&" + grant, basic, 400, "invalid_request"},
		"repeated in JSON":    {"", `{"grant_type":"client_credentials","grant_type":"password"}`, basic, 400, "invalid_request"},
		"broken JSON":         {"", `{"grant_type":`, basic, 400, "invalid_request"},
		"JSON array":          {"", `[]`, basic, 400, "invalid_request"},
		"nested JSON":         {"", `{"grant_type":{}}`, basic, 400, "invalid_request"},
		"broken form":         {"", "grant_type=%zz", basic, 400, "invalid_request"},
		"other media type":    {"", grant, append([]string{"Content-Type", "text/xml"}, basic...), 400, "invalid_request"},
		"too large":           {"", grant + "&x=" + strings.Repeat("a", 64<<10), basic, 413, "invalid_request"},
		"foreign scope":       {"", grant + "&scope=admin", basic, 400, "invalid_scope"},
		"foreign audience":    {"", grant + "&resource=https://other.example.com", basic, 400, "invalid_target"},
	} {
		reply := n.Do("POST", "/oauth/token"+c.query, c.body, c.headers...)
		if reply.Status != c.status || reply.Text("error") != c.code || reply.Header.Get("Cache-Control") != "no-store" {
			t.Errorf("%s: got %d %s", name, reply.Status, reply.Body)
		}
		if c.status == 401 && !strings.HasPrefix(reply.Header.Get("WWW-Authenticate"), "Basic") {
			t.Errorf("%s: no challenge", name)
		}
	}
	if allow := n.Do("GET", "/oauth/token", "").Want(405).Header.Get("Allow"); allow != "POST" {
		t.Errorf("Allow is %q", allow)
	}
	n.Do("POST", "/oauth/token", "\uFEFF"+`{"grant_type":"client_credentials","scope":["orders:read"],"x":null}`, basic...).Want(200, `"scope":"orders:read"`)
	n.Grant("app", "password", "username", "alice", "password", strings.Repeat("a", 1025)).Want(400, "1024 bytes")
	n.Grant("app", "password", "username", "a\x00\xff", "password", "x").Want(400, "invalid_grant")
}

func TestScopesLieWithinClientAndUser(t *testing.T) {
	n := start(t, func(c *config.Issuer) { c.Roles[0].Scopes = []string{"orders:read", "secrets:read"} })
	wantClaims(t, n.Login("alice").Claims, "scope", "orders:read")
	wantClaims(t, n.Login("alice", "scope", "orders:write,orders:read email").Claims, "scope", "orders:read email")
	wantClaims(t, claimsOf(t, n.Login("bob", "scope", "orders:read").Access()), "scope", "")
	n.Login("alice", "scope", "secrets:read").Want(400, "invalid_scope")
	wantClaims(t, n.Grant("service", "client_credentials", "scope", "openid orders:read").Claims, "scope", "orders:read", "id_token", "")
}

func TestHierarchicalScopesNeverReachManagement(t *testing.T) {
	n := start(t, func(c *config.Issuer) {
		c.ScopeSyntax = scopes.Hierarchical
		c.Roles[0].Scopes = []string{"files.list:write", "oauth.admin", "oauth.rules.x:write"}
		c.Clients[app].Scopes = []string{"all:read"}
		c.Clients[service].Scopes = []string{"all:write"}
	})
	wantClaims(t, n.Login("alice").Claims, "scope", "files.list:read")
	wantClaims(t, n.Login("alice", "scope", "files.list.own:read").Claims, "scope", "files.list.own:read")
	n.Login("alice", "scope", "files.list:write").Want(400, "invalid_scope")
	n.Login("alice", "scope", "oauth.admin").Want(400, "invalid_scope")
	n.Grant("service", "client_credentials", "scope", "oauth.rules.x:write").Want(400, "invalid_scope")

	n.Reload(func(c *config.Issuer) { c.Clients[app].Scopes = []string{"oauth.admin"} })
	wantClaims(t, n.Login("alice").Claims, "scope", "oauth.admin")
	wantClaims(t, n.Login("bob").Claims, "scope", "")
}

func TestAudienceCanOnlyNarrow(t *testing.T) {
	n := start(t, func(c *config.Issuer) { c.Clients[app].Audience = []string{"a", "b"} })
	wantClaims(t, claimsOf(t, n.Login("alice").Access()), "aud", "a b")
	narrowed := n.Login("alice", "resource", "b")
	n.Refresh(narrowed, "audience", "a").Want(400, "invalid_target")
	narrowed = n.Refresh(narrowed)
	wantClaims(t, claimsOf(t, narrowed.Access()), "aud", "b")

	n.Reload(func(c *config.Issuer) { c.Clients[app].Audience = []string{"a"} })
	n.Refresh(narrowed).Want(400, "invalid_grant")
}

func TestOwnClaimsNeverReplaceStandardOnes(t *testing.T) {
	n := start(t, func(c *config.Issuer) {
		c.Users[1].Claims = config.Claims{
			"sub": json.RawMessage(`"alice"`), "roles": json.RawMessage(`["boss"]`), "scope": json.RawMessage(`"orders:write"`),
			"projects": json.RawMessage(`{"p11":{"limit":12345678901234567890}}`),
		}
	})
	wantClaims(t, claimsOf(t, n.Login("bob").Access()), "sub", "bob", "roles", "", "scope", "", "projects.p11.limit", "12345678901234567890")
}

func TestNoTokenOutlivesItsClient(t *testing.T) {
	n := start(t)
	ends := n.Clock.Now().Add(time.Hour)
	n.Reload(func(c *config.Issuer) {
		c.Clients[app].Expires, c.Clients[app].AccessTTL = ends, duration.Duration(2*time.Hour)
	})
	tokens := n.Login("alice")
	wantClaims(t, tokens.Claims, "expires_in", "3600")
	n.Clock.Advance(time.Hour)
	n.WantActive(false, tokens.Access())
	n.Refresh(tokens).Want(401, "invalid_client")
}

func TestIntrospection(t *testing.T) {
	for _, format := range []config.Format{config.JWT, config.Opaque} {
		n := start(t, func(c *config.Issuer) { c.Clients[app].Format = format })
		tokens := n.Login("alice", "scope", "openid orders:read")
		if isJWT := strings.Count(tokens.Access(), ".") == 2; isJWT != (format == config.JWT) {
			t.Errorf("a token in the format %s is %q", format, tokens.Access())
		}
		wantClaims(t, n.Introspect(tokens.Access()).Claims, "active", "true", "sub", "alice", "username", "alice", "client_id", "app", "scope", "openid orders:read")
		n.Post("/oauth/introspect", "app", "token", tokens.Access()).Want(200, `"active":true`)
		if reply := n.Post("/oauth/introspect", "service", "token", tokens.Access()); reply.Body != `{"active":false}`+"\n" {
			t.Errorf("another client learned %s", reply.Body)
		}
		n.Do("POST", "/oauth/introspect", "token=x").Want(401)
		n.Do("POST", "/oauth/introspect", "token=x&client_id=spa").Want(401)
		n.Post("/oauth/introspect", "api").Want(400, "token is missing")

		code := n.NewBrowser().Authorize().SignIn("alice").Answer().Get("code")
		n.WantActive(false, tokens.Text("refresh_token"), tokens.Text("id_token"), code, tokens.Access()+"A", "a.b.c", "\x00")
		n.Clock.Advance(10 * time.Minute)
		n.WantActive(false, tokens.Access())
	}
}

func TestIssuersOnOneDatabaseShareNothing(t *testing.T) {
	n := start(t, func(c *config.Issuer) { c.Clients[app].Format, c.Signup = config.Opaque, &config.Signup{} })
	n.SignUp("carol")
	user, own := n.Login("alice"), n.Grant("service", "client_credentials")
	other := n.Peer()
	other.Reload(func(c *config.Issuer) { c.ID = "other" })
	other.WantActive(false, user.Access(), own.Access())
	other.Refresh(user).Want(400, "invalid_grant")
	other.Login("carol").Want(400, "invalid_grant")
	n.WantActive(true, user.Access(), own.Access())
}

func TestPasswordLogin(t *testing.T) {
	n := start(t, func(c *config.Issuer) { c.PasswordLogins = []config.PasswordLogin{{Path: "/login", Client: "app"}} })
	n.Do("POST", "/login", `{"username":"alice","password":"wrong"}`).Want(401, "invalid_grant")
	n.Do("POST", "/login", `{"username":"alice"}`).Want(400, "password is missing")
	n.Do("POST", "/login", "grant_type=client_credentials").Want(400, "username is missing")
	tokens := n.Do("POST", "/login", `{"username":"alice","password":"`+issuertest.Password+`"}`)
	other := n.Do("POST", "/login", "username=alice&password="+url.QueryEscape(issuertest.Password))

	n.Do("DELETE", "/login", "").Want(401)
	n.Do("DELETE", "/login", "", "Authorization", "bearer "+tokens.Access()).Want(http.StatusNoContent)
	n.Refresh(tokens).Want(400, "invalid_grant")
	n.WantActive(false, tokens.Access())
	n.WantActive(true, other.Access())
}

func TestPasswordLoginBelowAPathIsWrittenEitherWay(t *testing.T) {
	for _, path := range []string{"/login", "/auth/login"} {
		n := start(t, func(c *config.Issuer) {
			c.URL, c.PasswordLogins = "/auth", []config.PasswordLogin{{Path: path, Client: "app"}}
		})
		n.Do("POST", "/login", `{"username":"alice","password":"`+issuertest.Password+`"}`).Want(200)
	}
}

func TestDiscoveryBelowAPath(t *testing.T) {
	n := start(t, func(c *config.Issuer) { c.URL = "/realms/main" })
	document := n.Do("GET", "/.well-known/openid-configuration", "", "X-Forwarded-Host", "evil.example.com").Want(200)
	wantClaims(t, document.Claims, "issuer", n.URL, "token_endpoint", n.URL+"/oauth/token", "code_challenge_methods_supported", "S256")
	for _, grantType := range document.Strings("grant_types_supported") {
		if reply := n.Grant("app", grantType); reply.Text("error") == "unsupported_grant_type" {
			t.Errorf("%s is advertised, and does not work", grantType)
		}
	}
	handled := slices.DeleteFunc([]string{
		"/.well-known/oauth-authorization-server/realms/main", "/realms/main/.well-known/oauth-authorization-server",
		"/oauth/token", "/realms/main/oauth/other", "/realms/main/",
	}, func(path string) bool { return !n.Issuer().Handles(path) })
	if len(handled) != 2 || !strings.Contains(handled[1], "well-known") {
		t.Errorf("it handles %q", handled)
	}
}

func TestCORSIsForTheClientsOwnOrigins(t *testing.T) {
	n := start(t)
	for _, c := range [][4]string{
		{"OPTIONS", "/oauth/token", "https://app.example.com", "https://app.example.com"},
		{"GET", "/oauth/userinfo", "https://app.example.com", "https://app.example.com"},
		{"OPTIONS", "/oauth/token", "https://app.example.com.evil.test", ""},
		{"OPTIONS", "/oauth/token", "null", ""},
		{"OPTIONS", "/oauth/introspect", "https://app.example.com", ""},
		{"GET", "/oauth/account", "https://app.example.com", ""},
		{"GET", "/oauth/jwks", "https://other.test", "*"},
	} {
		if got := n.Do(c[0], c[1], "", "Origin", c[2]).Header.Get("Access-Control-Allow-Origin"); got != c[3] {
			t.Errorf("%v: got %q", c, got)
		}
	}
}
