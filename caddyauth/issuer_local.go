package caddyauth

import (
	"net/http"
	"strings"

	"github.com/caddyauth/caddy-oauth/scopes"
	"github.com/caddyauth/caddy-oauth/verifier"
)

// localIssuer is an issuer that this config serves, as other handlers use it.
type localIssuer interface {
	verifier.Source
	URL() string
	ScopeSyntax() scopes.Syntax
	// Transport answers requests to the issuer's endpoints in process.
	Transport() http.RoundTripper
}

// localIssuer returns the running issuer that this config serves at url, or nil.
// Handlers are provisioned in no fixed order, so call it from a function given to onStart.
func (a *App) localIssuer(url string) localIssuer {
	for _, local := range a.issuers {
		if strings.TrimSuffix(local.URL(), "/") == strings.TrimSuffix(url, "/") {
			return local
		}
	}
	return nil
}
