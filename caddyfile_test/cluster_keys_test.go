package caddyfile_test

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"github.com/caddyauth/caddy-oauth/internal/testenv"
)

func signerOf(token string) string {
	parsed, _, err := jwt.NewParser().ParseUnverified(token, jwt.MapClaims{})
	if err != nil {
		return ""
	}
	id, _ := parsed.Header["kid"].(string)
	return id
}

// The key that the command makes signs 4 s later, and the schedule's 16 s after that.
func TestClusterRotatesKeysUnderLoad(t *testing.T) {
	t.Parallel()
	database := onPostgres(testenv.StartPostgres(t).URL)
	nodes := startNodes(t, 2, database+nodeSite(""))
	everyone := append([]*server{startFollower(nodes[0])}, nodes...)
	endpoint, oldest := nodes[0].url("auth")+"/oauth/token", nodes[0].tokens("jwt", serviceGrant).Access

	load := newTraffic(t)
	var signer atomic.Value
	signer.Store(signerOf(oldest))
	for i, name := range []string{"remote verifier", "first node", "second node"} {
		api := everyone[i].expand(nodeAPI)
		load.repeat(name, func() error {
			fresh, err := call(endpoint, serviceGrant, basic("jwt", ownSecret))
			for _, token := range []string{fresh.Access, oldest} {
				if err == nil {
					_, err = call(api, "", bearer(token))
				}
			}
			if err == nil && i == 0 {
				signer.Store(signerOf(fresh.Access))
			}
			return err
		})
	}
	load.await(1)
	// Only now, so that a slow start cannot put two rotations within a verifier's 10 s between fetches.
	hasty := database + nodeSite("rotate_keys 16s")
	nodes[1].reloadQuickly(hasty)
	nodes[1].manage(http.MethodPost, "/keys/rotate", "{}").want(http.StatusOK, `"pending"`)
	nodes[0].reloadQuickly(hasty)
	signers := map[any]bool{signerOf(oldest): true}
	testenv.Eventually(t, "two more keys to sign", func() bool {
		signers[signer.Load()] = true
		return len(signers) == 3 || t.Failed()
	})
	load.await(5)
	load.finish()
}

func TestClusterDropsALeakedKeyAndChangesItsSecret(t *testing.T) {
	t.Parallel()
	postgres := testenv.StartPostgres(t)
	nodes := startNodes(t, 2, onPostgres(postgres.URL)+nodeSite(""))
	everyone := append([]*server{startFollower(nodes[0])}, nodes...)
	session, visitor := nodes[0].tokens("jwt", passwordGrant+"alice"), nodes[0].siteVisitor()
	visitor.signIn(nodePage, "alice").want(http.StatusOK)
	wantSignedIn := func() {
		t.Helper()
		session = nodes[0].tokens("jwt", refreshGrant+session.Refresh)
		for _, s := range everyone {
			s.get(nodeAPI, bearer(session.Access)).want(http.StatusOK)
			visitor.fetch(nodePage).want(http.StatusOK, "hello alice")
		}
	}
	wantSignedIn()

	nodes[1].oauth("", "key", "rotate", "--revoke").want(0)
	wantEverywhere(everyone, "a revoked key", http.StatusUnauthorized, nodeAPI, session.Access)
	for _, node := range nodes {
		if strings.Contains(node.get("http://{{node}}/oauth/jwks").body, signerOf(session.Access)) {
			t.Error("the revoked key is still published")
		}
	}
	wantSignedIn()

	const next = "the-secret-that-the-nodes-share-next"
	nodes[0].oauth(next+"\n", "secret", "change").want(0)
	wantSignedIn()
	changed := oauthOption("database "+postgres.URL+"\nsecret "+next) + nodeSite("")
	nodes[0].reloadQuickly(changed)
	wantSignedIn()
	nodes[1].stop()
	wantError(t, nodes[1].run(), "the secret does not unlock this database")
	nodes[1].start(changed)
	wantSignedIn()
}
