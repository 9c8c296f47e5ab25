package admin

import (
	"cmp"
	"context"
	"encoding/json"

	"github.com/caddyauth/caddy-oauth/issuer/config"
	"github.com/caddyauth/caddy-oauth/scopes"
)

// words is a JSON array, or a string with spaces or commas between its items.
type words []string

func (w *words) UnmarshalJSON(text []byte) error {
	var joined string
	if json.Unmarshal(text, &joined) != nil {
		return json.Unmarshal(text, (*[]string)(w))
	}
	*w = scopes.Split(joined)
	return nil
}

// clientRequest also takes the names that RFC 7591 has for a client's fields.
type clientRequest struct {
	newClient
	ClientID     string         `json:"client_id"`
	ClientSecret string         `json:"client_secret"`
	GrantTypes   []config.Grant `json:"grant_types"`
	Scope        words          `json:"scope"`
}

func (s *Service) postClient(ctx context.Context, r clientRequest) (client, error) {
	if r.ID != "" && r.ClientID != "" || r.Secret != "" && r.ClientSecret != "" || r.Grants != nil && r.GrantTypes != nil || r.Scopes != nil && r.Scope != nil {
		return client{}, invalid("", "a field is given under both its names; keep id, secret, grants and scopes")
	}
	r.ID, r.Secret = cmp.Or(r.ID, r.ClientID), cmp.Or(r.Secret, r.ClientSecret)
	r.Grants, r.Scopes = append(r.Grants, r.GrantTypes...), append(r.Scopes, r.Scope...)
	return s.addClient(ctx, r.newClient)
}
