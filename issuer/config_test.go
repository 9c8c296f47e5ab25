package issuer_test

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/caddyauth/caddy-oauth/issuer"
	"github.com/caddyauth/caddy-oauth/issuer/config"
	"github.com/caddyauth/caddy-oauth/issuer/internal/issuertest"
)

func TestMistakesInTheConfig(t *testing.T) {
	field := func(claim string) func(*config.Issuer) {
		return func(c *config.Issuer) { c.Signup = &config.Signup{Fields: []config.Field{{Claim: claim, Label: "L"}}} }
	}
	login := func(path, client string) func(*config.Issuer) {
		return func(c *config.Issuer) { c.PasswordLogins = []config.PasswordLogin{{Path: path, Client: client}} }
	}
	for want, change := range map[string]func(*config.Issuer){
		"plain HTTP":                         func(c *config.Issuer) { c.URL = "http://auth.example.com" },
		"no query or fragment":               func(c *config.Issuer) { c.URL += "?x" },
		"sign: unknown algorithm":            func(c *config.Issuer) { c.Signing.Algorithm = "none" },
		"32 bytes or more":                   func(c *config.Issuer) { c.Signing = config.Signing{Algorithm: "HS256", Secret: "short"} },
		"sign: open":                         func(c *config.Issuer) { c.Signing.KeyFile = "missing.pem" },
		"access_ttl: must lie":               func(c *config.Issuer) { c.AccessTTL = 600 },
		"role staff: is declared twice":      func(c *config.Issuer) { c.Roles[1].Name = "staff" },
		"is not a scope":                     func(c *config.Issuer) { c.Roles[0].Scopes = []string{"a b"} },
		"user ALICE: is declared twice":      func(c *config.Issuer) { c.Users[1].Username = "ALICE" },
		"the id of another user":             func(c *config.Issuer) { c.Users[1].ID = "alice" },
		"require_mfa: the role":              func(c *config.Issuer) { c.RequireMFA = &config.RequireMFA{Roles: []string{"x"}} },
		"needs a password_hash":              func(c *config.Issuer) { c.Users[1].Password = "" },
		"user bob: password_hash:":           func(c *config.Issuer) { c.Users[1].Password, c.Users[1].PasswordHash = "", "hunter2" },
		"the email is not an address":        func(c *config.Issuer) { c.Users[1].Email = "bob" },
		"also a user's subject":              func(c *config.Issuer) { c.Clients[service].ID = "alice" },
		"client_credentials needs a secret":  func(c *config.Issuer) { c.Clients[service].Secret = "" },
		"introspect needs a secret":          func(c *config.Issuer) { c.Clients[spa].Introspect = true },
		"kept for oauth_login":               func(c *config.Issuer) { c.Clients[spa].ID = "site:x" },
		"unknown grant":                      func(c *config.Issuer) { c.Clients[spa].Grants = []config.Grant{"implicit"} },
		"unknown format":                     func(c *config.Issuer) { c.Clients[spa].Format = "paseto" },
		"needs redirect_uris":                func(c *config.Issuer) { c.Clients[app].RedirectURIs = nil },
		"matched exactly":                    func(c *config.Issuer) { c.Clients[spa].RedirectURIs = []string{"https://example.com/*"} },
		"is not a redirect URI":              func(c *config.Issuer) { c.Clients[spa].RedirectURIs = []string{"javascript://x/%0aalert(1)"} },
		`"role" is a claim that people`:      field("role"),
		`"sub" is a claim that people`:       field("sub"),
		`"password" is asked for already`:    field("password"),
		"needs the line: grants password":    login("/login", "service"),
		`the client "ghost" is not declared`: login("/login", "ghost"),
		"is served already":                  login("/oauth/token", "app"),
		"logo: open":                         func(c *config.Issuer) { c.Logo = "missing.png" },
	} {
		settings := issuertest.Config()
		settings.URL = "https://auth.example.com"
		change(&settings)
		if _, err := issuer.New(settings, issuer.Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestLookComesFromFiles(t *testing.T) {
	file := filepath.Join(t.TempDir(), "theme.css")
	if err := os.WriteFile(file, []byte("\uFEFFh1 { color: teal }"), 0o600); err != nil {
		t.Fatal(err)
	}
	n := start(t, func(c *config.Issuer) { c.Name, c.Stylesheet = "Acme & Co", file })
	link := n.Issuer().Look().Stylesheet
	n.NewBrowser().Authorize().Want(200, "Acme &amp; Co", link)
	if sheet := n.NewBrowser().Open(link); sheet.Body != "h1 { color: teal }" || !strings.HasPrefix(sheet.Header.Get("Content-Type"), "text/css") {
		t.Errorf("got %v %q", sheet.Header, sheet.Body)
	}
}

func TestCookieIsGuarded(t *testing.T) {
	n := start(t)
	n.Reload(func(c *config.Issuer) { c.URL = "https://auth.example.com" })
	reply := n.Do("POST", "/oauth/account", issuertest.Form("username", "alice", "password", issuertest.Password).Encode()).Want(200)
	cookie, err := http.ParseSetCookie(reply.Header.Get("Set-Cookie"))
	if err != nil || !strings.HasPrefix(cookie.Name, "__Host-") || !cookie.Secure || !cookie.HttpOnly || cookie.SameSite != http.SameSiteLaxMode {
		t.Fatalf("got %v, %v", cookie, err)
	}
	n.Grant("app", "refresh_token", "refresh_token", cookie.Value).Want(400, "invalid_grant")
	n.Do("GET", "/oauth/account", "", "Cookie", cookie.Name+"="+n.Login("alice").Text("refresh_token")).Want(200, "<h1>Sign in")

	r := &http.Request{Header: http.Header{"Cookie": {"theme=dark; " + cookie.Name + "=" + cookie.Value}}}
	if n.Issuer().RemoveCookies(r); r.Header.Get("Cookie") != "theme=dark" {
		t.Errorf("an upstream would get %q", r.Header.Get("Cookie"))
	}
}

func TestRoleNeedsNoLineOfItsOwn(t *testing.T) {
	n := start(t, func(c *config.Issuer) {
		c.Users[1].Roles, c.Signup = []string{"auditor"}, &config.Signup{Roles: []string{"guest"}}
	})
	wantClaims(t, claimsOf(t, n.Login("bob").Access()), "roles", "auditor", "scope", "")
	if warnings := n.Logs.FilterMessageSnippet("no role line").Len(); warnings != 2 {
		t.Errorf("got %d warnings, want one for each role:\n%s", warnings, n.LogText())
	}
	n.Reload(func(c *config.Issuer) { c.RequireMFA = &config.RequireMFA{Roles: []string{"auditor"}} })
	n.Login("bob").Want(400, "mfa_setup_required")
}
