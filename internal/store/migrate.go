package store

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"io/fs"

	"github.com/pressly/goose/v3"
)

// A released migration is never edited: add the next one. Every table's name
// starts with oauth_.
//
//go:embed migrations/*.sql
var migrations embed.FS

const versionTable = "oauth_migrations"

// prepare checks the secret before it migrates, so that a wrong one changes nothing.
func (db *DB) prepare(ctx context.Context, secret string) error {
	// Any other failure is that of a new database, which has no tables yet.
	if err := db.unlock(ctx, secret); errors.Is(err, ErrWrongSecret) {
		return err
	}
	if err := db.engine.migrate(ctx); err != nil {
		return fmt.Errorf("migrating the database: %w", err)
	}
	if db.sealer != nil {
		return nil
	}
	if err := db.createDataKey(ctx, secret); err != nil {
		return err
	}
	return db.unlock(ctx, secret)
}

func migrate(ctx context.Context, dialect goose.Dialect, pool *sql.DB) error {
	files, err := fs.Sub(migrations, "migrations")
	if err != nil {
		return err
	}
	provider, err := goose.NewProvider(dialect, pool, files, goose.WithTableName(versionTable), goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return err
	}
	current, known, err := provider.GetVersions(ctx)
	if err != nil {
		return err
	}
	if current > known {
		return fmt.Errorf("its format is version %d, from a newer release, and this one reads up to %d; upgrade, or restore a backup", current, known)
	}
	_, err = provider.Up(ctx)
	return err
}
