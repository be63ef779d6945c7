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
	return allRows(ctx, db, log{table: "events", columns: eventColumns, time: "happened"}, since, before, eventFields,
		func(e *access.Event) string { return string(e.ID) })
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

// DropHistory deletes the loans that ended before a time in the past, and the events that happened before it, and counts
// them. An event stays for as long as its loan does, and while a subscriber has yet to be told of it.
func (db *DB) DropHistory(ctx context.Context, before time.Time) (loans, events int64, err error) {
	if loans, err = db.dropRows(ctx, log{table: "loans", time: "started"}, `ends < $1`, before); err != nil {
		return loans, 0, err
	}
	events, err = db.dropRows(ctx, log{table: "events", time: "happened"},
		`NOT EXISTS (SELECT 1 FROM loans WHERE loans.id = events.loan_id)
		AND id NOT IN (SELECT event_id FROM outbox) AND id NOT IN (SELECT termination FROM subscriptions)`, before)
	return loans, events, err
}

// dropRows deletes in the order of IDs, which sort by time, and stops at the first batch with nothing old enough.
func (db *DB) dropRows(ctx context.Context, l log, condition string, before time.Time) (dropped int64, err error) {
	for after := ""; ; {
		var last string
		var count int64
		err := db.Update(ctx, func(tx *Tx) (err error) {
			count = 0
			last, err = selectOne(tx, value[string], `SELECT coalesce(max(id), '') FROM
				(SELECT id, `+l.time+` FROM `+l.table+` WHERE id > $2 ORDER BY id LIMIT $3) AS batch WHERE `+l.time+` < $1`, before, after, archiveBatch)
			if err == nil && last != "" {
				count, err = tx.exec(`DELETE FROM `+l.table+` WHERE id > $2 AND id <= $3 AND `+l.time+` < $1 AND `+condition, before, after, last)
			}
			return err
		})
		if err != nil || last == "" {
			return dropped, err
		}
		dropped, after = dropped+count, last
	}
}
