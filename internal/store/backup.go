package store

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/durable"
)

// A backup is an SQLite database, whichever kind it was taken from. It has the tables of its format, a table "backup" that
// holds the checksum of their rows in its column "tally", and an application ID.
const (
	backupID       = 0x67736231 // "gsb1"
	backupIDOffset = 68         // in SQLite's file header
	sqliteMagic    = "SQLite format 3\x00"
)

var errNotABackup = errors.New("it is not a gridshare backup")

// Backup is a backup file whose checksum has been verified.
type Backup struct {
	Taken  time.Time
	Format Format
	Rows   int64
	db     *DB
}

// WriteBackup saves a snapshot of a database that may be in use, checks it, and only then gives it its name.
// It replaces an earlier backup, and no other file. look sees the same snapshot.
func (db *DB) WriteBackup(ctx context.Context, path string, now time.Time, look func(*Tx) error) (written *Backup, err error) {
	if err := checkBackupHeader(path); errors.Is(err, errNotABackup) {
		return nil, fmt.Errorf("%s exists, and %w; name another file", path, err)
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	err = durable.Replace(path, func(draft string) error {
		err := db.scan(ctx, func(from *Tx) error {
			return copyToFile(from, draft, func(to *Tx, copied checksum) error {
				return errors.Join(
					look(from),
					to.do(fmt.Sprintf(`PRAGMA application_id = %d`, backupID)),
					to.do(`CREATE TABLE backup AS SELECT $1 AS taken, $2 AS tally`, now, copied.String()))
			})
		})
		if err != nil {
			return err
		}
		if written, err = OpenBackup(ctx, draft); err != nil {
			return err
		}
		return written.Close()
	})
	return written, err
}

// OpenBackup reads all of a backup, and refuses one that is damaged or from a newer release. It never writes to it.
func OpenBackup(ctx context.Context, path string) (*Backup, error) {
	if err := checkBackupHeader(path); errors.Is(err, errNotABackup) {
		return nil, fmt.Errorf("%s: %w; want a file written by \"gridshare admin backup\", not compressed", path, err)
	} else if err != nil {
		return nil, err
	}
	b := &Backup{db: openBackupFile(path)}
	err := b.db.View(ctx, b.verify)
	if err == nil {
		return b, nil
	}
	if ctx.Err() == nil && !errors.Is(err, errNewer) {
		err = fmt.Errorf("the backup is damaged, so use another copy: %w", err)
	}
	return nil, errors.Join(fmt.Errorf("%s: %w", path, err), b.Close())
}

func openBackupFile(path string) *DB {
	return newDB(newSingleConn(File(path).dsn("ro") + "&immutable=1"))
}

func checkBackupHeader(path string) error {
	if info, err := os.Stat(path); err != nil {
		return err
	} else if !info.Mode().IsRegular() {
		return errNotABackup
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	header, err := io.ReadAll(io.LimitReader(file, backupIDOffset+4))
	if err != nil {
		return err
	}
	if len(header) < backupIDOffset+4 || !strings.HasPrefix(string(header), sqliteMagic) || binary.BigEndian.Uint32(header[backupIDOffset:]) != backupID {
		return errNotABackup
	}
	return nil
}

func (b *Backup) verify(tx *Tx) error {
	format, tables, err := tx.schema()
	if err != nil {
		return err
	}
	faults, err := selectAll(tx, value[string], tx.dialect.faults)
	if err != nil {
		return err
	}
	if len(faults) > 0 {
		return errors.New(faults[0])
	}
	want, err := selectOne(tx, func(checksum *string) []any { return []any{&b.Taken, checksum} }, `SELECT taken, tally FROM backup`)
	if err != nil {
		return err
	}
	have, err := tx.checksum(tables)
	if err == nil && have.String() != want {
		return errors.New("its rows do not match their checksum")
	}
	b.Format, b.Rows = format, have.rows
	return err
}

// DB returns the backup as a database to View.
func (b *Backup) DB() *DB { return b.db }

// CheckSupersedes returns nil if there is no file at path, or a backup that a new one of this database would make
// needless. For any other backup it returns ErrNotSuperseded.
func (db *DB) CheckSupersedes(ctx context.Context, path string) error {
	if err := checkBackupHeader(path); errors.Is(err, fs.ErrNotExist) || errors.Is(err, errNotABackup) {
		return nil // WriteBackup refuses what is no backup
	} else if err != nil {
		return err
	}
	old := openBackupFile(path)
	defer old.Close()
	var verdict error
	unreadable := old.View(ctx, func(backup *Tx) error {
		if _, err := backup.format(); err != nil {
			return err
		}
		taken, err := selectOne(backup, value[time.Time], `SELECT taken FROM backup`)
		if err == nil {
			verdict = db.scan(ctx, func(tx *Tx) error { return tx.checkSupersedes(backup, taken) })
		}
		return err
	})
	if unreadable != nil {
		return fmt.Errorf("it cannot be read (%v), and perhaps %w", unreadable, ErrNotSuperseded) //nolint:errorlint // the live database has not failed
	}
	return verdict
}

// Close closes the file.
func (b *Backup) Close() error { return b.db.Close() }
