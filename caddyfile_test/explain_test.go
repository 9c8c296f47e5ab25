package caddyfile_test

import (
	"encoding/json"
	"net/url"
	"strings"
	"testing"
)

const explainedSites = managedIssuer + `
	http://{{api}} {
		rewrite /old /shop/orders/secret
		handle /open/* {
			respond ok
		}
		handle {
			oauth_verify /shop/* http://{{auth}} {
				allow GET /shop/orders/* scope orders:read
				allow /shop/orders/secret role boss
				allow POST /shop/transfer when ` + "`body.amount < 100`" + `
				allow /old
				deny /shop/orders/13
			}
			handle_path /query/* {
				oauth_verify http://{{auth}} {
					token_from query key
					allow role staff
				}
				respond ok
			}
			respond ok
		}
	}
	http://{{site}} {
		oauth_login http://{{auth}} {
			allow /docs/* role staff
		}
		respond ok
	}
`

func TestExplainAgreesWithTheServer(t *testing.T) {
	t.Parallel()
	s := startCaddy(t, explainedSites)
	alice := s.passwordGrant("alice", "alice-has-a-password").field("access_token")
	service := s.post("http://{{auth}}/oauth/token", "grant_type=client_credentials", basic("p11", "a-secret-for-the-p11-project")).field("access_token")
	seen := map[int]bool{}
	for _, token := range []string{"", "junk", alice, service} {
		for _, request := range []string{
			"GET /shop/orders/1", "POST /shop/orders/1", "GET /shop/orders/13", "GET /SHOP//orders/13", "GET /shop/orders/%2e%2e/x", "GET /old",
			"GET /open/x", "GET /elsewhere", "GET /query/x", `POST /shop/transfer {"amount":99}`, `POST /shop/transfer {"amount":100}`,
		} {
			words := append(strings.Fields(request), "")
			method, target, body := words[0], "http://{{api}}"+words[1], words[2]
			wish, err := json.Marshal(map[string]string{"method": method, "url": target, "token": token, "body": body})
			must(t, err)
			explained := struct{ Status int }{200}
			s.send("POST", "http://{{admin}}/oauth/explain", string(wish), jsonBody).want(200).decode(&explained)
			real := s.send(method, target+"?key="+url.QueryEscape(token), body, jsonBody, bearer(token))
			if seen[real.status] = true; real.status != explained.Status {
				t.Errorf("%s with the token %.8q: the server gives %d, and explain says %d", request, token, real.status, explained.Status)
			}
		}
	}
	if len(seen) != 4 {
		t.Errorf("the requests met only the statuses %v", seen)
	}
}

func TestExplainNamesTheRuleAndExitsByTheAnswer(t *testing.T) {
	t.Parallel()
	s := startCaddy(t, explainedSites)
	token := s.oauth("", "token", "--user", "alice").lastLine()
	s.oauth("", "explain", "--token", token, "GET", "http://{{api}}/shop/orders/1").want(0, "oauth_verify at", "allowed", "decided by "+s.position("allow GET /shop/orders/*"))
	s.oauth(token, "explain", "--token", "-", "get", "http://{{api}}/old").want(1, "refused with 403", "role boss", s.position("role boss"))
	s.oauth("", "explain", "--token", token, "GET", "http://{{site}}/docs/a").want(0, "oauth_login at", s.position("allow /docs/*"))
	s.oauth("", "explain", "GET", "http://{{site}}/docs/a", "--json").want(1, `"status": 401`)
	s.oauth("", "explain", "GET", "http://{{nobody}}/").want(2, "no site")
	s.oauth("", "explain", "http://{{api}}/").want(2, "<METHOD> <URL>")
	if judged := s.metric("caddy_oauth_decisions_total"); judged != 0 {
		t.Errorf("explaining counted as %v decisions", judged)
	}
	s.get("http://{{api}}/shop/orders/1", bearer(token)).want(200)
	if judged := s.metric("caddy_oauth_decisions_total"); judged != 1 {
		t.Errorf("one request counted as %v decisions", judged)
	}
}

func TestExplainDoesNotCallManagementOpen(t *testing.T) {
	t.Parallel()
	startCaddy(t, managedIssuer).oauth("", "explain", "GET", "http://{{auth}}/oauth/admin/api/users").want(2, "oauth.admin")
}

func TestExplainLeavesAOneTimeTokenUnused(t *testing.T) {
	t.Parallel()
	s := startCaddy(t, managedSite)
	secret := s.oauth("", "client", "add", "gate", "--grant", "token_exchange", "--scope", "orders:read").lastLine()
	once := s.post("http://{{auth}}/oauth/token", url.Values{
		"grant_type": {"urn:ietf:params:oauth:grant-type:token-exchange"}, "requested_token_type": {"urn:caddyauth:one-time"},
		"subject_token_type": {"urn:ietf:params:oauth:token-type:access_token"}, "subject_token": {s.passwordGrant("alice", "alice-has-a-password").field("access_token")},
	}.Encode(), basic("gate", secret)).field("access_token")
	wish := `{"method": "GET", "url": "http://{{api}}/orders/1", "token": "` + once + `"}`
	s.send("POST", "http://{{admin}}/oauth/explain", wish, jsonBody).want(200, `"allowed":true`)
	s.orders(once).want(200)
	s.send("POST", "http://{{admin}}/oauth/explain", wish, jsonBody).want(200, `"allowed":false`)
}
