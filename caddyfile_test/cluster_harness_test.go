package caddyfile_test

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddyauth/caddy-oauth/internal/testenv"
)

// nodeSite serves at {{node}} the issuer http://{{auth}}, an
// API under /api and a site under /site. Both answer with the user's name.
func nodeSite(options string) string {
	const grants = "grants client_credentials password refresh_token\n"
	options += "\n" + declaredClient("jwt", grants) + declaredClient("opaque", grants+"format opaque") + declaredClient("api", "introspect")
	return `
		:{{node.port}} {
			oauth_issuer http://{{auth}} {
				sign ES256
				` + declaredUser("alice") + options + `
			}
			oauth_verify /api/* http://{{auth}}
			oauth_login /site/* http://{{auth}} {
				origin http://{{auth}}
			}
			respond "hello {http.auth.user.id}"
		}
	`
}

func declaredUser(name string) string { return "user " + name + " {\npassword wonderland\n}\n" }

func declaredClient(id, lines string) string {
	return "client " + id + " {\nsecret " + ownSecret + "\n" + lines + "\n}\n"
}

func onPostgres(url string) string {
	return oauthOption("database " + url + "\nsecret a-secret-that-all-the-nodes-share")
}

// startNode runs a nodeSite with no balancer before it.
func startNode(t *testing.T, caddyfile string) *server {
	t.Helper()
	s := newCaddy(t)
	s.addrs["auth"] = s.expand("{{node}}")
	return s.start(caddyfile)
}

// startNodes launches all nodes before it waits for any. At {{auth}}, a balancer
// sends each request to the next of them.
func startNodes(t *testing.T, count int, caddyfile string) []*server {
	t.Helper()
	balancer := httptest.NewUnstartedServer(nil)
	nodes, addresses := make([]*server, count), make([]string, count)
	for i := range nodes {
		node := newCaddy(t)
		node.addrs["auth"] = balancer.Listener.Addr().String()
		node.configure(caddyfile)
		node.runs = append(node.runs, testenv.Start(t, node.command("run", "--config", "Caddyfile")))
		nodes[i], addresses[i] = node, node.addrs["node"]
	}
	var turn atomic.Int64
	balancer.Config.Handler = &httputil.ReverseProxy{Transport: plainClient.Transport, Rewrite: func(r *httputil.ProxyRequest) {
		r.Out.URL.Scheme, r.Out.URL.Host = "http", addresses[turn.Add(1)%int64(count)]
	}, ErrorHandler: func(http.ResponseWriter, *http.Request, error) {
		panic(http.ErrAbortHandler) // A connection that a node drops is dropped here too.
	}}
	balancer.Start()
	t.Cleanup(func() {
		_ = balancer.Config.Close() // Unlike balancer.Close, it waits for no open feed.
	})
	for _, node := range nodes {
		node.runs[0].Await(t, func() bool { return strings.Contains(node.logs(), "serving initial configuration") })
	}
	return nodes
}

// startFollower runs a verifier at its own {{node}}, for which the issuer of
// node is remote. Under /out it calls an upstream with its own token.
func startFollower(node *server) *server {
	node.t.Helper()
	s := newCaddy(node.t)
	s.addrs["auth"], s.addrs["echo"] = node.addrs["auth"], startEcho(node.t)
	return s.start(followerSite)
}

const followerSite = `
	:{{node.port}} {
		oauth_verify /api/* http://{{auth}} {
			audience http://{{auth}}
			client api ` + ownSecret + `
		}
		handle /out {
			oauth_token http://{{auth}} {
				client jwt ` + ownSecret + `
				header Authorization
			}
			reverse_proxy {{echo}} {
				# A reload leaves the proxy's idle connections open for a while, and they are not ours.
				transport http {
					keepalive off
				}
			}
		}
		respond "hello {http.auth.user.id}"
	}`

const (
	nodeAPI       = "http://{{node}}/api/"
	nodePage      = "http://{{auth}}/site/"
	nodeTokens    = "http://{{node}}/oauth/token"
	nodeRevoke    = "http://{{node}}/oauth/revoke"
	serviceGrant  = "grant_type=client_credentials"
	refreshGrant  = "grant_type=refresh_token&refresh_token="
	passwordGrant = "grant_type=password&password=wonderland&username="
)

type tokenPair struct {
	Access  string `json:"access_token"`
	Refresh string `json:"refresh_token"`
}

func (s *server) askForTokens(client, form string) reply {
	s.t.Helper()
	return s.post(nodeTokens, form, basic(client, ownSecret))
}

func (s *server) tokens(client, form string) (pair tokenPair) {
	s.t.Helper()
	s.askForTokens(client, form).want(http.StatusOK).decode(&pair)
	return pair
}

func (s *server) withdraw(client, token string) reply {
	s.t.Helper()
	return s.post(nodeRevoke, "token="+token, basic(client, ownSecret))
}

// wantEverywhere waits until all servers give a status for a token, and logs how long that took.
func wantEverywhere(servers []*server, what string, status int, url, token string) {
	t, began := servers[0].t, time.Now()
	t.Helper()
	for _, s := range servers {
		s.awaitStatus(status, url, bearer(token))
	}
	t.Logf("%s: everywhere after %v", what, time.Since(began).Round(time.Millisecond))
}
