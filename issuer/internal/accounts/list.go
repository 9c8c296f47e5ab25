package accounts

import (
	"slices"
	"strings"
	"unicode"

	"github.com/caddyauth/caddy-oauth/internal/store"
	"github.com/caddyauth/caddy-oauth/issuer/internal/names"
)

// Listed is an account and its place in a list.
type Listed struct {
	*Account
	Place string
}

// List returns up to limit accounts after a place, of those whose name starts
// with prefix; or, if no name does, whose email does. It reads an index from
// that place on, so it costs the same however many accounts there are.
func (d *Directory) List(q store.Querier, prefix, after string, limit int) ([]Listed, error) {
	prefix = names.Key(prefix)
	if prefix != "" {
		switch first, err := d.listBy(q, byName, prefix, "", 1); {
		case err != nil:
			return nil, err
		case len(first) == 0:
			return d.listBy(q, byEmail, prefix, after, limit)
		}
	}
	return d.listBy(q, byName, prefix, after, limit)
}

type order struct {
	column string
	text   func(*Account) string
}

var (
	byName  = order{"name_key", func(a *Account) string { return a.Username }}
	byEmail = order{"email_key", (*Account).emailKey}
)

func (d *Directory) listBy(q store.Querier, by order, prefix, after string, limit int) ([]Listed, error) {
	// One lower bound, since SQLite would seek to either and filter by the other.
	// The extra rows make up for after itself, and for those that the config hides.
	stored, err := store.All(q, scan, `SELECT `+columns+` FROM oauth_users WHERE issuer = $1 AND `+by.column+` >= $2 AND `+by.column+` < $3
		ORDER BY `+by.column+` LIMIT $4`, d.issuer, max(prefix, after), prefix+string(unicode.MaxRune), limit+1+2*len(d.byID))
	if err != nil {
		return nil, err
	}
	all := slices.DeleteFunc(stored, func(a *Account) bool {
		_, hidden := d.byName[names.Key(a.Username)]
		return hidden || d.IsDeclared(a.ID)
	})
	for _, declared := range d.byID {
		all = append(all, &declared)
	}
	var list []Listed
	for _, account := range all {
		if place := names.Key(by.text(account)); place > after && strings.HasPrefix(place, prefix) {
			list = append(list, Listed{account, place})
		}
	}
	slices.SortFunc(list, func(a, b Listed) int { return strings.Compare(a.Place, b.Place) })
	return list[:min(limit, len(list))], nil
}

// Taken holds every name and email that is in use, by names.Key.
type Taken struct{ Names, Emails map[string]bool }

// Taken is for checking many new accounts at once.
func (d *Directory) Taken(q store.Querier) (Taken, error) {
	taken := Taken{map[string]bool{}, map[string]bool{}}
	for name, account := range d.byName {
		taken.Names[name], taken.Emails[names.Key(account.Profile.Email)] = true, true
	}
	_, err := store.All(q, func(row store.Row) (struct{}, error) {
		var name, email string
		err := row.Scan(&name, &email)
		taken.Names[name], taken.Emails[email] = true, true
		return struct{}{}, err
	}, `SELECT name_key, coalesce(email_key, '') FROM oauth_users WHERE issuer = $1`, d.issuer)
	delete(taken.Emails, "")
	return taken, err
}

// HashesUnlike returns the stored password hashes that do not start with prefix.
func (d *Directory) HashesUnlike(q store.Querier, prefix string) ([]string, error) {
	return store.All(q, store.Column[string], `SELECT password_hash FROM oauth_users
		WHERE issuer = $1 AND password_hash <> '' AND password_hash NOT LIKE $2`, d.issuer, prefix+"%")
}
