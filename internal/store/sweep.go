package store

import (
	"context"
	"fmt"
	"time"

	"go.uber.org/zap"
)

const (
	sweepInterval = time.Minute
	// sweepBatch keeps each transaction short, so that logins do not queue behind it.
	sweepBatch = 500
)

func (db *DB) sweepRegularly(ctx context.Context) {
	tick := time.NewTicker(sweepInterval)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		if err := db.Sweep(ctx); err != nil && ctx.Err() == nil {
			db.logger.Warn("cannot remove expired rows", zap.Error(err))
		}
	}
}

// Sweep removes the expired rows of every table. It also runs by itself.
func (db *DB) Sweep(ctx context.Context) error {
	tables, err := All(db.Read(ctx), Column[string], `SELECT table_name FROM (`+db.engine.columns()+`) c WHERE column_name = 'expires_at'`)
	if err != nil {
		return err
	}
	for _, table := range tables {
		query := fmt.Sprintf(`DELETE FROM %[1]q WHERE expires_at < $1 AND %[2]s IN (SELECT %[2]s FROM %[1]q WHERE expires_at < $1 LIMIT %[3]d)`,
			table, db.engine.rowID(), sweepBatch)
		for removed := int64(sweepBatch); removed == sweepBatch && ctx.Err() == nil; {
			err := db.Write(ctx, func(tx *Tx) (err error) {
				removed, err = tx.Exec(query, db.now().UnixMilli())
				return err
			})
			if err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}
