package caddyfile_test

import (
	"net/http"
	"testing"

	"github.com/caddyauth/caddy-oauth/internal/testenv"
)

// manage calls the management API on Caddy's admin endpoint.
func (s *server) manage(method, path, body string) reply {
	s.t.Helper()
	return s.send(method, "http://{{admin}}/oauth/admin/api"+path, body, jsonBody)
}

func TestClusterSpreadsChanges(t *testing.T) {
	t.Parallel()
	nodes := startNodes(t, 2, onPostgres(testenv.StartPostgres(t).URL)+nodeSite(declaredClient("jobs", "grants token_exchange"))+`
		http://{{files}} {
			oauth_verify http://{{auth}} {
				rules files /files
			}
		}`)
	everyone := append([]*server{startFollower(nodes[0])}, nodes...)
	first, second := nodes[0], nodes[1]

	first.manage(http.MethodPost, "/users", `{"username": "dora", "password": "wonderland"}`).want(http.StatusCreated)
	first.manage(http.MethodPost, "/clients", `{"id": "batch", "secret": "`+ownSecret+`"}`).want(http.StatusCreated)
	dora, batch := second.tokens("jwt", passwordGrant+"dora"), second.tokens("batch", serviceGrant)
	visitor := first.siteVisitor()
	visitor.signIn(nodePage, "dora").want(http.StatusOK)
	for _, s := range everyone {
		s.get(nodeAPI, bearer(dora.Access)).want(http.StatusOK)
		s.get(nodeAPI, bearer(batch.Access)).want(http.StatusOK)
	}

	const files = "http://{{files}}/files/a"
	second.get(files, bearer(batch.Access)).want(http.StatusForbidden)
	first.manage(http.MethodPost, "/rules/files", `[{"id": "r1", "effect": "allow", "path": "/files/*", "client": ["batch"]}]`).want(http.StatusOK)
	wantEverywhere(nodes, "a new rule", http.StatusOK, files, batch.Access)
	second.manage(http.MethodDelete, "/rules/files/r1", "").want(http.StatusNoContent)
	wantEverywhere(nodes, "a removed rule", http.StatusForbidden, files, batch.Access)

	var apis []string
	for _, s := range everyone {
		apis = append(apis, s.expand(nodeAPI))
	}
	for range 3 {
		once := first.tokens("jobs", "grant_type=urn:ietf:params:oauth:grant-type:token-exchange&requested_token_type=urn:caddyauth:one-time"+
			"&subject_token_type=urn:ietf:params:oauth:token-type:access_token&subject_token="+dora.Access)
		if passes := countPasses(first, once.Access, apis...); passes != 1 {
			t.Errorf("a one-time token passed %d times", passes)
		}
	}

	first.manage(http.MethodPatch, "/users/dora", `{"disabled": true}`).want(http.StatusOK)
	wantEverywhere(everyone, "a disabled user", http.StatusUnauthorized, nodeAPI, dora.Access)
	for _, node := range nodes {
		node.get("http://{{node}}/site/", visitor.cookies(nodePage)).want(http.StatusUnauthorized)
		node.askForTokens("jwt", passwordGrant+"dora").want(http.StatusBadRequest)
	}
	first.manage(http.MethodDelete, "/clients/batch", "").want(http.StatusNoContent)
	wantEverywhere(everyone, "a removed client", http.StatusUnauthorized, nodeAPI, batch.Access)
}
