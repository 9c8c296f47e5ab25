package caddyauth

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"
	"time"

	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/caddyauth/caddy-oauth/issuer/config"
	"github.com/caddyauth/caddy-oauth/scopes"
)

func init() { httpcaddyfile.RegisterHandlerDirective("oauth_issuer", parseIssuerDirective) }

func parseIssuerDirective(h httpcaddyfile.Helper) (caddyhttp.MiddlewareHandler, error) {
	l := readDirective(h.Dispenser)
	c, err := parseIssuer(l)
	if err != nil {
		return nil, err
	}
	if err := checkIssuer(l); err != nil {
		return nil, blameIssuerLine(l, err).wrap(err)
	}
	handler := &Issuer{Issuer: c, Position: l.position(), OptionPositions: map[string]string{}}
	for _, inner := range l.block {
		switch inner.name {
		case "sign", "logo", "stylesheet":
			handler.OptionPositions[inner.name] = inner.position()
		case "upstream":
			handler.OptionPositions["upstream "+inner.args[0]] = inner.position()
		}
	}
	return handler, nil
}

func parseIssuer(l line) (c config.Issuer, err error) {
	if err := l.wantArgs(1, 1, "<URL> { … }"); err != nil {
		return c, err
	}
	c.URL = l.args[0]
	err = l.parseBlock(options{
		"id":               setText(&c.ID),
		"allow_http":       setFlag(&c.AllowHTTP),
		"sign":             setFrom(&c.Signing, parseSigning),
		"rotate_keys":      setDuration(&c.RotateKeys),
		"access_ttl":       setDuration(&c.AccessTTL),
		"refresh_ttl":      setDuration(&c.RefreshTTL),
		"audit_ttl":        setDuration(&c.AuditTTL),
		"scope_syntax":     setChoice(&c.ScopeSyntax, scopes.Plain, scopes.Hierarchical),
		"role":             addFrom(&c.Roles, parseIssuerRole),
		"user":             addFrom(&c.Users, parseIssuerUser),
		"client":           addFrom(&c.Clients, parseIssuerClient),
		"password_login":   addFrom(&c.PasswordLogins, parsePasswordLogin),
		"signup":           setFrom(&c.Signup, parseSignup),
		"single_session":   setFlag(&c.SingleSession),
		"require_mfa":      setFrom(&c.RequireMFA, parseRequireMFA),
		"terms":            setText(&c.Terms),
		"password_max_age": setDuration(&c.PasswordMaxAge),
		"upstream":         addFrom(&c.Upstreams, parseUpstream),
		"name":             setText(&c.Name),
		"logo":             setText(&c.Logo),
		"stylesheet":       setText(&c.Stylesheet),
		"skycave":          setFlag(&c.SkyCave),
		"ucloud":           setFrom(&c.UCloud, parseUCloud),
	})
	return c, err
}

func parseSigning(l line) (s config.Signing, err error) {
	if err := l.wantLeaf(1, 2, "<algorithm> [<PEM file or secret>]"); err != nil {
		return s, err
	}
	s.Algorithm, err = choose(l.args[0], "RS256", "PS256", "ES256", "EdDSA", "HS256")
	switch {
	case err != nil:
		err = l.errorf("sign: %w", err)
	case len(l.args) == 1:
	case s.Algorithm == "HS256":
		s.Secret, err = l.secret(l.args[1])
	case placeholder.MatchString(l.args[1]) || strings.Contains(l.args[1], "-----BEGIN"):
		err = l.errorf("sign %s takes the plain path of a PEM file, as in: sign %[1]s key.pem", s.Algorithm)
	default:
		s.KeyFile = l.args[1]
	}
	return s, err
}

func parseIssuerRole(l line) (config.Role, error) {
	if err := l.wantLeaf(1, many, "<name> <scope>…"); err != nil {
		return config.Role{}, err
	}
	return config.Role{Name: l.args[0], Scopes: scopes.Split(strings.Join(l.args[1:], " "))}, nil
}

func parseIssuerUser(l line) (u config.User, err error) {
	if err := l.wantArgs(1, 1, "<name> { … }"); err != nil {
		return u, err
	}
	u.Username = l.args[0]
	err = l.parseBlock(options{
		"id":            setText(&u.ID),
		"password_hash": setSecret(&u.PasswordHash),
		"password":      setSecret(&u.Password),
		"email":         setText(&u.Email),
		"name":          setText(&u.Name),
		"roles":         addList(&u.Roles),
		"groups":        addList(&u.Groups),
		"claim":         addUserClaim(&u.Claims, func(text string) ([]byte, error) { return json.Marshal(text) }),
		"claim_json":    addUserClaim(&u.Claims, parseClaimJSON),
	})
	return u, err
}

func addUserClaim(claims *config.Claims, encode func(string) ([]byte, error)) option {
	return func(l line) error {
		if err := l.wantLeaf(2, 2, "<name> <value>"); err != nil {
			return err
		}
		name := l.args[0]
		value, err := encode(l.args[1])
		switch {
		case err != nil:
			return l.errorf("the claim %s %w", name, err)
		case (*claims)[name] != nil:
			return l.errorf("the claim %s is given twice; for a list, write: claim_json %[1]s `[\"a\", \"b\"]`", name)
		case *claims == nil:
			*claims = config.Claims{}
		}
		(*claims)[name] = value
		return nil
	}
}

// parseClaimJSON refuses what would silently change, since Caddy passes each
// number of a config through a float64.
func parseClaimJSON(text string) ([]byte, error) {
	if !json.Valid([]byte(text)) {
		return nil, errors.New("is not JSON; put it in backticks, as in `[\"a\", \"b\"]`, or use claim for text")
	}
	decoder := json.NewDecoder(strings.NewReader(text))
	for {
		token, err := decoder.Token()
		if err == io.EOF {
			return []byte(text), nil
		}
		if number, _ := token.(float64); err != nil || math.Abs(number) >= 1<<53 {
			return nil, errors.New("has a number so large that Caddy would round it; write it as text")
		}
	}
}

func parseIssuerClient(l line) (c config.Client, err error) {
	if err := l.wantArgs(1, 1, "<id> { secret <secret> … }"); err != nil {
		return c, err
	}
	c.ID = l.args[0]
	err = l.parseBlock(options{
		"secret":                    setSecret(&c.Secret),
		"grants":                    addGrants(&c.Grants),
		"scopes":                    addList(&c.Scopes),
		"audience":                  addList(&c.Audience),
		"redirect_uris":             addList(&c.RedirectURIs),
		"post_logout_redirect_uris": addList(&c.PostLogoutRedirectURIs),
		"format":                    setChoice(&c.Format, config.JWT, config.Opaque),
		"access_ttl":                setDuration(&c.AccessTTL),
		"expires":                   setValue(&c.Expires, "<date>", parseExpiry),
		"introspect":                setFlag(&c.Introspect),
		"consent":                   setFlag(&c.Consent),
	})
	c.Scopes = scopes.Split(strings.Join(c.Scopes, " "))
	return c, err
}

func addGrants(grants *[]config.Grant) option {
	return func(l line) error {
		for _, name := range l.args {
			grant, err := choose(name, config.ClientCredentials, config.Password, config.AuthorizationCode, config.RefreshToken, config.TokenExchange)
			if err != nil {
				return l.errorf("grants: %w", err)
			}
			*grants = append(*grants, grant)
		}
		return l.wantLeaf(1, many, "<grant>…")
	}
}

func parseExpiry(text string) (time.Time, error) {
	for _, layout := range []string{time.DateOnly, time.RFC3339} {
		// The zero time would mean never.
		if moment, err := time.Parse(layout, text); err == nil && !moment.IsZero() {
			return moment.UTC(), nil
		}
	}
	return time.Time{}, fmt.Errorf("%q is not a date like 2030-12-31 or 2030-12-31T18:00:00Z", text)
}

func parsePasswordLogin(l line) (config.PasswordLogin, error) {
	if err := l.wantLeaf(2, 2, "<path> <client>"); err != nil {
		return config.PasswordLogin{}, err
	}
	return config.PasswordLogin{Path: l.args[0], Client: l.args[1]}, nil
}

func parseSignup(l line) (*config.Signup, error) {
	if err := l.wantArgs(0, many, "[<role>…]"); err != nil {
		return nil, err
	}
	signup := &config.Signup{Roles: l.args}
	return signup, l.parseBlock(options{"field": addFrom(&signup.Fields, parseSignupField)})
}

func parseSignupField(l line) (config.Field, error) {
	if err := l.wantLeaf(2, many, "<claim> <label> [<choice>…]"); err != nil {
		return config.Field{}, err
	}
	return config.Field{Claim: l.args[0], Label: l.args[1], Choices: l.args[2:]}, nil
}

func parseRequireMFA(l line) (*config.RequireMFA, error) {
	return &config.RequireMFA{Roles: l.args}, l.wantLeaf(0, many, "[<role>…]")
}
