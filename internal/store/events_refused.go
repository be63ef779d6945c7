package store

import (
	"context"
	"time"

	"github.com/gridshare/gridshare/internal/access"
)

const (
	// repeatWindow is how long a row of the audit log counts the repeats of its refusal.
	repeatWindow = time.Hour
	// maxDistinctRefusals is how many rows a user's refusals get within repeatWindow, before similar ones share a row.
	maxDistinctRefusals = 30
	// repeatsFormat is the first format that counts repeats.
	repeatsFormat Format = 11
)

// AddRefusal records a refusal in the audit log, as a count on an earlier row if it repeats one. However a user varies
// her requests, she gets maxDistinctRefusals rows an hour, and then one for each action, code and group.
func (db *DB) AddRefusal(ctx context.Context, e access.Event) error {
	return db.writes.note(db.transact(ctx, db.engine.update, keyed, func(tx *Tx) error { return tx.addRefusal(e) }))
}

func (tx *Tx) addRefusal(e access.Event) error {
	if lock := tx.dialect.lockKey; lock != "" {
		if err := tx.do(lock, e.Actor); err != nil {
			return err
		}
	}
	same := sameKindAs(e)
	same.and(`(address, subject, borrower, resource, loan_id, group_name, detail) = (` +
		bindAll(same, []any{e.From, e.User, e.Borrower, e.Resource, e.Loan, e.GroupName, e.Detail}) + `)`)
	if counted, err := tx.countRepeat(same, e.Time, false); counted || err != nil {
		return err
	}
	recent := recentRefusals(e)
	rows, err := selectOne(tx, value[int], `SELECT count(*) FROM (SELECT 1 FROM events WHERE `+recent.where()+
		` LIMIT `+recent.bind(maxDistinctRefusals)+`) AS recent`, recent.args...)
	if err != nil {
		return err
	}
	if rows == maxDistinctRefusals {
		if e.GroupName == "" {
			e.Group = "" // she can make up IDs without end, and must not learn which are those of unlisted groups
		}
		if counted, err := tx.countRepeat(sameKindAs(e), e.Time, true); counted || err != nil {
			return err
		}
	}
	return tx.AddEvent(e)
}

func recentRefusals(e access.Event) *filter {
	f := new(filter)
	f.and(`actor = ` + f.bind(e.Actor) + ` AND refusal <> '' AND happened > ` + f.bind(e.Time.Add(-repeatWindow)))
	return f
}

// sameKindAs selects the user's recent refusals with the same action, code and group.
func sameKindAs(e access.Event) *filter {
	f := recentRefusals(e)
	// The concatenation keeps the planner off events_by_group, which holds all of the group's history.
	f.and(`action = ` + f.bind(e.Action) + ` AND refusal = ` + f.bind(e.Refusal) + ` AND group_id || '' = ` + f.bind(e.Group))
	return f
}

// countRepeat adds one to the newest row that f selects, and reports whether there is one.
func (tx *Tx) countRepeat(f *filter, now time.Time, varied bool) (bool, error) {
	statement := `UPDATE events SET repeats = repeats + 1, last_repeat = ` + f.bind(now) + `, varied = varied OR ` + f.bind(varied) +
		` WHERE id = (SELECT id FROM events WHERE ` + f.where() + ` ORDER BY happened DESC, id DESC LIMIT 1)`
	touched, err := tx.exec(statement, f.args...)
	return touched > 0, err
}

// countedEventColumns adds the repeats to eventColumns. An administrator's command may meet a format that has none.
func countedEventColumns(format Format) string {
	if format < repeatsFormat {
		return eventColumns + `, 0, 0, FALSE`
	}
	return eventColumns + `, repeats, last_repeat, varied`
}

func countedEventFields(e *access.Event) []any {
	return append(eventFields(e), &e.Repeats.Count, &e.Repeats.Last, &e.Repeats.Varied)
}
