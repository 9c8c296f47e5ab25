package caddyfile_test

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/caddyauth/caddy-oauth/internal/testenv"
)

func oauthOption(lines string) string { return "{\noauth {\n" + lines + "\n}\n}\n" }

func TestIssuerStateSurvives(t *testing.T) {
	t.Parallel()
	for name, options := range map[string]func(*testing.T) string{
		"SQLite": func(*testing.T) string { return "" },
		"PostgreSQL": func(t *testing.T) string {
			return oauthOption("database " + testenv.StartPostgres(t).URL + "\nsecret shared-by-all-the-nodes")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			caddyfile := options(t) + shopSite("")
			s := startCaddy(t, caddyfile)
			for _, disturb := range []func(){
				func() { must(t, s.reload(caddyfile)) },
				s.restart,
				func() { s.kill(); s.restart() },
			} {
				wantStateToSurvive(s, disturb)
			}
		})
	}
}

// wantStateToSurvive checks keys, sessions and revocations, of shopSite's issuer, across a disturbance.
func wantStateToSurvive(s *server, disturb func()) {
	t := s.t
	t.Helper()
	jwts, opaque := s.shopClient("http://{{auth}}", "jwt"), s.shopClient("http://{{auth}}", "opaque")
	keys := s.get("http://{{auth}}/oauth/jwks").body
	kept, keptOpaque, ended := jwts.logIn(), opaque.logIn(), jwts.logIn()
	revoked, err := jwts.ownToken()
	must(t, err)
	jwts.present("revoke", ended.RefreshToken)
	jwts.present("revoke", revoked.AccessToken)

	disturb()

	if now := s.get("http://{{auth}}/oauth/jwks").body; now != keys {
		t.Errorf("the keys were\n%s\nand are\n%s", keys, now)
	}
	jwts.wantActive(kept.AccessToken, true)
	opaque.wantActive(keptOpaque.AccessToken, true)
	jwts.wantActive(ended.AccessToken, false)
	jwts.wantActive(revoked.AccessToken, false)
	_, err = jwts.refresh(kept)
	must(t, err)
	_, err = jwts.refresh(ended)
	wantOAuthError(t, err, "invalid_grant")
}

func TestIssuerKeepsItsDataUnderANewURL(t *testing.T) {
	t.Parallel()
	s := startCaddy(t, shopSite(""))
	token := s.shopClient("http://{{auth}}", "jwt").logIn()
	must(t, s.reload("http://{{auth}} {"+shopIssuer("http://{{auth}}/moved", "id default")+shopIssuer("http://{{auth}}/second", "id second")+"}"))

	moved, second := s.shopClient("http://{{auth}}/moved", "jwt"), s.shopClient("http://{{auth}}/second", "jwt")
	_, err := second.refresh(token)
	wantOAuthError(t, err, "invalid_grant")
	token, err = moved.refresh(token)
	must(t, err)
	moved.wantActive(token.AccessToken, true)
	second.wantActive(token.AccessToken, false)
	if s.get("http://{{auth}}/moved/oauth/jwks").body == s.get("http://{{auth}}/second/oauth/jwks").body {
		t.Error("two issuers share their keys")
	}
}

func TestDatabaseAndSecretAreMadePrivate(t *testing.T) {
	t.Parallel()
	s := startCaddy(t, shopSite(""))
	s.shopClient("http://{{auth}}", "jwt").logIn()
	for _, name := range []string{"oauth.db", "oauth.db-wal", "secret"} {
		info, err := os.Stat(filepath.Join(s.dir, "data/caddy/oauth", name))
		must(t, err)
		if info.Mode().Perm() != 0o600 {
			t.Errorf("%s has the mode %v", name, info.Mode())
		}
	}
}

func TestDatabaseOpensOnlyWithItsSecret(t *testing.T) {
	t.Parallel()
	with := func(secret string) string { return oauthOption("database shop.db\n"+secret) + shopSite("") }
	right, wrong := with("secret the-right-secret-of-this-shop"), with("secret a-wrong-secret-for-this-shop")
	s := startCaddy(t, right)
	wantStateToSurvive(s, func() {
		wantError(t, s.reload(wrong), "the secret does not unlock this database")
		s.get("http://{{auth}}/oauth/jwks").want(http.StatusOK)

		s.stop()
		before := readFile(t, filepath.Join(s.dir, "shop.db"))
		wantError(t, s.tryStart(wrong), "the secret does not unlock this database")
		wantError(t, s.tryStart(with("")), "Caddy's storage has no oauth/secret")
		if readFile(t, filepath.Join(s.dir, "shop.db")) != before {
			t.Error("a failed start changed the database")
		}
		if _, err := os.Stat(filepath.Join(s.dir, "data/caddy/oauth/secret")); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("a failed start generated a secret: %v", err)
		}
		s.start(right)
	})
}

func TestDatabaseMistakesStopTheStart(t *testing.T) {
	t.Parallel()
	s := newCaddy(t)
	const notes = "These notes are long enough to be taken for a header, but they are no database.\n"
	path := s.write("notes.txt", notes)
	for database, message := range map[string]string{
		"notes.txt":          "notes.txt",
		"notes.txt/oauth.db": "not a directory",
		"postgres://shop:hunter2@{{nobody}}/shop": "connection refused",
	} {
		wantError(t, s.tryStart(oauthOption("secret the-secret-of-this-shop\ndatabase "+database)+shopSite("")), "opening the database", message)
	}
	if readFile(t, path) != notes {
		t.Error("the file was changed")
	}
	wantNotLogged(s, "hunter2")
}

// The feed is asked to wait for longer than the test does.
func TestIssuerEndsOpenFeedsWhenCaddyStops(t *testing.T) {
	t.Parallel()
	caddyfile := "{\nmetrics\n}\n" + shopSite("client follower {\nsecret the-followers-own-secret\nintrospect\n}")
	s := startCaddy(t, caddyfile)
	feed, login := s.url("auth")+"/oauth/revocations", basic("follower", "the-followers-own-secret")
	for _, disturb := range []func(){func() { must(t, s.reload(caddyfile)) }, s.stop} {
		cursor := s.get(feed, login).field("cursor")
		conn, err := net.Dial("tcp", s.addrs["auth"])
		must(t, err)
		_, err = fmt.Fprintf(conn, "GET %s?wait=60&after=%s HTTP/1.0\r\n%s\r\n\r\n", feed, cursor, login)
		must(t, err)
		testenv.Eventually(t, "the feed to be open", func() bool { return s.metric("caddy_http_requests_in_flight") > 0 })
		must(t, conn.SetDeadline(time.Now().Add(25*time.Second)))
		disturb()
		answer, err := io.ReadAll(conn)
		must(t, errors.Join(err, conn.Close()))
		wantText(t, string(answer), "200 OK", `"cursor"`)
	}
}
