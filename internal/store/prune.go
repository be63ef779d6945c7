package store

import (
	"cmp"
	"context"
	"encoding/json"
	"time"
)

// Cutoffs say which history is old. A zero time keeps everything.
type Cutoffs struct {
	Gateway time.Time `json:"gateway,omitzero"` // for requests through the gateway
	Audit   time.Time `json:"audit,omitzero"`   // for lent proxies and the audit log
}

// Dropped counts rows of the ledger and of the audit log.
type Dropped struct {
	Loans  int64 `json:"loans"`
	Events int64 `json:"events"`
}

// In these conditions $1 is Cutoffs.Gateway and $2 is Cutoffs.Audit. An event stays for as long as its loan does, and
// while a subscriber has yet to be told of it. One that only adds to a gateway request's row goes with that row.
const (
	oldLoan      = `(` + isProxyLoan + ` AND ends < $2 OR NOT ` + isProxyLoan + ` AND ends < $1)`
	expiredEvent = `(happened < $2 OR happened < $1 AND action = 'gateway.use' AND refusal = '')`
	oldEvent     = expiredEvent + `
		AND NOT EXISTS (SELECT 1 FROM loans WHERE loans.id = events.loan_id AND NOT ` + oldLoan + `)
		AND id NOT IN (SELECT event_id FROM outbox) AND id NOT IN (SELECT termination FROM subscriptions)`
)

// DropHistory deletes the loans that ended, and the events that happened, before their cutoff. With dryRun it only counts.
func (db *DB) DropHistory(ctx context.Context, before Cutoffs, dryRun bool) (dropped Dropped, err error) {
	if dropped.Loans, err = db.dropRows(ctx, log{table: "loans", time: "started"}, oldLoan, before, dryRun); err == nil {
		dropped.Events, err = db.dropRows(ctx, log{table: "events", time: "happened"}, oldEvent, before, dryRun)
	}
	return dropped, err
}

// dropRows goes through a table in the order of IDs, which sort by time, and stops at the first batch with nothing old
// enough. It writes only where there is something to delete.
func (db *DB) dropRows(ctx context.Context, l log, condition string, before Cutoffs, dryRun bool) (dropped int64, err error) {
	latest := max(unix(before.Gateway), unix(before.Audit))
	doomed := ` FROM ` + l.table + ` WHERE ` + condition + ` AND id > $3 AND id <= $4`
	for after := ""; ; {
		var last string
		var count int64
		err := db.View(ctx, func(tx *Tx) (err error) {
			last, err = selectOne(tx, value[string], `SELECT coalesce(max(id), '') FROM (SELECT id, `+l.time+` FROM `+l.table+`
				WHERE id > $2 ORDER BY id LIMIT $3) AS batch WHERE `+l.time+` < $1`, latest, after, archiveBatch)
			if err == nil {
				count, err = selectOne(tx, value[int64], `SELECT count(*)`+doomed, before.Gateway, before.Audit, after, last)
			}
			return err
		})
		if err == nil && count > 0 && !dryRun {
			err = leavingRoom(func() error {
				return db.Update(ctx, func(tx *Tx) (err error) {
					count, err = tx.exec(`DELETE`+doomed, before.Gateway, before.Audit, after, last)
					return cmp.Or(err, tx.noteCutoffs(before))
				})
			})
		}
		if err != nil || last == "" {
			return dropped, err
		}
		dropped, after = dropped+count, last
	}
}

// cutoffsSetting holds, as JSON, the latest cutoffs under which rows were dropped. A later row that is missing was lost.
const cutoffsSetting SettingName = "history_dropped_before"

func (tx *Tx) usedCutoffs() (used Cutoffs, err error) {
	return selectOne(tx, func(c *Cutoffs) []any { return []any{asJSON{c}} },
		`SELECT coalesce(max(value), '{}') FROM settings WHERE name = $1`, cutoffsSetting)
}

func (tx *Tx) noteCutoffs(before Cutoffs) error {
	used, err := tx.usedCutoffs()
	if before = used.orLater(before); err != nil || before == used {
		return err
	}
	text, err := json.Marshal(before)
	return cmp.Or(err, tx.PutSetting(cutoffsSetting, string(text)))
}

func (c Cutoffs) orLater(other Cutoffs) Cutoffs {
	later := func(a, b time.Time) time.Time { return fromUnix(max(unix(a), unix(b))) }
	return Cutoffs{Gateway: later(c.Gateway, other.Gateway), Audit: later(c.Audit, other.Audit)}
}

// leavingRoom does one step of a long job, and then rests for as long as that took. SQLite has no queue between
// processes, so steps without a gap would keep the server from writing.
func leavingRoom(step func() error) error {
	started := time.Now()
	err := step()
	if err == nil {
		time.Sleep(min(time.Since(started), time.Second))
	}
	return err
}

// A Pruner drops history and returns its space while servers use the database. It is for one goroutine.
type Pruner struct {
	*DB
	shrink func(ctx context.Context, mayPause bool) error
}

// OpenPruner opens a database that exists. It does not migrate, since the server may be of an earlier release.
func OpenPruner(at Location) (*Pruner, error) { return at.pruner() }

// Shrink gives unused space back to the file system. Where that would hold up writers for longer than they wait, it
// does so only with mayPause, and otherwise returns ErrWouldPause.
func (p *Pruner) Shrink(ctx context.Context, mayPause bool) error { return p.shrink(ctx, mayPause) }
