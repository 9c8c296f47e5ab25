package authority

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/caddyauth/caddy-oauth/internal/store"
	"github.com/caddyauth/caddy-oauth/verifier"
)

// handover is how long the config before a reload may go on minting.
const handover = 2 * time.Second

func (a *Authority) keepUp(goneClients []string) {
	ctx := a.running
	handedOver := time.After(handover)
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
		case <-handedOver:
			_, err := a.reconcile(ctx, goneClients)
			a.logUpkeep(err)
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

// recordAgain answers another config that has dropped one of our clients: that
// of a node which reloaded first, or a reload that then failed. We go on
// minting, so our own next reload must revoke the client once more.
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

// reconcile ends the tokens of the users and clients that have left the config,
// and of alsoGone. It returns the clients among them.
func (a *Authority) reconcile(ctx context.Context, alsoGone []string) (gone []string, err error) {
	subjects, err := a.Sessions.SubjectsNotStored(a.DB.Read(ctx))
	if err != nil {
		return nil, err
	}
	subjects = slices.DeleteFunc(subjects, a.Accounts.IsDeclared)
	err = a.DB.Write(ctx, func(tx *store.Tx) (err error) {
		if gone, err = a.Clients.Declare(tx); err != nil {
			return err
		}
		for _, client := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(gone, alsoGone)))) {
			// A stored client may have taken the ID since we first revoked it.
			if found := a.Clients.Find(client); found == nil || found.Declared || !slices.Contains(alsoGone, client) {
				err = cmp.Or(err, a.RevokeClient(ctx, tx, client), a.Accounts.ForgetClient(tx, client))
			}
		}
		for _, subject := range subjects {
			err = cmp.Or(err, a.EndSessionsOf(ctx, tx, subject, "", "the user left the config"))
		}
		_, noted := a.NoteTTL(tx, 0)
		return cmp.Or(err, noted)
	})
	return gone, err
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
