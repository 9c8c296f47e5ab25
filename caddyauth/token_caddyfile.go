package caddyauth

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"

	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
)

func init() { httpcaddyfile.RegisterHandlerDirective("oauth_token", parseToken) }

func parseToken(h httpcaddyfile.Helper) (caddyhttp.MiddlewareHandler, error) {
	l := readDirective(h.Dispenser)
	if err := l.wantArgs(1, 1, "[<matcher>] <issuer URL> { … }"); err != nil {
		return nil, err
	}
	t := &Token{IssuerLink: IssuerLink{Issuer: l.args[0], DeclaredAt: l.position()}, Params: url.Values{}}
	known := options{
		"scopes":    addList(&t.Scopes),
		"audience":  addList(&t.Audiences),
		"token_url": setText(&t.TokenURL),
		"header":    setValue(&t.Header, "<name>", func(name string) (string, error) { return name, checkHeaderName(name) }),
		"token_param": func(l line) error {
			if err := l.wantLeaf(2, 2, "<name> <value>"); err != nil {
				return err
			}
			t.Params.Add(l.args[0], l.args[1])
			return l.wrap(checkTokenParam(l.args[0]))
		},
	}
	maps.Copy(known, t.options())
	if err := l.parseBlock(known); err != nil {
		return nil, err
	}
	return t, l.wrap(t.check())
}

func (t *Token) check() error {
	if t.ClientID == "" || t.ClientSecret == "" {
		return errors.New("oauth_token needs the service's credentials, also for a local issuer; add `client <id> <secret>`")
	}
	for name := range t.Params {
		if err := checkTokenParam(name); err != nil {
			return err
		}
	}
	if t.Header == "" {
		return nil
	}
	return checkHeaderName(t.Header)
}

func checkTokenParam(name string) error {
	if slices.Contains([]string{"grant_type", "client_id", "client_secret", "scope"}, name) {
		return fmt.Errorf("token_param cannot set %s; the grant is client_credentials, and the rest comes from `client` and `scopes`", name)
	}
	return nil
}
