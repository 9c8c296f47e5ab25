package grants

import (
	"context"

	"github.com/caddyauth/caddy-oauth/issuer/internal/authority"
)

// clientCredentials gives a service its own token (RFC 6749 §4.4).
func (s Server) clientCredentials(ctx context.Context, r request) (*authority.Tokens, error) {
	return s.Mint(ctx, r.grant)
}
