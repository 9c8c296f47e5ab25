package authority

import (
	"cmp"
	"context"
	"errors"

	"github.com/caddyauth/caddy-oauth/internal/store"
	"github.com/caddyauth/caddy-oauth/issuer/internal/audit"
	"github.com/caddyauth/caddy-oauth/issuer/internal/sessions"
	"github.com/caddyauth/caddy-oauth/verifier"
)

// SignOut is EndSession in a transaction of its own.
func (a *Authority) SignOut(ctx context.Context, session *sessions.Session, why string) error {
	return a.DB.Write(ctx, func(tx *store.Tx) error { return a.EndSession(ctx, tx, session, why) })
}

// SignOutByID is SignOut for a session that may have ended already.
func (a *Authority) SignOutByID(ctx context.Context, id, why string) error {
	session, err := a.Sessions.Get(a.DB.Read(ctx), id)
	switch {
	case errors.Is(err, store.ErrNotFound):
		return nil
	case err != nil:
		return err
	}
	return a.SignOut(ctx, session, why)
}

// EndSession ends a session, those that came from it, and all their tokens.
func (a *Authority) EndSession(ctx context.Context, tx *store.Tx, session *sessions.Session, why string) error {
	return a.end(ctx, tx, session.Subject, why, func() ([]*sessions.Session, error) { return a.Sessions.End(tx, session.ID) })
}

// EndSessionsOf ends a person's sessions, but for the one with the ID except.
func (a *Authority) EndSessionsOf(ctx context.Context, tx *store.Tx, subject, except, why string) error {
	return a.end(ctx, tx, subject, why, func() ([]*sessions.Session, error) { return a.Sessions.EndAllOf(tx, subject, except) })
}

// EndSessionsAt ends a person's sessions at one client.
func (a *Authority) EndSessionsAt(ctx context.Context, tx *store.Tx, subject, client, why string) error {
	return a.end(ctx, tx, subject, why, func() ([]*sessions.Session, error) { return a.Sessions.EndAt(tx, subject, client) })
}

func (a *Authority) end(ctx context.Context, tx *store.Tx, subject, why string, end func() ([]*sessions.Session, error)) error {
	if err := a.Accounts.Lock(tx, subject); err != nil {
		return err
	}
	ended, err := end()
	event := audit.Event{Kind: audit.SessionEnded, Subject: subject, Detail: why}
	if account, err := a.Accounts.ByID(tx, subject); err == nil {
		event.Username = account.Username
	}
	for _, session := range ended {
		event.Client, event.Session = session.Client, session.ID
		err = cmp.Or(err, a.Audit.Record(ctx, tx, event))
	}
	return err
}

// RevokeToken withdraws one access token, and leaves its session be.
func (a *Authority) RevokeToken(ctx context.Context, access *Access) error {
	return a.DB.Write(ctx, func(tx *store.Tx) error {
		if access.opaque != "" {
			if err := a.Sessions.TakeToken(tx, sessions.AccessToken, access.opaque); err != nil && !errors.Is(err, store.ErrNotFound) {
				return err
			}
		}
		a.Revoked.Publish(tx, verifier.Revocation{Kind: verifier.RevokedToken, ID: access.TokenID}, access.Expires)
		return a.Audit.Record(ctx, tx, audit.Event{
			Kind: audit.TokenRevoked, Subject: access.Subject, Username: access.Claims.Text("preferred_username"),
			Client: access.Client, Session: access.Session,
		})
	})
}

// RevokeClient withdraws every token that a client has been given so far.
func (a *Authority) RevokeClient(ctx context.Context, tx *store.Tx, id string) error {
	longestTTL, err := a.NoteTTL(tx, 0)
	if err != nil {
		return err
	}
	// The next second too, in which other nodes may not have heard of it yet.
	earlier, _ := a.Revoked.Find(verifier.RevokedClient, id)
	until := max(a.Now().Unix(), earlier.IssuedUntil) + 1
	a.Revoked.Publish(tx, verifier.Revocation{Kind: verifier.RevokedClient, ID: id, IssuedUntil: until}, a.Now().Add(longestTTL))
	_, err = a.Sessions.EndClient(tx, id)
	return cmp.Or(err, a.Audit.Record(ctx, tx, audit.Event{Kind: audit.ClientRevoked, Client: id}))
}
