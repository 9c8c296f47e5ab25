package caddyauth

import (
	"cmp"
	"errors"

	"github.com/caddyauth/caddy-oauth/internal/provider"
	"github.com/caddyauth/caddy-oauth/internal/relying"
	"github.com/caddyauth/caddy-oauth/issuer"
	"github.com/caddyauth/caddy-oauth/verifier/login"
)

// useLocal has the login call an issuer of this config in process.
func (h *Login) useLocal(local *issuer.Issuer, _ []string, options *login.Options) error {
	if h.ClientID == "" {
		return errors.New("the issuer needs a client; add: client <id> <secret>")
	}
	options.Local = local
	options.Mapping.ScopeSyntax = cmp.Or(h.ScopeSyntax, local.ScopeSyntax())
	config := h.partyConfig(provider.Options{Transport: local.Transport()})
	config.Issuer, config.Local, config.DiscoveryURL = local.URL(), local, ""
	party, err := relying.New(config)
	options.Party = func(string) *relying.Party { return party }
	return err
}
