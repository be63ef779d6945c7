package store

import (
	"context"
	"iter"
	"time"

	"github.com/gridshare/gridshare/internal/access"
)

// archiveBatch is how many rows of the ledger or the audit log one transaction handles. Memory stays small, no request
// waits long, and a slow consumer holds no snapshot open.
const archiveBatch = 1000

// AllLoans returns the loans that began in the interval [since, before), oldest first. A zero time is no bound.
func (db *DB) AllLoans(ctx context.Context, since, before time.Time) iter.Seq2[access.Loan, error] {
	return allRows(ctx, db, log{table: "loans", columns: loanColumns, time: "started"}, since, before, loanFields,
		func(l *access.Loan) string { return string(l.ID) })
}

// AllEvents is AllLoans for the audit log.
func (db *DB) AllEvents(ctx context.Context, since, before time.Time) iter.Seq2[access.Event, error] {
	format, err := db.Format(ctx)
	if err != nil {
		return func(yield func(access.Event, error) bool) { yield(access.Event{}, err) }
	}
	events := log{table: "events", columns: countedEventColumns(format), time: "happened"}
	return allRows(ctx, db, events, since, before, countedEventFields, func(e *access.Event) string { return string(e.ID) })
}

func allRows[T any](ctx context.Context, db *DB, l log, since, before time.Time, fields func(*T) []any, id func(*T) string) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for after := ""; ; {
			var f filter
			f.and(`id > ` + f.bind(after))
			if !since.IsZero() {
				f.and(l.time + ` >= ` + f.bind(since))
			}
			if !before.IsZero() {
				f.and(l.time + ` < ` + f.bind(before))
			}
			query := `SELECT ` + l.columns + ` FROM ` + l.table + ` WHERE ` + f.where() + ` ORDER BY id LIMIT ` + f.bind(archiveBatch)
			var rows []T
			err := db.scan(ctx, func(tx *Tx) (err error) {
				rows, err = selectAll(tx, fields, query, f.args...)
				return err
			})
			if err != nil {
				var none T
				yield(none, err)
				return
			}
			for _, row := range rows {
				if !yield(row, nil) {
					return
				}
			}
			if len(rows) < archiveBatch {
				return
			}
			after = id(&rows[len(rows)-1])
		}
	}
}
