package issuer_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caddyauth/caddy-oauth/internal/duration"
	"github.com/caddyauth/caddy-oauth/internal/store"
	"github.com/caddyauth/caddy-oauth/internal/testenv"
	"github.com/caddyauth/caddy-oauth/issuer/config"
	"github.com/caddyauth/caddy-oauth/issuer/internal/issuertest"
)

func TestRefreshTokenIsHonouredTwiceOnlyBriefly(t *testing.T) {
	n := start(t)
	first := n.Login("alice")
	second := n.Refresh(first).Want(200)
	n.Clock.Advance(9 * time.Second)
	sibling := n.Refresh(first).Want(200)
	n.WantActive(true, first.Access(), second.Access(), sibling.Access())

	n.Clock.Advance(2 * time.Second) // the retry did not lengthen the grace
	n.Refresh(first).Want(400, "used before")
	n.WantActive(false, first.Access(), second.Access(), sibling.Access())
	n.Refresh(second).Want(400, "invalid_grant")
}

func TestEitherSuccessorWorksUntilOneIsUsed(t *testing.T) {
	n := start(t)
	for used := range 2 {
		first := n.Login("alice")
		successors := []issuertest.Reply{n.Refresh(first), n.Refresh(first)}
		n.Clock.Advance(time.Hour)
		next := n.Refresh(successors[used]).Want(200)
		n.Refresh(successors[1-used]).Want(400, "used before")
		n.Refresh(next).Want(400, "invalid_grant")
	}
}

func TestReuseIsNoticedHoweverOld(t *testing.T) {
	n := start(t)
	stolen := n.Login("alice")
	latest := stolen
	for range 3 {
		latest = n.Refresh(latest).Want(200)
	}
	n.Refresh(stolen).Want(400, "used before")
	n.WantActive(false, latest.Access())
}

func TestRefreshReadsTheUserAfresh(t *testing.T) {
	n := start(t)
	all, named := n.Login("alice"), n.Login("alice", "scope", "orders:read")
	n.Reload(func(c *config.Issuer) { c.Users[alice].Roles = []string{"boss"} })
	all, named = n.Refresh(all), n.Refresh(named)
	wantClaims(t, claimsOf(t, all.Access()), "scope", "orders:read orders:write", "roles", "boss")
	wantClaims(t, named.Claims, "scope", "orders:read")
	n.Refresh(named, "scope", "orders:write").Want(400, "invalid_scope")
	n.Refresh(named, "scope", "openid").Want(400, "invalid_scope")

	n.Reload(func(c *config.Issuer) { c.Users[alice].Roles = nil })
	wantClaims(t, n.Refresh(named).Want(200).Claims, "scope", "")
}

func TestRefreshTokenBelongsToItsClientAndExpires(t *testing.T) {
	n := start(t, func(c *config.Issuer) { c.RefreshTTL = duration.Duration(time.Minute) })
	tokens := n.Login("alice")
	n.Do("POST", "/oauth/token", "grant_type=refresh_token&client_id=spa&refresh_token="+tokens.Text("refresh_token")).Want(400, "invalid_grant")
	n.Grant("app", "refresh_token", "refresh_token", tokens.Access()).Want(400, "invalid_grant")
	for range 2 {
		n.Clock.Advance(59 * time.Second)
		tokens = n.Refresh(tokens).Want(200)
	}
	n.Clock.Advance(time.Minute)
	n.Refresh(tokens).Want(400, "invalid_grant")

	n.Reload(func(c *config.Issuer) { c.Clients[app].Grants = []config.Grant{config.Password} })
	wantClaims(t, n.Login("alice").Want(200).Claims, "refresh_token", "")
}

func TestRevocation(t *testing.T) {
	for _, format := range []config.Format{config.JWT, config.Opaque} {
		n := start(t, func(c *config.Issuer) { c.Clients[app].Format = format })
		first, bystander := n.Login("alice"), n.Login("alice")
		second := n.Refresh(first)
		n.Post("/oauth/revoke", "service", "token", first.Access()).Want(400, "another client")
		n.Post("/oauth/revoke", "service", "token", second.Text("refresh_token")).Want(400, "another client")
		n.Do("POST", "/oauth/revoke", "token="+first.Access()).Want(401)
		n.Post("/oauth/revoke", "app", "token", "junk").Want(200)
		n.WantActive(true, first.Access())

		n.Post("/oauth/revoke", "app", "token", first.Access(), "token_type_hint", "refresh_token").Want(200)
		n.WantActive(false, first.Access())
		n.WantActive(true, second.Access())

		n.Post("/oauth/revoke", "app", "token", second.Text("refresh_token")).Want(200)
		restarted := n.Peer()
		restarted.Refresh(second).Want(400, "invalid_grant")
		restarted.WantActive(false, first.Access(), second.Access())
		restarted.WantActive(true, bystander.Access())
		restarted.Refresh(bystander).Want(200)
		if n.Audited("token_revoked") != 1 || n.Audited("session_ended") != 1 || n.Audited("login") != 2 || n.Audited("granted") != 2 {
			t.Errorf("the audit trail is incomplete:\n%s", n.LogText())
		}
		if log := n.LogText(); strings.Contains(log, first.Access()) || strings.Contains(log, second.Text("refresh_token")) {
			t.Error("the log holds a token")
		}
	}
}

func TestLeavingTheConfigEndsTokens(t *testing.T) {
	n := start(t)
	usual := issuertest.Config()
	ofAlice, ofBob, ofService := n.Login("alice"), n.Login("bob"), n.Grant("service", "client_credentials")
	n.Reload(func(c *config.Issuer) { c.Users, c.Clients = c.Users[1:], c.Clients[1:] })
	n.WantActive(false, ofAlice.Access(), ofService.Access())
	n.WantActive(true, ofBob.Access())

	n.Reload(func(c *config.Issuer) { c.Users, c.Clients = usual.Users, usual.Clients })
	n.WantActive(false, ofAlice.Access(), ofService.Access())
	n.Refresh(ofAlice).Want(400, "invalid_grant")
	n.WantActive(true, n.Login("alice").Access(), n.Grant("service", "client_credentials").Access())

	n.Reload(func(c *config.Issuer) { c.Clients = slices.Delete(c.Clients, app, app+1) })
	n.Reload(func(c *config.Issuer) { c.Clients = usual.Clients })
	n.WantActive(false, ofBob.Access())
	n.Refresh(ofBob).Want(400, "invalid_grant")
}

func TestExpiringAClientByReloadRevokesItsTokens(t *testing.T) {
	n := start(t)
	token := n.Grant("service", "client_credentials").Access()
	n.Reload(func(c *config.Issuer) { c.Clients[service].Expires = n.Clock.Now().Add(-time.Hour) })
	// Verifiers check a JWT by themselves, and know nothing of the client's date.
	n.Do("GET", "/oauth/revocations", "", "Authorization", issuertest.Basic("api", issuertest.Secret)).Want(200, `"service"`)
	n.Reload(func(c *config.Issuer) { c.Clients[service].Expires = time.Time{} })
	n.WantActive(false, token)
	n.WantActive(true, n.Grant("service", "client_credentials").Access())
}

func TestClientIsRevokedByTheLastNodeThatDropsIt(t *testing.T) {
	first := start(t)
	last := first.Peer()
	drop := func(c *config.Issuer) { c.Clients = c.Clients[1:] }
	first.Reload(drop)
	first.Issuer().Stop() // so that it is the last node alone that revokes what follows
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(10 * time.Millisecond) {
		var id string
		err := store.One(last.DB.Read(t.Context()), `SELECT id FROM oauth_declared_clients WHERE id = 'service'`).Scan(&id)
		if err == nil {
			break
		}
		if time.Now().After(deadline) {
			t.Fatal("the node that still serves the client has not said so:", err)
		}
	}
	last.Clock.Advance(time.Minute)
	token := last.Grant("service", "client_credentials").Access()
	last.WantActive(true, token)
	last.Reload(drop)
	last.WantActive(false, token)
}

func TestFeedHoldsWhatHasNotExpired(t *testing.T) {
	n := start(t)
	feed := func(client, query string) issuertest.Reply {
		return n.Do("GET", "/oauth/revocations"+query, "", "Authorization", issuertest.Basic(client, issuertest.Secret))
	}
	n.Do("GET", "/oauth/revocations", "").Want(401)
	feed("service", "").Want(403)
	feed("api", "?after=x").Want(400)
	cursor := feed("api", "").Want(200, `"revocations":[]`).Text("cursor")

	tokens := n.Login("alice")
	waiting := make(chan issuertest.Reply)
	go func() { waiting <- feed("api", "?wait=30&after="+cursor) }()
	n.Post("/oauth/revoke", "app", "token", tokens.Text("refresh_token")).Want(200)
	sid := claimsOf(t, tokens.Access()).Text("sid")
	cursor = (<-waiting).Want(200, sid).Text("cursor")
	feed("api", "?after="+cursor).Want(200, `"revocations":[]`)

	n.Clock.Advance(14 * time.Minute)
	feed("api", "").Want(200, sid)
	n.Clock.Advance(2 * time.Minute)
	feed("api", "").Want(200, `"revocations":[]`)

	n.Issuer().Stop()
	feed("api", "?wait=30").Want(200)
}

func TestRevocationReachesALocalVerifierOnAnotherNode(t *testing.T) {
	n := start(t)
	peer, tokens := n.Peer(), n.Login("alice")
	n.Post("/oauth/revoke", "app", "token", tokens.Access()).Want(200)
	list, err := peer.Issuer().Revocations(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	testenv.Eventually(t, "the peer hears of it", func() bool {
		_, found := list.Find("token", claimsOf(t, tokens.Access()).Text("jti"))
		return found
	})
}
