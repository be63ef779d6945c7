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

// A history is the audit log or the ledger. Its condition selects the rows that retention cannot have dropped, with the
// arguments of oldLoan, and gives the same answer for a row in the database and in a backup.
type history struct{ table, time, retained string }

var histories = []history{
	{"events", "happened", `NOT ` + expiredEvent},
	// The end of a gateway request is provisional while it runs, so its start counts.
	{"loans", "started", `(` + isProxyLoan + ` AND ends >= $2 OR NOT ` + isProxyLoan + ` AND started >= $1)`},
}

// hasLostHistory is the cheap form of lostHistory, for every night. It looks up the backup's newest rows, which a fall
// back to an old copy loses first, and only counts the others.
func (tx *Tx) hasLostHistory(backup *Tx, taken time.Time) (bool, error) {
	before, err := tx.possibleCutoffs(backup, taken)
	if err != nil {
		return false, err
	}
	for _, h := range histories {
		retained := ` FROM ` + h.table + ` WHERE ` + h.retained
		newest, err := selectAll(backup, value[string], `SELECT id`+retained+` ORDER BY id DESC LIMIT $3`,
			before.Gateway, before.Audit, namesPerQuery)
		if err != nil {
			return false, err
		} else if len(newest) == 0 {
			continue
		}
		if present, err := h.present(tx, newest); err != nil || len(present) < len(newest) {
			return err == nil, err
		}
		count := `SELECT count(*)` + retained + ` AND id <= $3`
		saved, unread := selectOne(backup, value[int64], count, before.Gateway, before.Audit, newest[0])
		live, err := selectOne(tx, value[int64], count, before.Gateway, before.Audit, newest[0])
		if err := cmp.Or(unread, err); err != nil || live < saved {
			return err == nil, err
		}
	}
	return false, nil
}

// present returns those of some IDs that have a row.
func (h history) present(tx *Tx, ids []string) ([]string, error) {
	var f filter
	query := `SELECT id FROM ` + h.table + ` WHERE id IN (` + bindAll(&f, append([]string{""}, ids...)) + `)`
	return selectAll(tx, value[string], query, f.args...)
}

// lostHistory finds the rows of a backup's ledger and audit log that are gone, and that retention has not dropped.
func (tx *Tx) lostHistory(backup *Tx, taken time.Time) (lost Loss, err error) {
	before, err := tx.possibleCutoffs(backup, taken)
	for _, h := range histories {
		if err == nil {
			err = lost.addMissing(backup, tx, h, before)
		}
	}
	return lost, err
}

func (lost *Loss) addMissing(backup, live *Tx, h history, before Cutoffs) error {
	batch := map[string]time.Time{}
	look := func() error {
		present, err := h.present(live, slices.Collect(maps.Keys(batch)))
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
	query := `SELECT id, ` + h.time + ` FROM ` + h.table + ` WHERE ` + h.retained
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
		if recorded, err := tx.mayRecordRemoval(backup, p); !recorded {
			return p.String(), err
		}
	}
	return "", nil
}

// mayRecordRemoval reports whether the audit log has a row that the backup lacks, and that could be about a part. A row
// that names no user counts, since some hide her. The order of IDs proves nothing, since replicas' clocks differ.
func (tx *Tx) mayRecordRemoval(backup *Tx, p part) (bool, error) {
	ids, err := selectAll(tx, value[string], `SELECT id FROM events
		WHERE group_id = $1 AND refusal = '' AND action <> 'loan.open' AND loan_id = ''
		AND (action = $2 OR subject IN ('', $3)) ORDER BY id DESC`,
		p.group, access.ActionGroupDelete, p.user)
	for _, id := range ids {
		if known, err := backup.exists(`events WHERE id = $1`, id); !known {
			return err == nil, err
		}
	}
	return false, err
}
