//go:build unix

package store_test

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddyauth/caddy-oauth/internal/store"
	"github.com/caddyauth/caddy-oauth/internal/store/storetest"
	"github.com/caddyauth/caddy-oauth/internal/testenv"
)

func followers(t *testing.T, source string) {
	clock := storetest.NewClock()
	db := storetest.Open(t, source, clock.Now)
	must(t, publish(db, "expired"))
	clock.Advance(2 * time.Hour)
	must(t, db.Write(t.Context(), func(tx *store.Tx) error {
		later := clock.Now().Add(time.Hour)
		tx.Publish("news", "one", later)
		tx.Publish("gossip", "another topic", later)
		tx.Publish("news", "two", later)
		return nil
	}))
	in := follow(t, db)
	wantList(t, in.list(), "one", "two")

	clock.Advance(-time.Minute) // Nodes' clocks differ.
	must(t, publish(db, "three"))
	wantList(t, in.list(), "one", "two", "three")

	must(t, publish(storetest.Open(t, source, clock.Now), "four"))
	must(t, db.CatchUp(t.Context(), "news"))
	in.stop()
	must(t, publish(db, "five"))
	wantList(t, in.list(), "one", "two", "three", "four")
}

func failingFollower(t *testing.T, source string) {
	db := storetest.Open(t, source, nil)
	var healthy, applied atomic.Bool
	apply := func(context.Context, []store.Change) error {
		if !healthy.Load() {
			return errRefused
		}
		applied.Store(true)
		return nil
	}
	_, err := db.Follow(t.Context(), "news", apply)
	must(t, err)
	other := follow(t, db)
	wantError(t, publish(db, "one"), errRefused)
	wantList(t, other.list(), "one")
	_, err = db.Follow(t.Context(), "news", apply)
	wantError(t, err, errRefused)

	healthy.Store(true)
	testenv.Eventually(t, "the change to be given again", applied.Load)
}

func changesInOrderAcrossNodes(t *testing.T, source string) {
	nodes := []*store.DB{storetest.Open(t, source, nil), storetest.Open(t, source, nil)}
	inboxes := []*inbox{follow(t, nodes[0]), follow(t, nodes[1])}
	must(t, errors.Join(together(200, func(i int) error { return publish(nodes[i%2], fmt.Sprint(i)) })...))
	logged := column(t, nodes[0], `SELECT payload FROM oauth_changes ORDER BY position`)
	if len(logged) != 200 {
		t.Fatalf("%d changes were logged", len(logged))
	}
	for _, in := range inboxes {
		in.await(t, logged...)
	}
}
