package config

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/caddyauth/caddy-oauth/issuer/internal/names"
	"github.com/caddyauth/caddy-oauth/issuer/internal/passwords"
)

// Validate checks what can be known of a user without the rest of the issuer.
func (u User) Validate() error {
	var email error
	if u.Email != "" {
		email = about("the email", names.CheckEmail(u.Email))
	}
	return cmp.Or(
		about("the user name", names.CheckName(u.Username)),
		about("the id", names.CheckName(u.Subject())),
		about("the name", names.CheckText(u.Name)),
		email,
		u.validatePassword(),
		u.Claims.Validate(),
	)
}

func (u User) validatePassword() error {
	switch {
	case u.Password != "" && u.PasswordHash != "":
		return errors.New("give password or password_hash, not both")
	case u.PasswordHash != "":
		return about("password_hash:", passwords.CheckHash(u.PasswordHash))
	case len(u.Password) > passwords.MaxBytes:
		return fmt.Errorf("the password is longer than %d bytes", passwords.MaxBytes)
	}
	return nil
}

func (c Issuer) checkHasPassword(u User) error {
	if u.Password != "" || u.PasswordHash != "" || c.UCloud != nil && UCloudRoleOf(u.Roles).IsService() {
		return nil
	}
	return errors.New("needs a password_hash; make one with: caddy hash-password")
}

// Validate checks the claims' names, and that their values are JSON.
func (c Claims) Validate() error {
	for name, value := range c {
		if err := names.CheckName(name); err != nil {
			return about("a claim's name", err)
		}
		if !json.Valid(value) {
			return fmt.Errorf("the claim %s is not valid JSON", name)
		}
	}
	return nil
}

// Validate checks what can be known of a client without the rest of the issuer.
func (c Client) Validate() error {
	c = c.WithDefaults()
	if err := cmp.Or(about("the id", names.CheckName(c.ID)), c.validateGrants(), checkScopes(c.Scopes), about("access_ttl", checkTTL(c.AccessTTL))); err != nil {
		return err
	}
	switch {
	case strings.HasPrefix(c.ID, SitePrefix):
		return fmt.Errorf("ids that start with %s are kept for oauth_login", SitePrefix)
	case c.Format != JWT && c.Format != Opaque:
		return fmt.Errorf("unknown format %q; use jwt or opaque", c.Format)
	case slices.Contains(c.Audience, ""):
		return errors.New("an audience is empty")
	case c.Introspect && c.Secret == "":
		return errors.New("introspect needs a secret")
	}
	for _, uri := range slices.Concat(c.RedirectURIs, c.PostLogoutRedirectURIs) {
		if err := checkRedirectURI(uri); err != nil {
			return err
		}
	}
	return nil
}

// SitePrefix starts the ID of each client that a login of the same config is given.
const SitePrefix = "site:"

func (c Client) validateGrants() error {
	for _, grant := range c.Grants {
		switch grant {
		case Password, RefreshToken, TokenExchange:
		case ClientCredentials:
			if c.Secret == "" {
				return errors.New("client_credentials needs a secret; a public client needs redirect_uris or other grants")
			}
		case AuthorizationCode:
			if len(c.RedirectURIs) == 0 {
				return errors.New("authorization_code needs redirect_uris")
			}
		default:
			return fmt.Errorf("unknown grant %q; use client_credentials, password, authorization_code, refresh_token or token_exchange", grant)
		}
	}
	return nil
}

// checkRedirectURI accepts web URLs and native apps' own schemes (RFC 8252 §7).
func checkRedirectURI(uri string) error {
	u, err := url.Parse(uri)
	switch {
	case err != nil || u.Scheme == "" || u.Opaque != "" || strings.HasPrefix(u.Scheme, "http") && u.Hostname() == "",
		slices.Contains([]string{"javascript", "data", "vbscript", "file"}, u.Scheme):
		return fmt.Errorf("%q is not a redirect URI like https://app.example.com/callback", uri)
	case strings.ContainsAny(uri, "#*") || u.User != nil:
		return fmt.Errorf("the redirect URI %s must have no fragment, wildcard or user name: it is matched exactly", u.Redacted())
	}
	return nil
}

// IsShortSecret reports whether a client's secret could be guessed.
func IsShortSecret(secret string) bool { return secret != "" && len(secret) < 16 }
