package grants

import (
	"context"
	"errors"

	"github.com/caddyauth/caddy-oauth/internal/store"
	"github.com/caddyauth/caddy-oauth/issuer/internal/authority"
	"github.com/caddyauth/caddy-oauth/issuer/internal/sessions"
	"github.com/caddyauth/caddy-oauth/issuer/internal/wire"
)

// refreshToken continues a session (RFC 6749 §6), with the account as it is now.
func (s Server) refreshToken(ctx context.Context, r request) (*authority.Tokens, error) {
	text, err := wire.Required(r.params, "refresh_token")
	if err != nil {
		return nil, err
	}
	ticket, err := s.Sessions.OpenTicket(s.DB.Read(ctx), sessions.RefreshToken, text)
	if errors.Is(err, store.ErrNotFound) || err == nil && ticket.Session.Client != r.grant.Client.ID {
		return nil, wire.InvalidGrant("the refresh token is unknown, expired or revoked")
	}
	if err != nil {
		return nil, err
	}
	if r.grant.Login, err = s.Resume(ctx, ticket.Session); err != nil {
		return nil, err
	}
	r.grant.Refresh, r.grant.Within, r.grant.Actor = ticket, &ticket.Session.Extent, ticket.Session.Actor
	return s.Mint(ctx, r.grant)
}
