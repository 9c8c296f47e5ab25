package audit

import (
	"cmp"
	"context"

	"github.com/caddyauth/caddy-oauth/internal/store"
)

// Filter chooses events. What is empty does not restrict.
type Filter struct {
	Subject string
	Kind    Kind
	Before  string // an event's ID
}

// List returns up to limit events, the newest first.
func (t *Trail) List(ctx context.Context, f Filter, limit int) ([]Event, error) {
	const afterEveryID = "~"
	args := []any{t.Issuer, cmp.Or(f.Before, afterEveryID), t.DB.Now().UnixMilli(), string(f.Kind), limit}
	ofSubject := ""
	if f.Subject != "" {
		ofSubject, args = `AND subject = $6`, append(args, f.Subject)
	}
	return store.All(t.DB.Read(ctx), func(row store.Row) (e Event, err error) {
		err = row.Scan(store.JSON(&e))
		return e, err
	}, `SELECT event FROM oauth_audit WHERE issuer = $1 AND id < $2 AND expires_at > $3 AND ($4 = '' OR kind = $4) `+ofSubject+`
		ORDER BY id DESC LIMIT $5`, args...)
}
