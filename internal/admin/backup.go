// Package admin is what a site's administrator does beside a running service: checking, backing up, restoring, moving,
// rotating the master key and exporting the audit trail. It works on the configuration and the database, and calls no server.
package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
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
		return nil, fmt.Errorf("%w; give the same --config, --data or --database as to the server", err)
	} else if err != nil {
		return nil, err
	}
	if err := db.View(ctx, (*store.Tx).CheckNotMoved); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// Backup writes a snapshot of the database to a file. It does not read the master key.
func Backup(ctx context.Context, storage container.Storage, file string, now time.Time) (Copy, error) {
	db, err := inspect(ctx, storage)
	if err != nil {
		return Copy{}, err
	}
	defer db.Close()
	var key proxystore.KeyID
	written, err := db.WriteBackup(ctx, file, now, func(tx *store.Tx) (err error) {
		key, err = proxystore.SealingKey(tx)
		return err
	})
	if err != nil {
		return Copy{}, err
	}
	return describe(written, key), nil
}

// Waivers are the checks that an administrator tells a restore to skip.
type Waivers struct {
	Replace    bool // overwrite what the database holds
	MissingKey bool // go on without a master key that only some of the backup's proxies need
}

// Restore loads a backup, after checking that it is whole and that the master key fits it. It also returns an error for
// each restored key that is damaged.
func Restore(ctx context.Context, storage container.Storage, file string, waive Waivers) (_ Copy, damaged []error, err error) {
	backup, err := store.OpenBackup(ctx, file)
	if err != nil {
		return Copy{}, nil, err
	}
	defer backup.Close()
	master, err := storage.LoadMasterKey()
	if err != nil {
		return Copy{}, nil, fmt.Errorf("%w; a backup does not hold its master key, so put that in place first", err)
	}
	if err := backup.DB().View(ctx, master.Vet); err != nil {
		return Copy{}, nil, err
	}
	survey, err := master.Survey(ctx, backup.DB())
	if err != nil {
		return Copy{}, nil, err
	}
	if missing := missingKey(survey); missing != nil && !waive.MissingKey {
		return Copy{}, nil, fmt.Errorf("the backup was taken during a rotation, and also needs another key: %w, or give --allow-missing-key to go on without", missing)
	}
	if path, ok := storage.Database.(store.File); ok {
		if err := os.MkdirAll(filepath.Dir(string(path)), 0o700); err != nil {
			return Copy{}, nil, err
		}
	}
	if err := backup.Restore(ctx, storage.Database, waive.Replace); err != nil {
		return Copy{}, nil, adviseOnTarget(err, storage.Database)
	}
	return describe(backup, survey.Sealing), survey.Unopened, nil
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
