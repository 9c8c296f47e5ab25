package caddyfile_test

import (
	"context"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net/http"
	"strings"
	"testing"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
)

const (
	shopSecret   = "the-shop's secret: 100% of it & more+"
	shopPassword = "correct horse battery staple"
)

// shopIssuer is the directive for an issuer with the user alice, and the clients "jwt" and "opaque".
func shopIssuer(url, options string) string {
	for _, format := range []string{"jwt", "opaque"} {
		options += `
			client ` + format + ` {
				secret "` + shopSecret + `"
				format ` + format + `
				grants client_credentials password refresh_token
				scopes orders:read orders:write
			}`
	}
	return `
		oauth_issuer ` + url + ` {
			role staff orders:read
			user alice {
				password "` + shopPassword + `"
				roles staff
			}
			` + options + `
		}
	`
}

func shopSite(options string) string {
	return "http://{{auth}} {" + shopIssuer("http://{{auth}}", options) + "}\n"
}

// shopClient is a client of shopIssuer, made of independent libraries.
type shopClient struct {
	t   *testing.T
	ctx context.Context
	url string
	oauth2.Config
}

func (s *server) shopClient(url, id string) *shopClient {
	s.t.Helper()
	ctx := oidc.ClientContext(s.t.Context(), plainClient)
	provider, err := oidc.NewProvider(ctx, s.expand(url))
	must(s.t, err)
	endpoint := provider.Endpoint()
	endpoint.AuthStyle = oauth2.AuthStyleInHeader
	return &shopClient{s.t, ctx, s.expand(url), oauth2.Config{ClientID: id, ClientSecret: shopSecret, Endpoint: endpoint}}
}

func (c *shopClient) ownToken(scopes ...string) (*oauth2.Token, error) {
	config := clientcredentials.Config{ClientID: c.ClientID, ClientSecret: c.ClientSecret, TokenURL: c.Endpoint.TokenURL, AuthStyle: c.Endpoint.AuthStyle, Scopes: scopes}
	return config.Token(c.ctx)
}

func (c *shopClient) logIn() *oauth2.Token {
	c.t.Helper()
	token, err := c.PasswordCredentialsToken(c.ctx, "alice", shopPassword)
	must(c.t, err)
	return token
}

func (c *shopClient) refresh(token *oauth2.Token) (*oauth2.Token, error) {
	return c.TokenSource(c.ctx, &oauth2.Token{RefreshToken: token.RefreshToken}).Token()
}

// present sends a token to "introspect" or "revoke".
func (c *shopClient) present(endpoint, token string) reply {
	c.t.Helper()
	body := `{"client_id":"` + c.ClientID + `","client_secret":"` + c.ClientSecret + `","token":"` + token + `"}`
	return send(c.t, http.MethodPost, c.url+"/oauth/"+endpoint, body, jsonBody).want(http.StatusOK)
}

func (c *shopClient) wantActive(token string, want bool) {
	c.t.Helper()
	var answer struct{ Active bool }
	if c.present("introspect", token).decode(&answer); answer.Active != want {
		c.t.Fatalf("%s's token: active is %v, want %v", c.ClientID, answer.Active, want)
	}
}

// checkJWT verifies a token against the keys that are published now.
func (c *shopClient) checkJWT(token, algorithm string) (*oidc.IDToken, error) {
	keys := oidc.NewRemoteKeySet(c.ctx, c.url+"/oauth/jwks")
	return oidc.NewVerifier(c.url, keys, &oidc.Config{ClientID: c.url, SupportedSigningAlgs: []string{algorithm}}).Verify(c.ctx, token)
}

func wantOAuthError(t *testing.T, err error, code string) {
	t.Helper()
	if refusal, is := errors.AsType[*oauth2.RetrieveError](err); !is || refusal.ErrorCode != code {
		t.Fatalf("got %v, want %s", err, code)
	}
}

func TestIssuerServesAnIndependentClient(t *testing.T) {
	t.Parallel()
	s := startCaddy(t, shopSite(""))
	client := s.shopClient("http://{{auth}}", "jwt")

	own, err := client.ownToken("orders:write")
	must(t, err)
	if claims, err := client.checkJWT(own.AccessToken, "RS256"); err != nil || claims.Subject != "jwt" || own.RefreshToken != "" || own.Extra("scope") != "orders:write" {
		t.Fatalf("got %+v with %+v: %v", own, claims, err)
	}
	_, err = client.ownToken("payroll")
	wantOAuthError(t, err, "invalid_scope")
	_, err = client.PasswordCredentialsToken(client.ctx, "alice", "not her password")
	wantOAuthError(t, err, "invalid_grant")

	client.Scopes = []string{"orders:read", "orders:write"}
	first := client.logIn()
	second, err := client.refresh(first)
	must(t, err)
	if claims, err := client.checkJWT(second.AccessToken, "RS256"); err != nil || claims.Subject != "alice" || second.Extra("scope") != "orders:read" || second.RefreshToken == first.RefreshToken {
		t.Fatalf("got %+v with %+v: %v", second, claims, err)
	}
	client.wantActive(second.AccessToken, true)
	client.present("revoke", second.RefreshToken)
	client.wantActive(second.AccessToken, false)

	client.ClientSecret = "another secret"
	_, err = client.ownToken()
	wantOAuthError(t, err, "invalid_client")
	wantNotLogged(s, shopSecret, shopPassword, "not her password", "another secret", first.RefreshToken, second.AccessToken)
}

func TestIssuerSignsWithEachAlgorithm(t *testing.T) {
	t.Parallel()
	s := newCaddy(t)
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	der, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	s.write("key.pem", "\ufeff"+strings.ReplaceAll(string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})), "\n", "\r\n"))
	s.write("hmac", shopSecret+"\r\n")

	var directives string
	for _, sign := range []string{"RS256", "PS256", "ES256", "EdDSA key.pem", "HS256 {file.hmac}"} {
		directives += shopIssuer("http://{{auth}}/"+sign[:5], "id "+strings.ToLower(sign[:5])+"\nsign "+sign)
	}
	s.start("http://{{auth}} {" + directives + "}")

	for algorithm, given := range map[string]any{"RS256": nil, "PS256": nil, "ES256": nil, "EdDSA": public, "HS256": []byte(shopSecret)} {
		client := s.shopClient("http://{{auth}}/"+algorithm, "jwt")
		token, err := client.ownToken()
		must(t, err)
		if algorithm != "HS256" {
			_, err = client.checkJWT(token.AccessToken, algorithm)
			must(t, err)
		}
		if given != nil {
			_, err = jwt.Parse(token.AccessToken, func(*jwt.Token) (any, error) { return given, nil }, jwt.WithValidMethods([]string{algorithm}))
			must(t, err)
		}
	}
}

func TestIssuerSharesASiteWithAnApp(t *testing.T) {
	t.Parallel()
	s := newCaddy(t)
	s.write("site/index.html", "the app")
	s.start(`http://:{{auth.port}} {` + shopIssuer("http://{{auth}}/id", "") + `
			root site
			try_files {path} /index.html
			file_server
		}`)
	s.shopClient("http://{{auth}}/id", "jwt").logIn()
	for _, path := range []string{"/id/.well-known/openid-configuration", "/.well-known/oauth-authorization-server/id"} {
		if got := s.get("http://{{auth}}"+path, "Host: other.example").field("token_endpoint"); got != s.url("auth")+"/id/oauth/token" {
			t.Errorf("%s names the token endpoint %s", path, got)
		}
	}
	for _, path := range []string{"/", "/id/settings", "/oauth/token"} {
		s.get("http://{{auth}}"+path).want(http.StatusOK, "the app")
	}
}

func TestIssuerCountsTokensAndLogsNoSuccess(t *testing.T) {
	t.Parallel()
	s := startCaddy(t, shopSite(""))
	client := s.shopClient("http://{{auth}}", "opaque")
	// The admin endpoint logs each request, so what lies between two such lines is complete.
	logged := func(mark string) string {
		s.get("http://{{admin}}/config/?" + mark)
		s.awaitLog("/config/?" + mark)
		return s.logs()
	}
	token := client.logIn()
	before := logged("before")
	for range 3 {
		own, err := client.ownToken()
		must(t, err)
		client.wantActive(own.AccessToken, true)
		token, err = client.refresh(token)
		must(t, err)
		s.get("http://{{auth}}/oauth/jwks").want(http.StatusOK)
	}
	if since := strings.TrimPrefix(logged("after"), before); strings.Contains(since, "oauth") {
		t.Errorf("logged:\n%s", since)
	}

	_, err := client.ownToken("payroll")
	wantOAuthError(t, err, "invalid_scope")
	for grant, want := range map[string]float64{"client_credentials": 3, "password": 1, "refresh_token": 3} {
		if got := s.metric("caddy_oauth_tokens_issued_total", `issuer="default"`, `grant="`+grant+`"`); got != want {
			t.Errorf("counted %v for %s, want %v", got, grant, want)
		}
	}
}

func TestIssuerTakesTheClientsAddressFromCaddy(t *testing.T) {
	t.Parallel()
	for proxies, ip := range map[string]string{"127.0.0.1": "192.0.2.7", "198.51.100.0/24": "127.0.0.1"} {
		s := startCaddy(t, "{\nservers {\ntrusted_proxies static "+proxies+"\n}\n}\n"+shopSite(""))
		s.post("http://{{auth}}/oauth/token", "grant_type=client_credentials", basic("jwt", "guess"), "X-Forwarded-For: 192.0.2.7").want(http.StatusUnauthorized)
		s.awaitLog(`"ip":"` + ip + `"`)
	}
}

func TestIssuerKeepsItsCookiesFromTheRestOfTheSite(t *testing.T) {
	t.Parallel()
	s := startCaddy(t, "http://{{auth}} {"+shopIssuer("http://{{auth}}", "")+"reverse_proxy "+startEcho(t)+"\n}")
	signedIn := s.post("http://{{auth}}/oauth/account", "username=alice&password="+shopPassword, "Origin: "+s.url("auth"))
	own, _, _ := strings.Cut(signedIn.header.Get("Set-Cookie"), ";")
	wantText(t, own, "oauth_issuer")
	if got := s.get("http://{{auth}}/app", "Cookie: theme=dark; "+own).echo().Header.Get("Cookie"); got != "theme=dark" {
		t.Errorf("the upstream got the cookies %q", got)
	}
}
