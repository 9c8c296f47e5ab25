package admin

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/caddyauth/caddy-oauth/internal/store"
	"github.com/caddyauth/caddy-oauth/issuer/internal/accounts"
	"github.com/caddyauth/caddy-oauth/issuer/internal/authority"
	"github.com/caddyauth/caddy-oauth/issuer/internal/wire"
	"github.com/caddyauth/caddy-oauth/verifier/policy"
)

// scopesFor lists the scopes of which a request needs one, the narrowest last.
func scopesFor(r *http.Request) []string {
	if set := r.PathValue("set"); policy.CheckSetName(set) == nil {
		return []string{scopeAdmin, scopeRulesPrefix + set}
	}
	return []string{scopeAdmin}
}

// admitBearer wants a scope in the token, and also wants its holder to have it
// still, so that taking an admin's role away counts at once.
func (s *Service) admitBearer(r *http.Request) (actor string, err error) {
	access, err := s.Bearer(r.Context(), wire.BearerToken(r))
	if err != nil {
		return "", err
	}
	if !slices.Contains(access.Claims.Strings("aud"), s.Config.URL) {
		refusal := *authority.ErrInactive
		refusal.Description = "the token is for another audience; its client's audience must include " + s.Config.URL
		return "", &refusal
	}
	wanted := scopesFor(r)
	held := slices.DeleteFunc(slices.Clone(wanted), func(scope string) bool {
		client := s.Clients.Find(access.Client)
		return !access.Scopes.Has(scope) || client != nil && !slices.Contains(client.Scopes, scope)
	})
	actor, allowed := access.Client, len(held) > 0
	if allowed && access.Session != "" {
		account, err := s.holder(r.Context(), access.Subject, held)
		if err != nil {
			return "", err
		}
		if allowed = account != nil; allowed {
			actor = account.Username
		}
	}
	if !allowed {
		scope := wanted[len(wanted)-1]
		refusal := wire.Refuse(http.StatusForbidden, "insufficient_scope", "the request needs the scope %s", scope)
		refusal.Challenge = `Bearer error="insufficient_scope", scope="` + scope + `"`
		return "", refusal
	}
	return actor, nil
}

// holder returns a subject's account if its roles give it one of the scopes, and else nil.
func (s *Service) holder(ctx context.Context, subject string, scopes []string) (*accounts.Account, error) {
	account, err := s.Accounts.ByID(s.DB.Read(ctx), subject)
	if errors.Is(err, store.ErrNotFound) || err == nil && (account.Disabled || !slices.ContainsFunc(scopes, s.ScopesOf(account).Has)) {
		return nil, nil //nolint:nilnil // The API and the pages each have their own words for this.
	}
	return account, err
}
