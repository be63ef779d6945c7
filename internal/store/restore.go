package store

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"
)

// rolledBack are the tables that a restore over the same service's live data takes from the backup. Every other table
// keeps its live rows, so a sign-in, a link or any other secret that has been ended never comes back.
var rolledBack = []string{
	"settings", "groups", "members", "shares", "pending_keys", "delegations", "loans", "events",
	"registrations", "remote_groups", "remote_members", "remote_shares", "upstreams", "pull_points", "subscriptions", "outbox",
}

// RestoreOptions say how to load a backup.
type RestoreOptions struct {
	Replace bool // without it, the database must be empty or not exist
	Now     time.Time
	// Before sees the database as it was, and After may add to it as it is then. Both run in the restore's transaction.
	Before func(*Tx) error
	After  func(*Tx, Difference) error
}

// Restore loads the backup in one transaction, bringing it to the current format. Loans that have not ended stay in the
// ledger, since their proxies still work.
func (b *Backup) Restore(ctx context.Context, to Location, options RestoreOptions) (changed Difference, err error) {
	err = b.db.View(ctx, func(backup *Tx) error {
		return load(backup, to, options.Replace, func(backup, live *Tx) error {
			if err := options.Before(live); err != nil {
				return err
			}
			if changed, err = compare(backup, live, options.Now); err != nil {
				return err
			}
			if err := restoreOver(backup, live, changed.SameService, options.Now); err != nil {
				return err
			}
			if err := live.voidInvitations(); err != nil {
				return err
			}
			return options.After(live, changed)
		})
	})
	return changed, err
}

// Preview returns what Restore would change, and changes nothing. It calls options.Before if there is a database.
func (b *Backup) Preview(ctx context.Context, to Location, options RestoreOptions) (changed Difference, err error) {
	db, err := Inspect(ctx, to)
	if err != nil && !errors.Is(err, ErrNoDatabase) {
		return changed, err
	}
	if db != nil {
		defer db.Close()
	}
	err = b.db.ViewMigrated(ctx, func(backup *Tx) error {
		if db == nil {
			return changed.survey(backup)
		}
		return db.ViewMigrated(ctx, func(live *Tx) error {
			if err := options.Before(live); err != nil {
				return err
			}
			changed, err = compare(backup, live, options.Now)
			return err
		})
	})
	return changed, err
}

// ViewMigrated is a View that may take long, and shows a database of an older format as it would be once migrated.
func (db *DB) ViewMigrated(ctx context.Context, fn func(*Tx) error) error {
	return db.scan(ctx, func(tx *Tx) error { return migrated(tx, fn) })
}

// hasInvitations selects the members who have made single-use invitations.
const hasInvitations = `invitations LIKE '[{%'`

// voidInvitations ends them all, since any of them may have been used or taken back after the backup.
func (tx *Tx) voidInvitations() error {
	return cmp.Or(
		tx.do(`UPDATE groups SET revision = $1 WHERE id IN (SELECT group_id FROM members WHERE `+hasInvitations+`)`, newRevision()),
		tx.do(`UPDATE members SET invitations = 'null' WHERE `+hasInvitations))
}

// keptRows are live rows that outlast a restore.
type keptRows struct {
	table
	rows [][]any
}

func restoreOver(backup, live *Tx, sameService bool, now time.Time) error {
	_, tables, err := live.schema()
	if err != nil {
		return err
	}
	var kept []keptRows
	for _, t := range tables {
		condition, args := `TRUE`, []any{now}
		switch {
		case t.name == "loans":
			condition = `ends > $1`
		case t.name == "events":
			condition = `loan_id IN (SELECT id FROM loans WHERE ends > $1)`
		case sameService && !slices.Contains(rolledBack, t.name):
			args = nil
		default:
			continue
		}
		keep := keptRows{table: t}
		err := live.eachRowWhere(t, condition, args, func(row []any) error { keep.rows = append(keep.rows, row); return nil })
		if err != nil {
			return err
		}
		kept = append(kept, keep)
	}
	if _, err := overwrite(backup, live); err != nil {
		return err
	}
	for _, keep := range slices.Backward(kept) {
		if err := keep.makeRoom(live); err != nil {
			return err
		}
	}
	for _, keep := range kept {
		if err := keep.putBack(live); err != nil {
			return err
		}
	}
	return nil
}

// makeRoom deletes the rows of the backup that the kept ones replace.
func (k keptRows) makeRoom(tx *Tx) error {
	if !slices.Contains(rolledBack, k.name) {
		return tx.do(`DELETE FROM ` + k.name)
	}
	for _, row := range k.rows {
		if err := tx.do(`DELETE FROM `+k.name+` WHERE id = $1`, k.cell(row, "id")); err != nil {
			return err
		}
	}
	return nil
}

// putBack skips the rows that belong to something which the backup lacks.
func (k keptRows) putBack(tx *Tx) error {
	for _, row := range k.rows {
		whole, err := tx.hasParents(k.table, row)
		if whole {
			err = tx.do(k.insertion(1), row...)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (tx *Tx) hasParents(t table, row []any) (bool, error) {
	for _, key := range t.foreignKeys {
		var values []any
		for name := range strings.SplitSeq(key.columns, ",") {
			values = append(values, t.cell(row, name))
		}
		if slices.Contains(values, nil) {
			continue
		}
		found, err := tx.exists(key.parent+` WHERE (`+key.parentColumns+`) = (`+placeholders(1, len(values))+`)`, values...)
		if !found {
			return false, err
		}
	}
	return true, nil
}

func (t table) cell(row []any, name string) any {
	return row[slices.IndexFunc(t.columns, func(c column) bool { return c.name == name })]
}

// exists reports whether a table, which a WHERE clause may follow, has a row.
func (tx *Tx) exists(from string, args ...any) (bool, error) {
	return selectOne(tx, value[bool], `SELECT EXISTS (SELECT 1 FROM `+from+`)`, args...)
}
