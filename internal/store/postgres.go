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
)

// limitIdling frees the locks of a node that has vanished in mid-transaction,
// which would otherwise stop all revocations until TCP gives up on it.
func limitIdling(ctx context.Context, conn *pgx.Conn) error {
	_, err := conn.Exec(ctx, `SET idle_in_transaction_session_timeout = '20s'`)
	return err
}

type postgresEngine struct {
	config *pgx.ConnConfig
	pool   *sql.DB
	// stallTimeout bounds each step of a transaction and not the whole, which
	// may be a large import.
	stallTimeout time.Duration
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
	pool := stdlib.OpenDB(*config, stdlib.OptionAfterConnect(limitIdling))
	pool.SetMaxOpenConns(postgresPoolSize)
	pool.SetMaxIdleConns(postgresPoolSize)
	if err := pool.PingContext(ctx); err != nil {
		return nil, errors.Join(err, pool.Close())
	}
	return &postgresEngine{config: config, pool: pool, stallTimeout: timeout}, nil
}

// migrate holds a lock throughout, so that nodes that start together take turns.
func (e *postgresEngine) migrate(ctx context.Context) error {
	lock, err := e.pool.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = lock.Rollback() }()
	if _, err := lock.ExecContext(ctx, `SET LOCAL idle_in_transaction_session_timeout = 0`); err != nil {
		return err
	}
	if _, err := lock.ExecContext(ctx, `SELECT pg_advisory_xact_lock($1)`, int64(migrationLock)); err != nil {
		return err
	}
	return migrate(ctx, goose.DialectPostgres, byteOrdered{migrations}, e.pool)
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
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stalled := time.AfterFunc(e.stallTimeout, cancel)
	defer stalled.Stop()
	progress := func() { stalled.Reset(e.stallTimeout) }
	// Conditional statements rely on this level, whatever the server's default.
	tx, err := e.pool.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelReadCommitted})
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	if err := work(ctx, watchedTx{tx, progress}); err != nil {
		return err
	}
	progress()
	return tx.Commit()
}

// watchedTx reports the start of each statement.
type watchedTx struct {
	tx       *sql.Tx
	progress func()
}

func (w watchedTx) ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error) {
	w.progress()
	return w.tx.ExecContext(ctx, query, args...)
}

func (w watchedTx) QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	w.progress()
	return w.tx.QueryContext(ctx, query, args...)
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

// columns goes by our prefix, since the schema may hold others' tables.
func (*postgresEngine) columns() string {
	return `SELECT table_name, column_name FROM information_schema.columns
		WHERE table_schema = current_schema() AND starts_with(table_name, 'oauth_')`
}

func isPostgresError(err error, code string) bool {
	failure, ok := errors.AsType[*pgconn.PgError](err)
	return ok && failure.Code == code
}
