package clients

import (
	"context"

	"github.com/caddyauth/caddy-oauth/internal/store"
)

// CatchUp waits until the registry has every change that any node has made.
func (r *Registry) CatchUp(ctx context.Context) error { return r.db.CatchUp(ctx, r.topic()) }

// IsStored asks the database, which may know of a client before Find does.
func (r *Registry) IsStored(q store.Querier, id string) (stored bool, err error) {
	err = store.One(q, `SELECT EXISTS (SELECT 1 FROM oauth_clients WHERE issuer = $1 AND id = $2)`, r.issuer, id).Scan(&stored)
	return stored, err
}
