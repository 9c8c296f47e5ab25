package authority

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/caddyauth/caddy-oauth/internal/provider"
	"github.com/caddyauth/caddy-oauth/internal/store"
)

// handover is how long the config before a reload may go on minting.
const handover = 2 * time.Second

// TakeOver ends the tokens of the users and clients that the config lacks, and
// retires the keys that it does not sign with. None of that can be undone, so
// it is no part of Start, after which a reload may still fail. Should the
// database fail, it keeps trying in the background.
func (a *Authority) TakeOver() {
	ctx := a.running
	gone, err := a.reconcile(ctx, nil)
	a.logUpkeep(err)
	a.background.Go(func() {
		for provider.Sleep(ctx, handover) {
			_, err := a.reconcile(ctx, gone)
			if err == nil {
				return
			}
			a.logUpkeep(err)
		}
	})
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
		return err
	})
	if err != nil {
		return nil, err
	}
	return gone, a.Keys.RetireUnused(ctx)
}
