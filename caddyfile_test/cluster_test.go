package caddyfile_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/caddyauth/caddy-oauth/internal/testenv"
)

func TestClusterActsAsOne(t *testing.T) {
	t.Parallel()
	postgres := testenv.StartPostgres(t)
	nodes := startNodes(t, 3, onPostgres(postgres.URL)+nodeSite(""))
	everyone := append([]*server{startFollower(nodes[0])}, nodes...)

	wantOneMigrationAndKey(nodes, postgres.URL)
	wantLoginsAcrossNodes(nodes)
	for _, client := range []string{"jwt", "opaque"} {
		pair := nodes[1].tokens(client, refreshGrant+nodes[0].tokens(client, passwordGrant+"alice").Refresh)
		own := nodes[1].tokens(client, serviceGrant).Access
		for _, s := range everyone {
			s.get(nodeAPI, bearer(pair.Access)).want(http.StatusOK, "hello alice")
			s.get(nodeAPI, bearer(own)).want(http.StatusOK)
		}
		nodes[2].withdraw(client, own).want(http.StatusOK)
		wantEverywhere(everyone, "a revoked token, "+client, http.StatusUnauthorized, nodeAPI, own)
		nodes[2].withdraw(client, pair.Refresh).want(http.StatusOK)
		wantEverywhere(everyone, "an ended session, "+client, http.StatusUnauthorized, nodeAPI, pair.Access)
	}
}

func wantOneMigrationAndKey(nodes []*server, database string) {
	t := nodes[0].t
	conn, err := pgx.Connect(t.Context(), database)
	must(t, err)
	defer func() { _ = conn.Close(t.Context()) }()
	var runs, versions int
	must(t, conn.QueryRow(t.Context(), `SELECT count(*), count(DISTINCT version_id) FROM oauth_migrations`).Scan(&runs, &versions))
	if runs != versions || versions < 2 {
		t.Errorf("%d migrations ran for %d versions", runs, versions)
	}
	keys := nodes[0].get("http://{{node}}/oauth/jwks").body
	for _, node := range nodes {
		if own := node.get("http://{{node}}/oauth/jwks").body; own != keys || strings.Count(own, `"kid"`) != 1 {
			t.Errorf("one node publishes\n%s\nand another\n%s", keys, own)
		}
		if strings.Contains(node.logs(), `"level":"error"`) {
			t.Errorf("a node logged an error:\n%s", node.logs())
		}
	}
}

// wantLoginsAcrossNodes goes through the balancer, so no two steps in a row meet the same node.
func wantLoginsAcrossNodes(nodes []*server) {
	for i := range nodes {
		visitor := nodes[0].siteVisitor()
		visitor.signIn(nodePage, "alice").want(http.StatusOK, "hello alice")
		cookies := visitor.cookies(nodePage)
		for _, node := range nodes {
			node.get("http://{{node}}/site/", cookies).want(http.StatusOK, "hello alice")
			node.get("http://{{node}}/oauth/account", cookies).want(http.StatusOK, "Sign out")
		}
		visitor.follow(visitor.send(http.MethodPost, "http://{{auth}}/_oauth/logout", "")).want(http.StatusOK, "Signed out")
		for _, node := range nodes {
			node.awaitStatus(http.StatusUnauthorized, "http://{{node}}/site/", cookies)
		}
		for range i {
			nodes[0].get("http://{{auth}}/") // The next login begins at another node.
		}
	}
}

func TestClusterRollingChange(t *testing.T) {
	t.Parallel()
	database := onPostgres(testenv.StartPostgres(t).URL)
	old := database + nodeSite(declaredUser("bob")+declaredClient("batch", ""))
	next := database + strings.Replace(nodeSite(declaredUser("carol")+declaredClient("reports", "")), "sign ES256", "sign EdDSA", 1)
	nodes := startNodes(t, 2, old)
	first, last := nodes[0], nodes[1]
	alice := last.tokens("jwt", passwordGrant+"alice")
	leaving := func() map[string]string {
		tokens := map[string]string{"user": last.tokens("jwt", passwordGrant+"bob").Access, "client": last.tokens("batch", serviceGrant).Access}
		for _, token := range tokens {
			last.get(nodeAPI, bearer(token)).want(http.StatusOK)
		}
		return tokens
	}

	early := leaving()
	first.reloadQuickly(next)
	for kind, token := range early {
		wantEverywhere(nodes, "a "+kind+" that left one config", http.StatusUnauthorized, nodeAPI, token)
	}
	first.askForTokens("batch", serviceGrant).want(http.StatusUnauthorized)
	last.askForTokens("reports", serviceGrant).want(http.StatusUnauthorized)

	// The first node sweeps once more, and that covers the next seconds' tokens too.
	testenv.Eventually(t, "the second sweep", func() bool { return strings.Count(first.logs(), `"client_revoked"`) >= 2 })
	testenv.Eventually(t, "a token that it does not cover", func() bool {
		answer := last.post("http://{{node}}/oauth/introspect", "token="+last.tokens("batch", serviceGrant).Access, basic("api", ownSecret))
		return strings.Contains(answer.body, `"active":true`)
	})
	late := leaving()
	carol, reports := first.tokens("jwt", passwordGrant+"carol"), first.tokens("reports", serviceGrant)
	last.get(nodeAPI, bearer(carol.Access)).want(http.StatusOK)
	first.get(nodeAPI, bearer(last.tokens("jwt", serviceGrant).Access)).want(http.StatusOK)

	last.reloadQuickly(next)
	for kind, token := range late {
		wantEverywhere(nodes, "a "+kind+" that left both configs", http.StatusUnauthorized, nodeAPI, token)
	}
	for _, kept := range []tokenPair{alice, carol, reports} {
		for _, node := range nodes {
			node.get(nodeAPI, bearer(kept.Access)).want(http.StatusOK)
		}
	}
}
