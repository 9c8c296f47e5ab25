package caddyauth

import (
	"strings"

	"github.com/caddyauth/caddy-oauth/internal/relying"
	"github.com/caddyauth/caddy-oauth/issuer/config"
	"github.com/caddyauth/caddy-oauth/scopes"
	"github.com/caddyauth/caddy-oauth/verifier/policy"
)

func parseUpstream(l line) (u config.Upstream, err error) {
	if err := l.wantArgs(2, 3, "<name> oidc|saml|github [<URL or file>] { … }"); err != nil {
		return u, err
	}
	u.Name, u.Source = l.args[0], l.optionalArg(2)
	if u.Protocol, err = choose(l.args[1], config.OIDC, config.SAML, config.GitHub); err != nil {
		return u, l.errorf("upstream: %w", err)
	}
	err = l.parseBlock(options{
		"client":      func(l line) error { return parseUpstreamClient(l, &u) },
		"title":       setText(&u.Title),
		"logo":        setText(&u.Logo),
		"allow":       addFrom(&u.Allow, parseUpstreamAllow),
		"trust_email": setFlag(&u.TrustEmail),
		"roles":       addList(&u.Roles),
		"map":         addPair(&u.Map, "<our claim> <their claim or attribute>", func(string) error { return nil }),
		"allow_http":  setFlag(&u.AllowHTTP),
		"ca":          setText(&u.CAFile),
		"scopes":      addList(&u.Scopes),
		"auth_param":  addPair(&u.AuthParams, "<name> <value>", relying.CheckAuthParam),
		"client_auth": setChoice(&u.ClientAuth, "basic", "post"),
		"discovery":   setText(&u.Discovery),
		"also_issuer": addList(&u.AlsoIssuers),
		"moved_from":  addList(&u.MovedFrom),
		"entity_id":   setText(&u.EntityID),
		"key":         setText(&u.KeyFile),
	})
	u.Scopes = scopes.Split(strings.Join(u.Scopes, " "))
	return u, err
}

func parseUpstreamClient(l line, u *config.Upstream) (err error) {
	if u.ClientID != "" {
		return l.errorf("client is given twice; remove one")
	}
	if err := l.wantLeaf(1, 2, "<id> [<secret>]"); err != nil {
		return err
	}
	if u.ClientID = l.args[0]; len(l.args) == 2 {
		u.ClientSecret, err = l.secret(l.args[1])
	}
	return err
}

func parseUpstreamAllow(l line) (policy.Conditions, error) {
	if len(l.args)+len(l.block) == 0 {
		return policy.Conditions{}, l.errorf("allow needs a condition; for all who have an account there, write: allow anyone")
	}
	return parseConditions(l, l.args, nil)
}

// addPair is an option with a name and a value, which may be given once for each name.
func addPair(target *map[string]string, usage string, checkName func(string) error) option {
	return func(l line) error {
		if err := l.wantLeaf(2, 2, usage); err != nil {
			return err
		}
		name := l.args[0]
		if _, given := (*target)[name]; given {
			return l.errorf("%s %s is given twice; remove one", l.name, name)
		}
		*target = withEntry(*target, name, l.args[1])
		return l.wrap(checkName(name))
	}
}
