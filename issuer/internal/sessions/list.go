package sessions

import "github.com/caddyauth/caddy-oauth/internal/store"

// List returns up to limit live sessions after an ID: everyone's, or those at one client.
func (st *Store) List(q store.Querier, client, after string, limit int) ([]*Session, error) {
	return store.All(q, scan, `SELECT `+columns+` FROM oauth_sessions WHERE issuer = $1 AND id > $2 AND expires_at > $3
		AND ($4 = '' OR client = $4) ORDER BY id LIMIT $5`, st.issuer, after, st.now(), client, limit)
}
