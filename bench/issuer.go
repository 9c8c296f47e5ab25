package main

import (
	"encoding/base64"
	"fmt"
	"strings"
	"sync"
	"time"
)

// secret is every client's secret and every user's password, on servers that last one case.
const secret = "for-the-benchmark-alone-0123456789"

func basicAuth(client string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(client+":"+secret))
}

// issuer is an oauth_issuer with the user alice and the clients "jwt" and "opaque".
type issuer struct {
	lab          *lab
	address, url string
}

func (l *lab) newIssuer() issuer {
	address := l.address()
	return issuer{l, address, "http://" + address}
}

// site is the issuer's part of a Caddyfile, with some more options and directives.
func (i issuer) site(options string, directives ...string) string {
	clients := ""
	for _, format := range []string{"jwt", "opaque"} {
		clients += fmt.Sprintf(`client %s {
			secret %s
			format %[1]s
			grants client_credentials password refresh_token
			scopes orders:read
			introspect
		}
		`, format, secret)
	}
	return site(i.address, fmt.Sprintf(`oauth_issuer %s {
		access_ttl 6h
		role staff orders:read
		user alice {
			password %s
			roles staff
			groups %s
		}
		%s%s
	}`, i.url, secret, projectGroup(0), clients, options), strings.Join(directives, "\n"))
}

// remoteGuard is the directive with which another Caddy asks this issuer.
func (i issuer) remoteGuard(rules string) string {
	return fmt.Sprintf("oauth_verify %s {\naudience %[1]s\nclient opaque %s\n%s\n}", i.url, secret, rules)
}

func clientCredentials(client string) []byte {
	return post("/oauth/token", client, "grant_type=client_credentials", "scope=orders:read")
}

func passwordGrant(client, user string) []byte {
	return post("/oauth/token", client, "grant_type=password", "username="+user, "password="+secret)
}

// refreshes signs each connection in as alice, and then uses each new refresh token once.
func refreshes(client string) script {
	return func(_ int, previous []byte) []byte {
		if len(previous) == 0 {
			return passwordGrant(client, "alice")
		}
		return post("/oauth/token", client, "grant_type=refresh_token", "refresh_token="+jsonText(previous, "refresh_token"))
	}
}

// collect follows a script until it has been given that many access tokens.
func (i issuer) collect(count, connections int, next script) []string {
	var mu sync.Mutex
	var tokens []string
	i.finish(connections, func(client int, previous []byte) []byte {
		mu.Lock()
		defer mu.Unlock()
		if len(previous) > 0 {
			tokens = append(tokens, jsonText(previous, "access_token"))
		}
		if len(tokens) >= count {
			return nil
		}
		return next(client, previous)
	})
	return tokens[:count]
}

// userTokens returns distinct access tokens of alice's.
func (i issuer) userTokens(client string, count int) []string {
	return i.collect(count, 4, refreshes(client))
}

// revoke has that many new JWTs issued and revoked.
func (i issuer) revoke(count int) {
	var requests [][]byte
	for _, token := range i.collect(count, clients, inTurn(clientCredentials("jwt"))) {
		requests = append(requests, post("/oauth/revoke", "jwt", "token="+token))
	}
	i.finish(clients, onceEach(requests))
}

// finish follows a script to its end.
func (i issuer) finish(connections int, next script) {
	_, err := load(i.address, connections, next)(time.Hour)
	i.lab.check(err)
}
