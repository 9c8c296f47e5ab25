package caddyauth

import (
	"maps"
	"strings"

	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"

	"github.com/caddyauth/caddy-oauth/internal/relying"
	"github.com/caddyauth/caddy-oauth/internal/weburl"
	"github.com/caddyauth/caddy-oauth/scopes"
	"github.com/caddyauth/caddy-oauth/verifier/login"
)

func init() { httpcaddyfile.RegisterDirective("oauth_login", parseLogin) }

func parseLogin(helper httpcaddyfile.Helper) ([]httpcaddyfile.ConfigValue, error) {
	h := new(Login)
	l, err := h.parse(helper)
	if err != nil {
		return nil, err
	}
	if h.GitHub = len(l.args) > 0 && strings.EqualFold(l.args[0], "github"); h.GitHub {
		if l.args = l.args[1:]; len(l.args) == 0 {
			l.args = []string{relying.GitHubURL}
		}
	}
	if err := l.wantArgs(1, 1, "[<path or @matcher>] <issuer URL | github [<URL>]> { … }"); err != nil {
		return nil, err
	}
	h.Issuer, h.DeclaredAt = l.args[0], l.position()
	if err := l.parseBlock(h.options()); err != nil {
		return nil, err
	}
	for _, address := range []string{h.Issuer, h.Discovery} {
		if _, err := weburl.ParseSecure(address, h.AllowHTTP); err != nil && address != "" {
			return nil, l.wrap(err)
		}
	}
	if err := h.check(); err != nil {
		return nil, l.wrap(err)
	}
	return helper.NewRoute(nil, h), nil
}

func (h *Login) options() options {
	known := h.Guard.options()
	maps.Copy(known, h.IssuerLink.options())
	maps.Copy(known, options{
		"client":        h.parseClient,
		"scopes":        h.parseScopes,
		"auth_param":    addPair(&h.AuthParams, "<name> <value>", relying.CheckAuthParam),
		"origin":        setValue(&h.Origin, "<URL>", parseOrigin),
		"base_path":     setValue(&h.BasePath, "<path>", func(path string) (string, error) { return path, login.CheckBasePath(path) }),
		"after_logout":  setValue(&h.AfterLogout, "<path or URL>", parseAfterLogout),
		"session_ttl":   setDuration(&h.SessionTTL),
		"forward_token": setFlag(&h.ForwardToken),
		"role_claim":    addList(&h.RoleClaims),
		"group_claim":   addList(&h.GroupClaims),
		"scope_syntax":  setChoice(&h.ScopeSyntax, scopes.Plain, scopes.Hierarchical),
	})
	return known
}

// parseClient also takes a public client, which PKCE protects.
func (h *Login) parseClient(l line) error {
	if len(l.args) == 2 {
		return h.IssuerLink.options()["client"](l)
	}
	return setValue(&h.ClientID, "<id> [<secret>]", func(id string) (string, error) { return id, nil })(l)
}

func (h *Login) parseScopes(l line) error {
	h.Scopes = append(h.Scopes, scopes.Split(strings.Join(l.args, " "))...)
	return l.wantLeaf(1, many, "<scope>…")
}
