package store

import (
	"context"
	"database/sql"
	"sync"
)

// statements runs each query as a prepared statement, since SQLite takes longer
// to parse most of ours than to run them. The queries are constants, so the
// cache is bounded.
type statements struct {
	pool     *sql.DB
	prepared sync.Map // query → *sql.Stmt
}

func (s *statements) prepare(ctx context.Context, query string) (*sql.Stmt, error) {
	known, ok := s.prepared.Load(query)
	if !ok {
		fresh, err := s.pool.PrepareContext(ctx, query)
		if err != nil {
			return nil, err
		}
		if known, ok = s.prepared.LoadOrStore(query, fresh); ok {
			_ = fresh.Close()
		}
	}
	statement, _ := known.(*sql.Stmt)
	return statement, nil
}

func (s *statements) ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error) {
	statement, err := s.prepare(ctx, query)
	if err != nil {
		return nil, err
	}
	return statement.ExecContext(ctx, args...)
}

func (s *statements) QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	statement, err := s.prepare(ctx, query)
	if err != nil {
		return nil, err
	}
	return statement.QueryContext(ctx, args...)
}
