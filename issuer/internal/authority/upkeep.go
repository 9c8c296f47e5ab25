package authority

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/caddyauth/caddy-oauth/internal/store"
	"github.com/caddyauth/caddy-oauth/verifier"
)

func (a *Authority) keepUp() {
	ctx := a.running
	tick := time.NewTicker(min(time.Minute, time.Duration(a.Config.RotateKeys)/8))
	defer tick.Stop()
	heard := map[string]int64{}
	for {
		grown := a.Revoked.Grown() // before looking, so that nothing falls between
		a.logUpkeep(a.recordAgain(ctx, heard))
		select {
		case <-ctx.Done():
			return
		case <-grown:
		case <-tick.C:
			a.logUpkeep(a.Maintain(ctx))
		}
	}
}

func (a *Authority) logUpkeep(err error) {
	if err != nil && a.running.Err() == nil {
		a.Logger.Error("upkeep failed", zap.Error(err))
	}
}

// recordAgain answers a node that reloaded first and has dropped one of our
// clients. We go on minting, so our own next reload must revoke it once more.
func (a *Authority) recordAgain(ctx context.Context, heard map[string]int64) error {
	for _, client := range a.Config.Clients {
		if entry, _ := a.Revoked.Find(verifier.RevokedClient, client.ID); entry.IssuedUntil > heard[client.ID] {
			if err := a.DB.Write(ctx, a.Clients.Record); err != nil {
				return err
			}
			heard[client.ID] = entry.IssuedUntil
		}
	}
	return nil
}

// Maintain does what is due by the clock. It also runs by itself.
func (a *Authority) Maintain(ctx context.Context) error {
	a.Revoked.Prune(a.Now())
	a.signups.prune(a.Now())
	return a.Keys.Maintain(ctx)
}

// NoteTTL records that tokens may live for ttl, as well as for all that the
// config gives them, and returns the longest ever recorded. That is how long
// keys and revocations are kept.
func (a *Authority) NoteTTL(tx *store.Tx, ttl time.Duration) (time.Duration, error) {
	ttl = max(ttl, time.Duration(a.Config.AccessTTL))
	for _, client := range a.Config.Clients {
		ttl = max(ttl, time.Duration(client.AccessTTL))
	}
	var longest int64
	err := store.One(tx, `INSERT INTO oauth_issuers (issuer, longest_ttl) VALUES ($1, $2) ON CONFLICT (issuer) DO UPDATE
		SET longest_ttl = CASE WHEN oauth_issuers.longest_ttl > $2 THEN oauth_issuers.longest_ttl ELSE $2 END RETURNING longest_ttl`,
		a.Config.ID, ttl.Milliseconds()).Scan(&longest)
	return time.Duration(longest) * time.Millisecond, err
}

// checkSubjects keeps a client's tokens from passing as a user's, where one of
// the two is in the config and the other in the database.
func (a *Authority) checkSubjects(ctx context.Context) error {
	for _, client := range a.Clients.All() {
		switch _, err := a.Accounts.ByID(a.DB.Read(ctx), client.ID); {
		case err == nil:
			return fmt.Errorf("%q is both a client's id and a user's subject, so their tokens would look alike; rename the one in the config", client.ID)
		case !errors.Is(err, store.ErrNotFound):
			return err
		}
	}
	return nil
}
