package verifier

import (
	"cmp"
	"strings"
	"sync/atomic"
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
	KeyID   string // the key that signed a JWT

	IssuedAt time.Time
	Expires  time.Time // zero when the issuer named no end

	Scopes scopes.Set
	Roles  []string
	Groups []string
	Claims Claims

	// cleared is the edition of a list of revocations that does not cover it.
	cleared atomic.Uint64
}

// IsService reports whether the token is a client's own, with no user behind
// it. In doubt it reports false.
func (p *Principal) IsService() bool {
	if p.Client == "" || p.Session != "" {
		return false
	}
	if p.Claims.Text("sub") == "" {
		// ADFS, and introspection replies, may name a user in other ways.
		name := p.Claims.firstText("upn", "unique_name", "username", "user_name", "preferred_username", "email")
		return name == "" || name == p.Client
	}
	return p.Subject == p.Client ||
		p.Subject == p.Client+"@clients" || // Auth0
		p.Claims.Text("idtyp") == "app" || // Entra ID
		p.Claims.Text("clientHost") != "" && p.Claims.Text("preferred_username") == "service-account-"+p.Client // Keycloak
}

// ClaimMapping says which claims hold scopes, roles and groups. A list that is
// left empty stands for the places that the common providers use. Of a list
// that is given, every claim counts.
type ClaimMapping struct {
	ScopeClaims []string
	RoleClaims  []string
	GroupClaims []string
	ScopeSyntax scopes.Syntax
	// SessionClaim defaults to sid.
	SessionClaim string
}

// Principal reads claims that the caller has checked, and keeps them.
func (m ClaimMapping) Principal(claims Claims) *Principal {
	p := &Principal{
		Issuer:  claims.Text("iss"),
		Client:  claims.firstText("client_id", "azp", "cid", "appid"),
		Session: claims.Text(cmp.Or(m.SessionClaim, "sid")),
		TokenID: claims.Text("jti"),
		Scopes:  scopes.NewSet(m.ScopeSyntax, m.scopeWords(claims)...),
		Roles:   collect(claims, m.RoleClaims, "roles", "role", "realm_access.roles"),
		Groups:  collect(claims, m.GroupClaims, "groups", "cognito:groups"),
		Claims:  claims,
	}
	p.Subject = cmp.Or(claims.Text("sub"), p.Client)
	p.IssuedAt, _ = claims.Time("iat")
	p.Expires, _ = claims.Time("exp")
	return p
}

func (m ClaimMapping) scopeWords(claims Claims) []string {
	fallback := "scope"
	if claims[fallback] == nil {
		fallback = "scp"
	}
	return scopes.Split(strings.Join(collect(claims, m.ScopeClaims, fallback), " "))
}

func collect(claims Claims, paths []string, defaults ...string) []string {
	if len(paths) == 0 {
		paths = defaults
	}
	var values []string
	for _, path := range paths {
		if found := claims.Strings(path); values == nil {
			values = found
		} else {
			values = append(values, found...)
		}
	}
	return values
}
