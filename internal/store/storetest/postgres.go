//go:build unix

package storetest

import (
	"crypto/rand"
	"maps"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/caddyauth/caddy-oauth/internal/store"
	"github.com/caddyauth/caddy-oauth/internal/testenv"
)

// A Test gets the source of an empty database. Each Open of it is one more node.
type Test func(t *testing.T, source string)

// Each runs a test on SQLite, and again on PostgreSQL.
func Each(t *testing.T, test Test) {
	t.Helper()
	t.Run("sqlite", func(t *testing.T) { test(t, SQLite(t)) })
	t.Run("postgres", func(t *testing.T) { test(t, Postgres(t)) })
}

// Suite is Each for several tests. They have a database each but share one
// PostgreSQL server, which takes a second or two to start.
func Suite(t *testing.T, tests map[string]Test) {
	t.Helper()
	runAll := func(t *testing.T, newSource func(testing.TB) string) {
		for _, name := range slices.Sorted(maps.Keys(tests)) {
			t.Run(name, func(t *testing.T) { tests[name](t, newSource(t)) })
		}
	}
	t.Run("sqlite", func(t *testing.T) { runAll(t, SQLite) })
	t.Run("postgres", func(t *testing.T) {
		server := testenv.StartPostgres(t)
		runAll(t, func(t testing.TB) string { return NewDatabase(t, server) })
	})
}

// TwoNodes opens one new PostgreSQL database twice, as a cluster does.
func TwoNodes(t testing.TB, now func() time.Time) (a, b *store.DB) {
	t.Helper()
	source := Postgres(t)
	return Open(t, source, now), Open(t, source, now)
}

// Postgres names an empty database on a new PostgreSQL server.
func Postgres(t testing.TB) string {
	t.Helper()
	return NewDatabase(t, testenv.StartPostgres(t))
}

// NewDatabase names one more empty database on a server. Like most real ones,
// and unlike SQLite, it sorts text by the rules of a language.
func NewDatabase(t testing.TB, server *testenv.Postgres) string {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), server.URL)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close(t.Context()) }()
	name := "test_" + strings.ToLower(rand.Text())
	if _, err := conn.Exec(t.Context(), `CREATE DATABASE `+name+` TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en'`); err != nil {
		t.Fatal(err)
	}
	location, err := url.Parse(server.URL)
	if err != nil {
		t.Fatal(err)
	}
	location.Path = "/" + name
	return location.String()
}
