package store

import (
	"cmp"
	"database/sql"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/access"
)

// Every change commits with an audit row, and only retention removes rows from the audit log or the ledger. So a database
// that has grown out of a backup has all of the backup's history that is past no retention, and a later audit row for
// whatever else is gone. One that has fallen back to an old copy, or been damaged, has not.

// Loss is the history that a backup holds and its database has lost.
type Loss struct {
	Rows  int64     `json:"rows"`  // of the ledger and the audit log
	Since time.Time `json:"since"` // the time of the oldest
}

// possibleCutoffs returns the cutoffs before which retention may have dropped rows since a backup was taken.
func (tx *Tx) possibleCutoffs(backup *Tx, taken time.Time) (Cutoffs, error) {
	used, err := tx.usedCutoffs()
	if id, unread := backup.SettingOrEmpty(serviceSetting); id != "" || err != nil || unread != nil {
		return used, cmp.Or(err, unread)
	}
	// The releases that gave a service no name kept no note of their cutoffs either.
	oldest, err := selectOne(tx, value[time.Time],
		`SELECT coalesce((SELECT happened FROM events ORDER BY id LIMIT 1), $1)`, taken.Add(time.Second))
	return used.orLater(Cutoffs{Gateway: taken, Audit: taken}).orLater(Cutoffs{Gateway: oldest, Audit: oldest}), err
}

// lostHistory finds the rows of a backup's ledger and audit log that are gone, and that retention has not dropped.
func (tx *Tx) lostHistory(backup *Tx, taken time.Time) (lost Loss, err error) {
	before, err := tx.possibleCutoffs(backup, taken)
	if err != nil {
		return lost, err
	}
	err = cmp.Or(
		lost.addMissing(backup, tx, log{table: "events", time: "happened"}, expiredEvent, before),
		lost.addMissing(backup, tx, log{table: "loans", time: "started"}, oldLoan, before))
	return lost, err
}

func (lost *Loss) addMissing(backup, live *Tx, l log, expired string, before Cutoffs) error {
	batch := map[string]time.Time{}
	look := func() error {
		var f filter
		query := `SELECT id FROM ` + l.table + ` WHERE id IN (` + bindAll(&f, slices.AppendSeq([]string{""}, maps.Keys(batch))) + `)`
		present, err := selectAll(live, value[string], query, f.args...)
		for _, id := range present {
			delete(batch, id)
		}
		for _, at := range batch {
			if lost.Rows++; lost.Rows == 1 || at.Before(lost.Since) {
				lost.Since = at
			}
		}
		clear(batch)
		return err
	}
	query := `SELECT id, ` + l.time + ` FROM ` + l.table + ` WHERE NOT ` + expired
	err := backup.each(query, []any{before.Gateway, before.Audit}, func(rows *sql.Rows) error {
		var id string
		var at time.Time
		if err := rows.Scan(fromColumns([]any{&id, &at})...); err != nil {
			return err
		}
		if batch[id] = at; len(batch) < namesPerQuery {
			return nil
		}
		return look()
	})
	return cmp.Or(err, look())
}

// A part is a group, a user's place in it, or one of her shares.
type part struct{ group, name, user, resource string }

func (p part) String() string {
	switch {
	case p.user == "":
		return "the group " + p.name
	case p.resource == "":
		return fmt.Sprintf("the place of %s in %s", p.user, p.name)
	}
	return fmt.Sprintf("the share of %s in %s", p.resource, p.name)
}

// parts lists the groups first. It works on every format.
func (tx *Tx) parts() ([]part, error) {
	return selectAll(tx, func(p *part) []any { return []any{&p.group, &p.name, &p.user, &p.resource} }, `
		SELECT id, name, '', '' FROM groups
		UNION ALL SELECT id, name, dn, '' FROM members JOIN groups ON id = group_id
		UNION ALL SELECT id, name, lender, resource FROM shares JOIN groups ON id = group_id ORDER BY 4, 3, 2`)
}

// lostPart names a group, member or share of a backup that is gone with no later audit row about it, or returns "".
func (tx *Tx) lostPart(backup *Tx, taken time.Time) (string, error) {
	before, err := tx.possibleCutoffs(backup, taken)
	if err != nil || before.Audit.After(taken) {
		return "", err // retention may have dropped that row
	}
	saved, unread := backup.parts()
	current, err := tx.parts()
	if err := cmp.Or(unread, err); err != nil {
		return "", err
	}
	present := map[part]bool{}
	for _, p := range current {
		present[p] = true
	}
	for _, p := range saved {
		if present[p] {
			continue
		}
		last, err := selectOne(tx, value[string], `SELECT coalesce(max(id), '') FROM events
			WHERE group_id = $1 AND refusal = '' AND action <> 'loan.open' AND loan_id = ''
			AND (action = $2 OR subject = $3 AND subject <> '')`,
			p.group, access.ActionGroupDelete, p.user)
		if err != nil {
			return "", err
		}
		if known, err := backup.exists(`events WHERE id = $1`, last); known || last == "" || err != nil {
			return p.String(), err
		}
	}
	return "", nil
}
