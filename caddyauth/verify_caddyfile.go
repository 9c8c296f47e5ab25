package caddyauth

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
	"github.com/dustin/go-humanize"

	"github.com/caddyauth/caddy-oauth/internal/weburl"
	"github.com/caddyauth/caddy-oauth/scopes"
)

func init() { httpcaddyfile.RegisterDirective("oauth_verify", parseVerify) }

func parseVerify(h httpcaddyfile.Helper) ([]httpcaddyfile.ConfigValue, error) {
	v := new(Verify)
	l, err := v.Selector.parse(h)
	if err != nil {
		return nil, err
	}
	if err := l.wantArgs(1, 1, "[<path or @matcher>] <issuer URL> { … }"); err != nil {
		return nil, err
	}
	known := options{
		"trust":           v.parseTrust,
		"token_from":      v.parseTokenFrom,
		"scope_token":     setFlag(&v.ScopeToken),
		"allow_preflight": setFlag(&v.AllowPreflight),
		"cache_size":      setValue(&v.CacheSize, "<size>", parseCacheSize),
	}
	maps.Copy(known, v.options())
	if err := v.parse(l, known); err != nil {
		return nil, err
	}
	return h.NewRoute(nil, v), nil
}

func (v *Verify) parseTrust(l line) error {
	if err := l.wantArgs(1, 1, "<issuer URL> { … }"); err != nil {
		return err
	}
	further := new(TrustedIssuer)
	v.Trust = append(v.Trust, further)
	return further.parse(l, options{})
}

func (v *Verify) parseTokenFrom(l line) error {
	if err := l.wantLeaf(2, 2, "header|cookie|query <name>"); err != nil {
		return err
	}
	place := TokenPlace{In: l.args[0], Name: l.args[1]}
	v.TokenFrom = append(v.TokenFrom, place)
	return l.wrap(place.check())
}

func parseCacheSize(text string) (int64, error) {
	size, err := humanize.ParseBytes(text)
	if err != nil || size < minCacheSize || size > math.MaxInt64 {
		return 0, fmt.Errorf("%q is not a size of 1MB or more; write it like 64MiB", text)
	}
	return int64(size), nil
}

// parse reads a line that names the issuer, whose block may also hold the known options.
func (t *TrustedIssuer) parse(l line, known options) error {
	t.Issuer, t.DeclaredAt = l.args[0], l.position()
	maps.Copy(known, t.options())
	maps.Copy(known, options{
		"audience":           t.parseAudience,
		"dialect":            t.located(t.parseDialect),
		"refresh_token":      t.located(setSecret(&t.RefreshToken)),
		"audience_claim":     setText(&t.AudienceClaim),
		"jwks":               t.located(setText(&t.JWKS)),
		"key":                t.located(addList(&t.KeyFiles)),
		"hmac":               t.located(t.parseHMAC),
		"introspect":         t.parseIntrospect,
		"introspect_cache":   setOptionalDuration(&t.IntrospectCache),
		"max_revocation_lag": setDuration(&t.MaxRevocationLag),
		"leeway":             setOptionalDuration(&t.Leeway),
		"scope_claim":        addList(&t.ScopeClaims),
		"role_claim":         addList(&t.RoleClaims),
		"group_claim":        addList(&t.GroupClaims),
		"scope_syntax":       setChoice(&t.ScopeSyntax, scopes.Plain, scopes.Hierarchical),
	})
	if err := l.parseBlock(known); err != nil {
		return err
	}
	if err := t.checkDialect(); err != nil {
		return err
	}
	return t.checkURLs(l)
}

// checkURLs follows the whole block, since allow_http may come last.
func (t *TrustedIssuer) checkURLs(l line) error {
	for _, inner := range l.block {
		if len(inner.args) == 1 && (inner.name == "discovery" || inner.name == "introspect" || inner.name == "jwks" && strings.Contains(t.JWKS, "://")) {
			if _, err := weburl.ParseSecure(inner.args[0], t.AllowHTTP); err != nil {
				return inner.errorf("%s: %w", inner.name, err)
			}
		}
	}
	if t.keysGiven() || t.Discovery != "" || t.IntrospectURL != "" || t.DialectURL != "" {
		return nil // the issuer is only a name
	}
	_, err := weburl.ParseSecure(t.Issuer, t.AllowHTTP)
	return l.wrap(err)
}

func (t *TrustedIssuer) parseAudience(l line) error {
	if err := l.wantLeaf(1, many, "<value>… or: audience any"); err != nil {
		return err
	}
	t.AnyAudience = t.AnyAudience || slices.Contains(l.args, "any")
	t.Audiences = append(t.Audiences, slices.DeleteFunc(l.args, func(name string) bool { return name == "any" })...)
	if t.AnyAudience && len(t.Audiences) > 0 {
		return l.errorf("audience any accepts every token of the issuer, so a list beside it means nothing; remove one of them")
	}
	return nil
}

func (t *TrustedIssuer) parseHMAC(l line) error {
	var secret string
	err := setSecret(&secret)(l)
	t.HMAC = append(t.HMAC, secret)
	return err
}

func (t *TrustedIssuer) parseIntrospect(l line) error {
	if t.Introspect {
		return l.errorf("introspect is given twice; remove one")
	}
	t.Introspect = true
	if len(l.args) > 0 {
		t.IntrospectURL = l.args[0]
	}
	return l.wantLeaf(0, 1, "[<URL>]")
}
