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

// unlessNeeded spares an expired session that links a later one to an earlier
// one, since ending the earlier one must still reach the later.
var unlessNeeded = map[string]string{"oauth_sessions": `AND (parent = '' OR NOT EXISTS (SELECT 1 FROM oauth_sessions child
	WHERE child.issuer = expired.issuer AND child.parent = expired.id AND child.parent <> ''))`}

// Sweep removes the expired rows of every table. It also runs by itself.
func (db *DB) Sweep(ctx context.Context) error {
	tables, err := All(db.Read(ctx), Column[string], `SELECT table_name FROM (`+db.engine.columns()+`) c WHERE column_name = 'expires_at'`)
	if err != nil {
		return err
	}
	for _, table := range tables {
		query := fmt.Sprintf(`DELETE FROM %[1]q WHERE expires_at < $1 AND %[2]s IN (SELECT %[2]s FROM %[1]q expired WHERE expires_at < $1 %[3]s LIMIT %[4]d)`,
			table, db.engine.rowID(), unlessNeeded[table], sweepBatch)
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
