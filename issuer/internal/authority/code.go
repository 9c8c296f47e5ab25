package authority

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"time"

	"github.com/caddyauth/caddy-oauth/internal/duration"
	"github.com/caddyauth/caddy-oauth/internal/store"
	"github.com/caddyauth/caddy-oauth/issuer/internal/sessions"
	"github.com/caddyauth/caddy-oauth/issuer/internal/wire"
)

const (
	codeTTL = time.Minute
	// replayMemory is how long a used code is remembered, so that a replay can revoke what it gave.
	replayMemory = duration.Day
)

// Refusals of an authorization code.
var (
	ErrUnknownCode = wire.InvalidGrant("the code is unknown or has expired")
	ErrUsedCode    = wire.InvalidGrant("the code was used before, so its tokens are revoked")
)

// Code is what an authorization code stands for.
type Code struct {
	Client      string          `json:"client"`
	RedirectURI string          `json:"redirect_uri"`
	URIImplied  bool            `json:"uri_implied,omitempty"` // the request named none
	Challenge   string          `json:"challenge,omitempty"`
	Nonce       string          `json:"nonce,omitempty"`
	Extent      sessions.Extent `json:"extent"`
	// Gives is the ID of the session that it will begin.
	Gives string `json:"gives"`

	Browser string `json:"-"` // the session that it came from
	Used    bool   `json:"-"`
}

// IssueCode returns a new code, which ends with the browser's session.
func (a *Authority) IssueCode(ctx context.Context, browser *sessions.Session, code Code) (string, error) {
	code.Gives = rand.Text()
	payload, err := json.Marshal(code)
	if err != nil {
		return "", err
	}
	token := sessions.Token{Kind: sessions.Code, Text: a.Sessions.NewText(), Session: browser.ID, Payload: payload, Expires: a.Now().Add(codeTTL)}
	return token.Text, a.DB.Write(ctx, func(tx *store.Tx) error { return a.Sessions.PutToken(tx, token) })
}

// FindCode returns a code, used or not, or ErrUnknownCode.
func (a *Authority) FindCode(ctx context.Context, text string) (Code, error) {
	token, err := a.Sessions.GetToken(a.DB.Read(ctx), sessions.Code, text)
	if errors.Is(err, store.ErrNotFound) {
		err = ErrUnknownCode
	}
	code := Code{Browser: token.Session, Used: token.Used}
	return code, cmp.Or(err, json.Unmarshal(token.Payload, &code))
}

// UseCode uses a code up, or returns ErrUsedCode.
func (a *Authority) UseCode(tx *store.Tx, text string) error {
	err := a.Sessions.UseToken(tx, sessions.Code, text, a.Now().Add(replayMemory))
	if errors.Is(err, store.ErrNotFound) {
		return ErrUsedCode
	}
	return err
}
