package caddyauth

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/caddyserver/caddy/v2"

	"github.com/caddyauth/caddy-oauth/internal/store"
)

// Where Caddy's storage keeps the generated secret, and the one before its last change.
const (
	secretKey         = "oauth/secret"
	previousSecretKey = secretKey + ".previous"
)

// databases keeps a database open from one config to the next.
var databases = caddy.NewUsagePool()

// databaseKey holds the secret too, so that a reload with another one has to prove it.
type databaseKey struct{ source, secret string }

type pooledDatabase struct {
	*store.DB
	key databaseKey

	mu     sync.Mutex
	secret string // the key's, until it is changed
}

func (p *pooledDatabase) currentSecret() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.secret
}

// Destruct implements caddy.Destructor.
func (p *pooledDatabase) Destruct() error { return p.Close() }

// checkDatabase finds the mistakes that show without opening anything. Its
// errors do not quote the source, which may hold a password.
func checkDatabase(source, secret string) error {
	switch {
	case store.IsPostgres(source) && secret == "":
		return errors.New("PostgreSQL needs a secret that all nodes share; add: secret {env.OAUTH_SECRET}")
	case !store.IsPostgres(source) && (strings.Contains(source, "://") || strings.Contains(source, "host=") || source == ":memory:"):
		return errors.New("database must be the path of a SQLite file, or a URL like postgres://user:password@host/name")
	}
	return nil
}

// database returns the config's database, and opens it if nothing has needed it
// so far. Call it from a function given to onStart, never from Provision.
func (a *App) database() (*store.DB, error) {
	if a.db != nil {
		return a.db.DB, nil
	}
	key, err := a.locateDatabase()
	if err != nil {
		return nil, err
	}
	pooled, _, err := databases.LoadOrNew(key, func() (caddy.Destructor, error) {
		db, err := a.openDatabase(key)
		return &pooledDatabase{DB: db, key: key, secret: key.secret}, err
	})
	if err != nil {
		return nil, err
	}
	if a.db = pooled.(*pooledDatabase); a.db.currentSecret() != key.secret {
		return nil, store.ErrWrongSecret // as the next start would find
	}
	return a.db.DB, nil
}

// openDatabase brings a database that missed the last change of a generated
// secret up to date: one from a backup, or after a crash in that change.
func (a *App) openDatabase(key databaseKey) (*store.DB, error) {
	db, err := store.Open(a.ctx, store.Options{Source: key.source, Secret: key.secret, Logger: a.logger})
	if !errors.Is(err, store.ErrWrongSecret) || a.Secret != "" {
		return db, err
	}
	previous, missing := a.ctx.Storage().Load(a.ctx, previousSecretKey)
	if missing != nil {
		return nil, err
	}
	if db, err = store.Open(a.ctx, store.Options{Source: key.source, Secret: string(previous), Logger: a.logger}); err != nil {
		return nil, err
	}
	if err := db.ChangeSecret(a.ctx, string(previous), key.secret); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

func (a *App) releaseDatabase() error {
	if a.db == nil {
		return nil
	}
	_, err := databases.Delete(a.db.key)
	return err
}

func (a *App) locateDatabase() (key databaseKey, err error) {
	key = databaseKey{a.Database, a.Secret}
	if store.IsPostgres(key.source) {
		return key, nil
	}
	if key.source == "" {
		key.source = filepath.Join(caddy.AppDataDir(), "oauth", "oauth.db")
	}
	if key.source, err = filepath.Abs(key.source); err == nil && key.secret == "" {
		key.secret, err = a.storedSecret(key.source)
	}
	return key, err
}

// storedSecret returns the secret in Caddy's storage, and generates one for a new database.
func (a *App) storedSecret(databaseFile string) (string, error) {
	if secret, err := a.loadSecret(); !errors.Is(err, fs.ErrNotExist) {
		return secret, err
	}
	storage := a.ctx.Storage()
	if err := storage.Lock(a.ctx, secretKey); err != nil {
		return "", fmt.Errorf("locking %s in Caddy's storage: %w", secretKey, err)
	}
	defer func() { _ = storage.Unlock(context.WithoutCancel(a.ctx), secretKey) }()
	// Another process may have held the lock.
	if secret, err := a.loadSecret(); !errors.Is(err, fs.ErrNotExist) {
		return secret, err
	}
	if info, err := os.Stat(databaseFile); err == nil && info.Mode().IsRegular() && info.Size() > 0 {
		return "", fmt.Errorf("the database %s exists, but Caddy's storage has no %s; restore that, or set the global option oauth's secret to the one that the database was made with", databaseFile, secretKey)
	}
	secret := rand.Text() + rand.Text()
	if err := storage.Store(a.ctx, secretKey, []byte(secret)); err != nil {
		return "", fmt.Errorf("saving %s in Caddy's storage: %w", secretKey, err)
	}
	return secret, nil
}

func (a *App) loadSecret() (string, error) {
	secret, err := a.ctx.Storage().Load(a.ctx, secretKey)
	if err != nil {
		return "", fmt.Errorf("reading %s from Caddy's storage: %w", secretKey, err)
	}
	// A secret restored with an editor has gained a newline.
	return strings.TrimSpace(string(secret)), nil
}
