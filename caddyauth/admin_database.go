package caddyauth

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"github.com/caddyserver/caddy/v2"

	"github.com/caddyauth/caddy-oauth/internal/store"
)

// minSecretLength is that of the shortest secret that one may change to.
const minSecretLength = 16

var errNoDatabase = caddy.APIError{HTTPStatus: http.StatusNotFound, Err: errors.New("the running config uses no database")}

// serveBackup sends the copy rather than writing it where the caller says: the
// server often runs as a user who may not write there.
func (a *App) serveBackup(w http.ResponseWriter, r *http.Request) error {
	if a.db == nil {
		return errNoDatabase
	}
	if store.IsPostgres(a.db.key.source) {
		return badInput(errors.New("only SQLite is backed up this way; for PostgreSQL, use pg_dump"))
	}
	folder, err := os.MkdirTemp(filepath.Dir(a.db.key.source), "backup")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(folder) }()
	file := filepath.Join(folder, "oauth.db")
	if err := a.db.Backup(r.Context(), file); err != nil {
		return err
	}
	a.logger.Named("audit").Info("database_backed_up")
	w.Header().Set("Content-Type", "application/vnd.sqlite3")
	w.Header().Set("Cache-Control", "no-store")
	http.ServeFile(w, r, file)
	return nil
}

// secretState is the secret that opens the database now.
type secretState struct {
	Secret string `json:"secret,omitempty"`
	// Generated says that Caddy's storage keeps it, rather than the config.
	Generated bool `json:"generated,omitempty"`
}

func (a *App) serveSecret(w http.ResponseWriter, _ *http.Request) error {
	if a.db == nil {
		return errNoDatabase
	}
	a.logger.Named("audit").Info("secret_shown")
	return writeAdminJSON(w, secretState{a.db.currentSecret(), a.Secret == ""})
}

// serveSecretChange generates the new secret if it gets none, and the storage can keep it.
func (a *App) serveSecretChange(w http.ResponseWriter, r *http.Request) error {
	if a.db == nil {
		return errNoDatabase
	}
	next, err := readAdminJSON[secretState](w, r)
	if err != nil {
		return err
	}
	if next.Generated = a.Secret == ""; next.Generated && next.Secret == "" {
		next.Secret = rand.Text() + rand.Text()
	}
	if err := checkNewSecret(next.Secret); err != nil {
		return badInput(err)
	}
	if err := a.changeSecret(context.WithoutCancel(r.Context()), next); err != nil {
		return err
	}
	a.logger.Named("audit").Info("secret_changed")
	return writeAdminJSON(w, secretState{Generated: next.Generated})
}

// checkNewSecret refuses what the config or the storage would not give back as it is.
func checkNewSecret(secret string) error {
	switch {
	case len(secret) < minSecretLength:
		return fmt.Errorf("give a new secret of at least %d characters; make one with: openssl rand -hex 32", minSecretLength)
	case secret != strings.TrimSpace(secret) || placeholder.MatchString(secret):
		return errors.New("the new secret must not start or end with a space, or look like a placeholder")
	}
	return nil
}

// changeSecret saves a generated secret before the database needs it, so that
// the storage holds one that fits wherever a crash may come.
func (a *App) changeSecret(ctx context.Context, next secretState) error {
	a.db.mu.Lock()
	defer a.db.mu.Unlock()
	storage := a.ctx.Storage()
	if next.Generated {
		if err := storage.Store(ctx, previousSecretKey, []byte(a.db.secret)); err != nil {
			return fmt.Errorf("saving %s in Caddy's storage: %w", previousSecretKey, err)
		}
		if err := storage.Store(ctx, secretKey, []byte(next.Secret)); err != nil {
			return fmt.Errorf("saving %s in Caddy's storage: %w", secretKey, err)
		}
	}
	if err := a.db.ChangeSecret(ctx, a.db.secret, next.Secret); err != nil {
		if next.Generated {
			err = errors.Join(err, storage.Store(ctx, secretKey, []byte(a.db.secret)))
		}
		return err
	}
	a.db.secret = next.Secret
	return nil
}

type copyRequest struct {
	To string `json:"to"`
}

type copyReply struct {
	Rows int64 `json:"rows"`
}

func (a *App) serveCopy(w http.ResponseWriter, r *http.Request) error {
	if a.db == nil {
		return errNoDatabase
	}
	request, err := readAdminJSON[copyRequest](w, r)
	if err != nil {
		return err
	}
	rows, err := a.db.CopyTo(r.Context(), request.To)
	if err != nil {
		return badInput(err)
	}
	a.logger.Named("audit").Info("database_copied")
	return writeAdminJSON(w, copyReply{rows})
}
