// Package storetest opens databases for tests.
package storetest

import (
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddyauth/caddy-oauth/internal/store"
)

// Secret unlocks the databases of this package.
const Secret = "a secret for tests alone"

// Clock is a time that only a test moves.
type Clock struct{ nanos atomic.Int64 }

// NewClock starts at the present, so that real clients accept its tokens.
func NewClock() *Clock {
	c := &Clock{}
	c.nanos.Store(time.Now().Truncate(time.Second).UnixNano())
	return c
}

// Now returns the clock's time.
func (c *Clock) Now() time.Time { return time.Unix(0, c.nanos.Load()) }

// Advance moves the clock on.
func (c *Clock) Advance(by time.Duration) { c.nanos.Add(int64(by)) }

// SQLite names a new SQLite file.
func SQLite(t testing.TB) string { return filepath.Join(t.TempDir(), "oauth.db") }

// Open opens source until the test ends. A nil now is the real time.
func Open(t testing.TB, source string, now func() time.Time) *store.DB {
	t.Helper()
	db, err := store.Open(t.Context(), store.Options{Source: source, Secret: Secret, Now: now})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := db.Close(); err != nil {
			t.Error(err)
		}
	})
	return db
}
