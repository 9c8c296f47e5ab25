package upstream

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/caddyauth/caddy-oauth/internal/store"
	"github.com/caddyauth/caddy-oauth/issuer/config"
	"github.com/caddyauth/caddy-oauth/issuer/internal/authority"
	"github.com/caddyauth/caddy-oauth/issuer/internal/sessions"
	"github.com/caddyauth/caddy-oauth/issuer/internal/wire"
	"github.com/caddyauth/caddy-oauth/verifier"
)

const usedIDToken sessions.TokenKind = "upstream_id_token"

var errUsedIDToken = wire.InvalidRequest("the ID token has been exchanged before")

// IDToken is a login that an upstream's ID token vouches for.
type IDToken struct {
	authority.Login
	Expires time.Time
	// Redeem uses the token up, or refuses it as used.
	Redeem func(*store.Tx) error
}

// ClaimedIssuer returns the iss of a JWT without checking anything, or "".
func ClaimedIssuer(token string) string {
	claims := jwt.MapClaims{}
	_, _, _ = jwt.NewParser().ParseUnverified(token, claims) // what cannot be read claims nothing
	issuer, _ := claims.GetIssuer()
	return issuer
}

// ReadIDToken accepts an ID token that one of the providers issued to our
// client there. As with a login in a browser, the first makes an account.
func (all Providers) ReadIDToken(ctx context.Context, token string) (*IDToken, error) {
	issuer := ClaimedIssuer(token)
	refusal := wire.InvalidRequest("subject_token is not an ID token of one of this issuer's upstreams")
	for _, p := range all {
		o, isOAuth := p.protocol.(*oauth)
		if !isOAuth || p.Protocol != config.OIDC || issuer != p.Source && !slices.Contains(p.AlsoIssuers, issuer) {
			continue
		}
		claims, err := o.party.CheckIDToken(ctx, token)
		if err == nil {
			return p.acceptIDToken(ctx, token, claims)
		}
		// Two upstreams may be two clients of one provider, so the search goes on.
		if refusal.Status != http.StatusServiceUnavailable {
			refusal = o.refusal(err)
		}
	}
	return nil, refusal
}

func (p *Provider) acceptIDToken(ctx context.Context, token string, claims verifier.Claims) (*IDToken, error) {
	a := p.authority
	expires, _ := claims.Time("exp")
	if !a.Now().Before(expires) {
		return nil, wire.InvalidRequest("the ID token has expired")
	}
	// Without the signature, which can be written in more than one way.
	used := sessions.Token{Kind: usedIDToken, Text: token[:strings.LastIndex(token, ".")], Expires: expires.Add(clockSkew)}
	switch _, err := a.Sessions.GetToken(a.DB.Read(ctx), used.Kind, used.Text); {
	case err == nil:
		return nil, errUsedIDToken // before it can touch an account
	case !errors.Is(err, store.ErrNotFound):
		return nil, err
	}

	issued, known := claims.Time("iat")
	if !known {
		issued = a.Now()
	}
	person, err := p.admit(ctx, claims, issued)
	if err != nil {
		return nil, wire.InvalidRequest("the ID token is refused: its user is not allowed in").Because(err)
	}
	login, err := p.login(ctx, person)
	return &IDToken{login, expires, func(tx *store.Tx) error {
		err := a.Sessions.PutToken(tx, used)
		if errors.Is(err, store.ErrConflict) {
			return errUsedIDToken
		}
		return err
	}}, err
}
