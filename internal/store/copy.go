package store

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

// ErrNotEmpty refuses to load data over other data.
var ErrNotEmpty = errors.New("the database is not empty")

// A checksum covers a set of rows, in any order. It detects accidental damage, not tampering.
type checksum struct {
	rows int64
	sum  [sha256.Size / 8]uint64
}

func (t *checksum) add(table string, row []any) {
	text := []byte(table)
	for _, cell := range row {
		switch v := cell.(type) {
		case nil:
			text = append(text, 0)
		case bool:
			text = fmt.Appendf(text, "\x01%t", v)
		case int64:
			text = binary.AppendVarint(append(text, 2), v)
		case string:
			text = append(binary.AppendVarint(append(text, 3), int64(len(v))), v...)
		case []byte:
			text = append(binary.AppendVarint(append(text, 4), int64(len(v))), v...)
		default: // only a damaged database has another type
			text = append(text, 5)
		}
	}
	digest := sha256.Sum256(text)
	for i := range t.sum {
		t.sum[i] += binary.BigEndian.Uint64(digest[8*i:])
	}
	t.rows++
}

func (t *checksum) String() string {
	return fmt.Sprintf("%016x%016x%016x%016x", t.sum[0], t.sum[1], t.sum[2], t.sum[3])
}

func (tx *Tx) checksum(tables []table) (all checksum, err error) {
	for _, t := range tables {
		if err := tx.eachRowOf(t, func(row []any) error { all.add(t.name, row); return nil }); err != nil {
			return all, err
		}
	}
	return all, nil
}

// copyRows streams tables from one database into another that has the same format.
func copyRows(from, to *Tx, tables []table) (copied checksum, err error) {
	for _, t := range tables {
		width, full := len(t.columns), t.insertion(to.dialect.rowsPerInsert)
		var pending []any
		err := from.eachRowOf(t, func(row []any) error {
			copied.add(t.name, row)
			if pending = append(pending, row...); len(pending) < width*to.dialect.rowsPerInsert {
				return nil
			}
			defer func() { pending = pending[:0] }()
			return to.do(full, pending...)
		})
		if err == nil && len(pending) > 0 {
			err = to.do(t.insertion(len(pending)/width), pending...)
		}
		if err != nil {
			return copied, err
		}
	}
	return copied, nil
}

func (t table) insertion(rows int) string {
	tuples := make([]string, rows)
	for i := range tuples {
		tuples[i] = "(" + placeholders(1+i*len(t.columns), len(t.columns)) + ")"
	}
	return `INSERT INTO ` + t.name + ` (` + t.columnList() + `) VALUES ` + strings.Join(tuples, ", ")
}

// draftDSN opens a file without a journal, since an unfinished one is thrown away.
func draftDSN(path string) string {
	return File(path).dsn("rw", "journal_mode(OFF)", "synchronous(OFF)", "cache_size(-32768)")
}

// copyToFile fills an empty file with a snapshot, in the format that it has. finish may add to it.
func copyToFile(from *Tx, path string, finish func(*Tx, checksum) error) error {
	format, tables, err := from.schema()
	if err != nil {
		return err
	}
	if err := migrateSQLite(from.ctx, draftDSN(path), format); err != nil {
		return err
	}
	file := newDB(newSingleConn(draftDSN(path)))
	return errors.Join(file.Update(from.ctx, func(to *Tx) error {
		copied, err := copyRows(from, to, tables)
		if err != nil {
			return err
		}
		return finish(to, copied)
	}), file.Close())
}

// load has fill change the database at a location, in one transaction. fill gets a snapshot in the current format.
func load(snapshot *Tx, at Location, replace bool, fill func(from, to *Tx) error) error {
	ctx := snapshot.ctx
	if !replace {
		if err := checkVacant(ctx, at); err != nil { // before Open migrates it
			return err
		}
	}
	return migrated(snapshot, func(from *Tx) error {
		db, err := Open(ctx, at)
		if err != nil {
			return err
		}
		return errors.Join(db.UpdateAlone(ctx, func(to *Tx) error {
			if !replace {
				if err := to.checkEmpty(); err != nil {
					return err
				}
			}
			return fill(from, to)
		}), db.Close())
	})
}

// overwrite makes a database hold exactly the rows of another, and counts them.
func overwrite(from, to *Tx) (int64, error) {
	_, tables, err := from.schema()
	if err != nil {
		return 0, err
	}
	for _, t := range slices.Backward(tables) {
		if err := to.do(`DELETE FROM ` + t.name); err != nil {
			return 0, err
		}
	}
	copied, err := copyRows(from, to, tables)
	if err != nil {
		return 0, err
	}
	arrived, err := to.checksum(tables)
	if err == nil && arrived != copied {
		err = errors.New("the copy differs from the original, so it has been undone")
	}
	return copied.rows, err
}

// migrated gives fn a snapshot in the current format. It migrates a scratch copy, so that the original stays as it is.
func migrated(snapshot *Tx, fn func(*Tx) error) error {
	if format, err := snapshot.format(); err != nil {
		return err
	} else if format == CurrentFormat {
		return fn(snapshot)
	}
	dir, err := os.MkdirTemp("", "gridshare-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "migrating.db")
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		return err
	}
	if err := copyToFile(snapshot, path, func(*Tx, checksum) error { return nil }); err != nil {
		return err
	}
	scratch, err := Open(snapshot.ctx, File(path))
	if err != nil {
		return err
	}
	return errors.Join(scratch.scan(snapshot.ctx, fn), scratch.Close())
}

func checkVacant(ctx context.Context, at Location) error {
	db, err := Inspect(ctx, at)
	if errors.Is(err, ErrNoDatabase) {
		return nil
	} else if err != nil {
		return err
	}
	return errors.Join(db.scan(ctx, (*Tx).checkEmpty), db.Close())
}

// checkEmpty ignores the settings, which a server writes just by starting.
func (tx *Tx) checkEmpty() error {
	_, tables, err := tx.schema()
	if err != nil {
		return err
	}
	for _, t := range tables {
		used, err := tx.exists(t.name)
		if err != nil {
			return err
		}
		if used && t.name != "settings" {
			return fmt.Errorf("%w: it has rows in %s", ErrNotEmpty, t.name)
		}
	}
	return nil
}

// Move copies an SQLite database, which no other process may have open, to PostgreSQL, and counts its rows. It then marks
// the original as moved, which is the only change to that.
func Move(ctx context.Context, from File, to URL, replace bool) (rows int64, err error) {
	exclusive := newSingleConn(from.dsn("rw", "locking_mode(EXCLUSIVE)"))
	db := newDB(exclusive)
	defer func() { err = errors.Join(err, db.Close()) }()
	if err := setBusyTimeout(exclusive.sqliteConn, scrubWait); err != nil {
		return 0, err
	}
	_, err = db.Format(ctx)
	if busy, ok := errors.AsType[*sqlite.Error](err); ok && busy.Code() == sqlite3.SQLITE_BUSY {
		return 0, fmt.Errorf("%s is in use; stop the server first, or what it stores from now on would be left behind", from)
	} else if err != nil {
		return 0, err
	}
	err = db.Update(ctx, func(tx *Tx) error {
		if err := tx.CheckNotMoved(); err != nil {
			return err
		}
		err := load(tx, to, replace, func(from, to *Tx) (err error) {
			rows, err = overwrite(from, to)
			return err
		})
		if err != nil {
			return err
		}
		return tx.PutSetting(movedSetting, to.String())
	})
	return rows, err
}
