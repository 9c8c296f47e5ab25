package store

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"
)

// PostgreSQL's codes for the errors that are no outage.
const (
	uniqueViolation  = "23505"
	deadlockDetected = "40P01"
)

const (
	postgresPoolSize = 16
	changeChannel    = "caddyauth_changes"
	migrationLock    = 0x6361646479617574 // "caddyaut"
	// transactionTimeout leaves room for a large import.
	transactionTimeout = 5 * time.Minute
)

type postgresEngine struct {
	config *pgx.ConnConfig
	pool   *sql.DB
}

func openPostgres(ctx context.Context, source string) (*postgresEngine, error) {
	config, err := pgx.ParseConfig(source)
	if err != nil {
		// The parser's error may quote the password.
		return nil, errors.New("the URL is not like postgres://user:password@host:5432/database")
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = timeout / 2
	}
	pool := stdlib.OpenDB(*config)
	pool.SetMaxOpenConns(postgresPoolSize)
	pool.SetMaxIdleConns(postgresPoolSize)
	if err := pool.PingContext(ctx); err != nil {
		return nil, errors.Join(err, pool.Close())
	}
	return &postgresEngine{config: config, pool: pool}, nil
}

// migrate holds a lock throughout, so that nodes that start together take turns.
func (e *postgresEngine) migrate(ctx context.Context) error {
	lock, err := e.pool.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = lock.Rollback() }()
	if _, err := lock.ExecContext(ctx, `SELECT pg_advisory_xact_lock($1)`, int64(migrationLock)); err != nil {
		return err
	}
	return migrate(ctx, goose.DialectPostgres, e.pool)
}

func (e *postgresEngine) transact(ctx context.Context, work func(context.Context, runner) error) (err error) {
	for range 3 {
		if err = e.transactOnce(ctx, work); !isPostgresError(err, deadlockDetected) {
			break
		}
	}
	return err
}

func (e *postgresEngine) transactOnce(ctx context.Context, work func(context.Context, runner) error) error {
	ctx, cancel := context.WithTimeout(ctx, transactionTimeout)
	defer cancel()
	waiting := time.AfterFunc(timeout, cancel)
	tx, err := e.pool.BeginTx(ctx, nil)
	waiting.Stop()
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	if err := work(ctx, tx); err != nil {
		return err
	}
	return tx.Commit()
}

func (*postgresEngine) announce(tx *Tx) error { return tx.Do("NOTIFY " + changeChannel) }

// listen gives only a hint: polling finds what a lost connection missed.
func (e *postgresEngine) listen(ctx context.Context, wake func()) {
	for {
		if conn, err := pgx.ConnectConfig(ctx, e.config); err == nil {
			for _, err = conn.Exec(ctx, "LISTEN "+changeChannel); err == nil; _, err = conn.WaitForNotification(ctx) {
				wake()
			}
			_ = conn.Close(ctx)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Second):
		}
	}
}

func (e *postgresEngine) reader() runner { return e.pool }
func (e *postgresEngine) close() error   { return e.pool.Close() }
func (*postgresEngine) rowID() string    { return "ctid" }

// expiringTables goes by our prefix, since the schema may hold others' tables.
func (*postgresEngine) expiringTables() string {
	return `SELECT table_name FROM information_schema.columns
		WHERE table_schema = current_schema() AND column_name = 'expires_at' AND starts_with(table_name, 'oauth_')`
}

func isPostgresError(err error, code string) bool {
	failure, ok := errors.AsType[*pgconn.PgError](err)
	return ok && failure.Code == code
}
