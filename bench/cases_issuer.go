package main

import (
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"fmt"
	"runtime"
	"time"
)

// issuing starts an issuer, and asks it for client-credentials JWTs.
func (l *lab) issuing(algorithm string) *side {
	issuer := l.newIssuer()
	caddy := l.startCaddy(l.caddy, "", issuer.site("sign "+algorithm))
	return &side{name: "client-credentials tokens, " + algorithm, server: caddy, run: load(issuer.address, clients, inTurn(clientCredentials("jwt")))}
}

func issueES256(l *lab) []comparison {
	return []comparison{{subject: l.issuing("ES256"), baseline: l.oidcProvider("ES256"), target: 4}}
}

func issueRS256(l *lab) []comparison {
	digest := sha256.Sum256(nil)
	bare := &side{name: "Go's bare signing on all cores", run: func(length time.Duration) (sample, error) {
		return repeat(runtime.NumCPU(), length, func(int) error {
			_, err := rsa.SignPKCS1v15(nil, l.signer.key, crypto.SHA256, digest[:])
			return err
		})
	}}
	return []comparison{
		{subject: l.issuing("RS256"), baseline: bare, target: 0.90},
		{subject: l.oidcProvider("RS256"), baseline: bare},
	}
}

// durableTokens shows how well writers share commits. The database is in the
// temporary directory, so TMPDIR must be on a real disk.
func durableTokens(l *lab) []comparison {
	issuer := l.newIssuer()
	caddy := l.startCaddy(l.caddy, "", issuer.site(""))
	compare := func(name string, next script) comparison {
		return comparison{
			subject:  &side{name: name, server: caddy, run: load(issuer.address, clients, next)},
			baseline: &side{name: "the same from one client", server: caddy, run: load(issuer.address, 1, next)},
			target:   5,
		}
	}
	return []comparison{compare("opaque tokens", inTurn(clientCredentials("opaque"))), compare("refreshes, opaque", refreshes("opaque"))}
}

func loginFlood(l *lab) []comparison {
	hash := l.output(l.caddy, "hash-password", "--algorithm", "argon2id", "--plaintext", secret)
	users, count := "", l.size(500)
	var requests [][]byte
	for i := range count {
		users += fmt.Sprintf("user user%d {\npassword_hash %s\n}\n", i, hash)
		requests = append(requests, passwordGrant("opaque", fmt.Sprintf("user%d", i)))
	}
	issuer := l.newIssuer()
	caddy := l.startCaddy(l.caddy, "", issuer.site(users))
	return []comparison{{
		subject:  &side{name: sprintf("%d logins at once", count), server: caddy, run: load(issuer.address, count, inTurn(requests...))},
		baseline: &side{name: "the same from one client", server: caddy, run: load(issuer.address, 1, inTurn(requests...))},
		limitMiB: 512,
	}}
}
