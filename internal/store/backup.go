package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// Backup writes a consistent copy of a SQLite database to a new file with mode
// 0600, while reads and writes go on. The copy is a database like any other, and
// opens with the same secret.
func (db *DB) Backup(ctx context.Context, file string) error {
	source, ok := db.engine.(*sqliteEngine)
	if !ok {
		return errors.New("only SQLite is backed up this way; for PostgreSQL, use pg_dump")
	}
	err := source.backUp(ctx, file)
	switch {
	case errors.Is(err, fs.ErrExist):
		return fmt.Errorf("%s: %w; a backup replaces nothing, so choose another name", file, fs.ErrExist)
	case err != nil:
		return fmt.Errorf("backing up to %s: %w", file, err)
	}
	return nil
}

// backUp writes under another name, so that half a backup never looks like one.
func (e *sqliteEngine) backUp(ctx context.Context, file string) error {
	// SQLite would read a relative name that starts with "file:" as a URL.
	file, err := filepath.Abs(file)
	if err != nil {
		return err
	}
	if _, err := os.Lstat(file); err == nil {
		return fs.ErrExist
	}
	partial, err := os.CreateTemp(filepath.Dir(file), filepath.Base(file)+".partial*")
	if err != nil {
		return err
	}
	defer func() {
		_ = os.Remove(partial.Name())
		_ = os.Remove(partial.Name() + "-journal")
	}()
	if err := errors.Join(e.vacuumInto(ctx, partial.Name()), partial.Sync(), partial.Close()); err != nil {
		return err
	}
	// Rename alone would replace a file that has appeared meanwhile.
	if err := createPrivate(file); err != nil {
		return err
	}
	return os.Rename(partial.Name(), file)
}

// vacuumInto has its own connection: the readers may not write even to another
// file, and the writer must not be held up.
func (e *sqliteEngine) vacuumInto(ctx context.Context, file string) error {
	conn, err := sql.Open("sqlite", sqliteDSN(e.path))
	if err != nil {
		return err
	}
	_, err = conn.ExecContext(ctx, `VACUUM INTO $1`, file)
	return errors.Join(err, conn.Close())
}
