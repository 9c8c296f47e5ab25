package verifier

import (
	"time"

	"github.com/caddyauth/caddy-oauth/scopes"
)

// Principal is who a request acts as. A JWT, an opaque token and a login
// cookie all end as one. It is shared between requests, so nothing may change
// it once it is made.
type Principal struct {
	Issuer  string
	Subject string // the sub claim, else the client
	Client  string
	Session string // the sid claim
	TokenID string // the jti claim
	KeyID   string // the key that signed the token, if it was checked here

	IssuedAt time.Time
	Expires  time.Time // zero when the issuer named no end

	Scopes scopes.Set
	Roles  []string
	Groups []string
	Claims Claims
}
