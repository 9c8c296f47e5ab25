package authority

import (
	"encoding/json"

	"github.com/caddyauth/caddy-oauth/issuer/config"
	"github.com/caddyauth/caddy-oauth/issuer/internal/sessions"
	"github.com/caddyauth/caddy-oauth/verifier"
)

// Shape is a dialect's own form of a person's tokens. Inspect and the token
// endpoint know none of them. Its scopes are the dialect's as well, so they are
// granted as wished, and no role or client limits them.
type Shape struct {
	// Algorithm and Claims make the access token a plain JWT. The claims must
	// have a token_use of their own. Mint adds iat and exp.
	Algorithm string
	Claims    func(*sessions.Session) verifier.Claims

	// Without those, it is this text, stored as this kind with its session.
	Kind sessions.TokenKind
	Text string

	// Ticket is the kind of its refresh token, if it has one. That does not rotate.
	Ticket sessions.TicketKind
}

func (a *Authority) shapedToken(m *minting) (string, error) {
	shape := m.Shape
	if shape.Claims == nil {
		m.opaque = &sessions.Token{Kind: shape.Kind, Text: shape.Text, Session: m.session.ID, Payload: json.RawMessage("{}"), Expires: m.expires}
		return shape.Text, nil
	}
	claims := shape.Claims(m.session)
	claims["iat"], claims["exp"] = m.issued.Unix(), m.expires.Unix()
	return a.signAccess(shape.Algorithm, "JWT", claims)
}

// ticketKind returns the kind of refresh token that goes with the grant, or "".
func (m *minting) ticketKind() sessions.TicketKind {
	switch {
	case m.session == nil || m.Join != nil || m.NoRefreshToken:
		return ""
	case m.Shape != nil:
		return m.Shape.Ticket
	case m.Client.May(config.RefreshToken):
		return sessions.RefreshToken
	}
	return ""
}
