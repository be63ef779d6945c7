package store

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"
)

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
			kept, err := changed.compare(backup, live, b.Taken, options.Now)
			if err != nil {
				return err
			}
			if err := restoreOver(backup, live, kept); err != nil {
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
			_, err := changed.compare(backup, live, b.Taken, options.Now)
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

// keptRows are the rows of one table that outlast a restore.
type keptRows struct {
	table
	rows []row
}

func restoreOver(backup, live *Tx, kept []keptRows) error {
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
	for _, r := range k.rows {
		if err := tx.do(`DELETE FROM `+k.name+` WHERE id = $1`, r["id"]); err != nil {
			return err
		}
	}
	return nil
}

// putBack skips the rows that belong to something which the backup lacks.
func (k keptRows) putBack(tx *Tx) error {
	for _, r := range k.rows {
		whole, err := tx.hasParents(k.table, r)
		if whole {
			var cells []any
			for _, c := range k.columns {
				cells = append(cells, r[c.name])
			}
			err = tx.do(k.insertion(1), cells...)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (tx *Tx) hasParents(t table, r row) (bool, error) {
	for _, key := range t.foreignKeys {
		var values []any
		for name := range strings.SplitSeq(key.columns, ",") {
			values = append(values, r[name])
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

// exists reports whether a table, which a WHERE clause may follow, has a row.
func (tx *Tx) exists(from string, args ...any) (bool, error) {
	return selectOne(tx, value[bool], `SELECT EXISTS (SELECT 1 FROM `+from+`)`, args...)
}
