// Package admin is what a site's administrator does beside a running service: checking, backing up, restoring, moving,
// replacing the master key and exporting the audit trail. It works on the configuration and the database, and calls no server.
package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/proxystore"
	"github.com/gridshare/gridshare/internal/store"
)

// Copy describes the data of a backup.
type Copy struct {
	Taken     time.Time        `json:"taken"`
	Format    store.Format     `json:"format"`
	Rows      int64            `json:"rows"`
	MasterKey proxystore.KeyID `json:"master_key"` // the ID of the key that it needs
}

func describe(b *store.Backup, key proxystore.KeyID) Copy {
	return Copy{Taken: b.Taken, Format: b.Format, Rows: b.Rows, MasterKey: key}
}

// inspect opens the database for reading.
func inspect(ctx context.Context, storage container.Storage) (*store.DB, error) {
	db, err := store.Inspect(ctx, storage.Database)
	if errors.Is(err, store.ErrNoDatabase) {
		return nil, fmt.Errorf("%w; give the same --config, --data or --database as to the server, "+
			"and if they are right, run: gridshare admin check", err)
	} else if err != nil {
		return nil, err
	}
	if err := db.View(ctx, (*store.Tx).CheckNotMoved); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// Backup writes a snapshot of the database to a file. It does not read the master key. Unless forced, it replaces no backup
// that holds what the database has lost.
func Backup(ctx context.Context, storage container.Storage, file string, force bool, now time.Time) (Copy, error) {
	if info, err := os.Stat(file); err == nil && info.IsDir() {
		return Copy{}, fmt.Errorf("%s is a directory; name a file, or give --keep N for dated backups in it", file)
	}
	db, err := inspect(ctx, storage)
	if err != nil {
		return Copy{}, err
	}
	defer db.Close()
	if !force {
		if err := db.CheckSupersedes(ctx, file); errors.Is(err, store.ErrNotSuperseded) {
			return Copy{}, fmt.Errorf("%s is kept: %w; restore it, name another file, or give --force to replace it", file, err)
		} else if err != nil {
			return Copy{}, err
		}
	}
	var key proxystore.KeyID
	written, err := db.WriteBackup(ctx, file, now, func(tx *store.Tx) (err error) {
		key, err = proxystore.SealingKey(tx)
		return err
	})
	if store.IsFull(err) {
		return Copy{}, fmt.Errorf("write %s: the disk is full; free some space, or back up to another disk", file)
	} else if err != nil {
		return Copy{}, err
	}
	return describe(written, key), nil
}

// datedName is the layout of a dated backup's name, in UTC. Such names sort by time.
const datedName = "gridshare-2006-01-02T150405Z.backup"

// DatedFile returns the name for a backup taken now in a directory.
func DatedFile(dir string, now time.Time) string {
	return filepath.Join(dir, now.UTC().Format(datedName))
}

// DropOldBackups deletes the dated backups before a file in its directory, so that keep of them are left with it. It spares
// those that hold what the database has lost, and returns the reason for each. It examines the previous backup too, so that
// a loss is reported by the first backup after it.
func DropOldBackups(ctx context.Context, storage container.Storage, file string, keep int) (spared []error, err error) {
	dir, newest := filepath.Split(file)
	entries, err := os.ReadDir(filepath.Clean(dir))
	if err != nil {
		return nil, err
	}
	entries = slices.DeleteFunc(entries, func(entry os.DirEntry) bool {
		_, err := time.Parse(datedName, entry.Name())
		return err != nil || entry.Name() > newest || !entry.Type().IsRegular()
	})
	db, err := inspect(ctx, storage)
	if err != nil {
		return nil, err
	}
	defer db.Close()
	for i, entry := range entries {
		surplus, previous := i < len(entries)-keep, i == len(entries)-2
		if !surplus && !previous {
			continue
		}
		old := filepath.Join(dir, entry.Name())
		if err = db.CheckSupersedes(ctx, old); errors.Is(err, store.ErrNotSuperseded) {
			spared = append(spared, fmt.Errorf("%s is kept: %w", old, err))
			continue
		}
		if err == nil && surplus {
			err = os.Remove(old)
		}
		if err != nil {
			return spared, err
		}
	}
	return spared, nil
}

func missingKey(survey proxystore.Survey) *proxystore.MissingKeyError {
	missing, _ := errors.AsType[*proxystore.MissingKeyError](errors.Join(survey.Unopened...))
	return missing
}

func adviseOnTarget(err error, target store.Location) error {
	_, isFile := target.(store.File)
	switch {
	case errors.Is(err, store.ErrNotEmpty):
		return fmt.Errorf("%s: %w; name an empty one, or give --force to replace all that it holds", target, err)
	case store.IsFull(err):
		return fmt.Errorf("%w; nothing has changed; free as much space as the data takes, and try again", err)
	case isFile && errors.Is(err, store.ErrFailed):
		return fmt.Errorf("%w; if the database is damaged, stop the server, move %s* aside and try again", err, target)
	}
	return err
}

// Move copies an SQLite database to PostgreSQL and retires it, and counts its rows. No server may be using it.
func Move(ctx context.Context, storage container.Storage, to store.URL, force bool) (int64, error) {
	from, ok := storage.Database.(store.File)
	if !ok {
		return 0, errors.New("move starts from SQLite, so give --data and no --database; from PostgreSQL, use backup and restore")
	}
	if err := to.Check(); err != nil {
		return 0, fmt.Errorf("--to: %w", err)
	}
	db, err := inspect(ctx, storage)
	if err != nil {
		return 0, err
	}
	master, err := storage.LoadMasterKey()
	if err == nil {
		err = db.View(ctx, master.Vet)
	}
	if err := cmp.Or(err, db.Close()); err != nil {
		return 0, err
	}
	rows, err := store.Move(ctx, from, to, force)
	return rows, adviseOnTarget(err, to)
}
