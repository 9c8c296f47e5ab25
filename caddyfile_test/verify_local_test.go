package caddyfile_test

import (
	"net/http"
	"strings"
	"testing"
	"time"
)

const ownSecret = "a-secret-that-is-long-enough-for-no-warning"

// ownIssuer serves an issuer at {{auth}} under the given URL.
func ownIssuer(url, options string) string {
	for id, lines := range map[string]string{
		"jwt":    "grants password refresh_token\nscopes a.r",
		"opaque": "grants password refresh_token\nscopes a.r\nformat opaque",
		"other":  "audience elsewhere",
		"a":      "scopes b.r",
		"api":    "introspect",
	} {
		options += "\nclient " + id + " {\nsecret " + ownSecret + "\n" + lines + "\n}"
	}
	return `http://{{auth}} {
		oauth_issuer ` + url + ` {
			role staff a.r
			user alice {
				password "correct horse battery staple"
				roles staff
			}
			` + options + `
		}
	}
	`
}

func (s *server) signInAlice(client string) reply {
	s.t.Helper()
	const form = "grant_type=password&username=alice&password=correct+horse+battery+staple&scope=openid+a.r"
	return s.post("http://{{auth}}/oauth/token", form, basic(client, ownSecret)).want(http.StatusOK)
}

func (s *server) revokeAs(client, token string) {
	s.t.Helper()
	s.post("http://{{auth}}/oauth/revoke", "token="+token, basic(client, ownSecret)).want(http.StatusOK)
}

func TestVerifyWithALocalIssuer(t *testing.T) {
	t.Parallel()
	// Nothing listens at the issuer's URL, so every call must be made in process.
	s := startCaddy(t, ownIssuer("http://{{nowhere}}", "")+`
		http://{{api}} {
			oauth_verify http://{{nowhere}} {
				scope_token
				allow /a scope a.r
				allow /b scope b.r
			}
			respond "{http.auth.user.id} via {http.auth.caller}."
		}
		http://{{out}} {
			oauth_token http://{{nowhere}} {
				client a `+ownSecret+`
			}
			reverse_proxy {{api}}
		}`)
	for _, client := range []string{"jwt", "opaque"} {
		for _, revoked := range []string{"access_token", "refresh_token"} {
			tokens := s.signInAlice(client)
			user := bearer(tokens.field("access_token"))
			s.get("http://{{api}}/a", user).want(200, "alice via .")
			s.get("http://{{api}}/b", user).want(403)
			s.get("http://{{out}}/b", user).want(200, "alice via a.")
			s.get("http://{{api}}/a", user, "X-Scope-Token: "+tokens.field("access_token")).want(401, "a user's")
			s.get("http://{{api}}/a", bearer(tokens.field("id_token"))).want(401)
			s.get("http://{{api}}/a", bearer(tokens.field("refresh_token"))).want(401)
			s.revokeAs(client, tokens.field(revoked))
			s.get("http://{{api}}/a", user).want(401, "revoked")
		}
	}
	other := s.post("http://{{auth}}/oauth/token", "grant_type=client_credentials", basic("other", ownSecret))
	s.get("http://{{api}}/a", bearer(other.field("access_token"))).want(401, "audience")
}

func TestVerifyTrustsOnlyGivenKeysOfALocalIssuer(t *testing.T) {
	t.Parallel()
	site := func(name, option string) string {
		return "http://{{" + name + "}} {\noauth_verify http://{{auth}} {\n" + option + "\n}\n}\n"
	}
	s := startCaddy(t, ownIssuer("http://{{auth}}", "sign HS256 "+ownSecret)+
		site("plain", "")+site("same", "hmac "+ownSecret)+site("another", "hmac "+strings.ToUpper(ownSecret)))
	token := s.signInAlice("jwt").field("access_token")
	s.get("http://{{plain}}/", bearer(token)).want(200)
	s.get("http://{{same}}/", bearer(token)).want(200)
	s.get("http://{{another}}/", bearer(token)).want(401)
	s.revokeAs("jwt", token)
	s.get("http://{{same}}/", bearer(token)).want(401, "revoked")
}

func TestVerifyFollowsOurIssuerInAnotherProcess(t *testing.T) {
	t.Parallel()
	issuer, s := startCaddy(t, ownIssuer("http://{{auth}}", "")), newCaddy(t)
	early := issuer.signInAlice("jwt").field("access_token")
	issuer.revokeAs("jwt", early)
	s.addrs["auth"] = issuer.addrs["auth"]
	s.start(`http://{{api}} {
		oauth_verify http://{{auth}} {
			audience http://{{auth}}
			client api ` + ownSecret + `
		}
	}`)
	const api = "http://{{api}}/"
	s.get(api, bearer(early)).want(401, "revoked")

	revocationArrives := func(client, revoked string) {
		tokens := issuer.signInAlice(client)
		user := bearer(tokens.field("access_token"))
		s.get(api, user).want(200)
		s.get(api, bearer(tokens.field("id_token"))).want(401)
		issuer.revokeAs(client, tokens.field(revoked))
		began := time.Now()
		s.awaitStatus(401, api, user)
		t.Logf("%s, %s: refused after %v", client, revoked, time.Since(began))
		s.get(api, user).want(401, "revoked")
	}
	revocationArrives("jwt", "access_token")
	revocationArrives("opaque", "access_token")
	issuer.restart() // with our poll open
	revocationArrives("jwt", "refresh_token")
	revocationArrives("opaque", "refresh_token")
}
