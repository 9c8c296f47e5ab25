package authority

import (
	"context"
	"net/http"
	"net/url"

	"github.com/caddyauth/caddy-oauth/issuer/internal/clients"
	"github.com/caddyauth/caddy-oauth/issuer/internal/wire"
)

// ErrInvalidClient refuses a client without saying whether it exists.
var ErrInvalidClient = &wire.Error{
	Status: http.StatusUnauthorized, Code: "invalid_client", Description: "the client is unknown or its secret is wrong",
	Challenge: `Basic realm="oauth", charset="UTF-8"`,
}

// AuthenticateClient returns the active client that a request names in its
// Basic credentials or its parameters (RFC 6749 §2.3.1). That may be a public one.
func (a *Authority) AuthenticateClient(r *http.Request, params url.Values) (*clients.Client, error) {
	id, secret, basic := r.BasicAuth()
	if !basic {
		return a.checkClient(r.Context(), params.Get("client_id"), params.Get("client_secret"))
	}
	if params.Get("client_secret") != "" {
		return nil, wire.InvalidRequest("send the client's secret in the header or in the body, not in both")
	}
	// The RFC has both form-encoded first, which many clients leave out.
	client, err := a.checkClient(r.Context(), unescape(id), unescape(secret))
	if err != nil && (id != unescape(id) || secret != unescape(secret)) {
		client, err = a.checkClient(r.Context(), id, secret)
	}
	if named := params.Get("client_id"); err == nil && named != "" && named != client.ID {
		return nil, wire.InvalidRequest("client_id differs from the client in the header")
	}
	return client, err
}

func (a *Authority) checkClient(ctx context.Context, id, secret string) (*clients.Client, error) {
	if id == "" {
		return nil, ErrInvalidClient
	}
	client, err := a.Clients.Active(ctx, id)
	if err == nil && (client == nil || !client.HasSecret(secret)) {
		return nil, ErrInvalidClient
	}
	return client, err
}

func unescape(text string) string {
	if plain, err := url.QueryUnescape(text); err == nil {
		return plain
	}
	return text
}
