package container

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/gridshare/gridshare/internal/proxystore"
	"github.com/gridshare/gridshare/internal/store"
)

// The files of the data directory.
const (
	databaseFile  = "gridshare.db"
	masterKeyFile = "master.key"
)

// Storage is where a configuration keeps its state.
type Storage struct {
	Database  store.Location
	MasterKey string // the file
}

// Storage returns where the state is, without looking there.
func (c *Config) Storage() (Storage, error) {
	switch {
	case isDatabaseURL(c.Data):
		return Storage{}, errors.New("data: want a directory; a PostgreSQL URL goes in --database")
	case c.Database == "" && c.Data == "":
		return Storage{}, errors.New("data: name the directory for the database and the master key, as in --data /var/lib/gridshare")
	case c.Database == "":
		return Storage{store.File(filepath.Join(c.Data, databaseFile)), cmp.Or(c.MasterKey, filepath.Join(c.Data, masterKeyFile))}, nil
	}
	if err := c.Database.Check(); err != nil {
		return Storage{}, fmt.Errorf("database: %w", err)
	}
	if c.MasterKey == "" {
		return Storage{}, errors.New("master_key: with --database, give every replica the same --master-key FILE; make one with: openssl rand -hex 32")
	}
	return Storage{c.Database, c.MasterKey}, nil
}

func isDatabaseURL(text string) bool {
	return strings.HasPrefix(text, "postgres://") || strings.HasPrefix(text, "postgresql://")
}

// LoadMasterKey reads the master key file.
func (s Storage) LoadMasterKey() (*proxystore.MasterKey, error) {
	master, err := proxystore.LoadMasterKey(s.MasterKey)
	if err != nil {
		return nil, s.explainKey(err)
	}
	return master, nil
}

// explainKey adds the ways on to an error of LoadMasterKey's, if the key is lost.
func (s Storage) explainKey(err error) error {
	if proxystore.IsLost(err) {
		return fmt.Errorf("master_key: %w; put the key back, or name it with --master-key; %s", err, proxystore.IfLost)
	}
	return fmt.Errorf("master_key: %w", err)
}

// Open opens the database, making it or bringing it up to date. It leaves untouched one that is not for this master key,
// or that has been moved.
func (s Storage) Open(ctx context.Context, master *proxystore.MasterKey) (*store.DB, error) {
	found, err := store.Inspect(ctx, s.Database)
	if err == nil {
		err = errors.Join(found.View(ctx, func(tx *store.Tx) error { return cmp.Or(tx.CheckNotMoved(), master.Vet(tx)) }), found.Close())
	}
	if err != nil && !errors.Is(err, store.ErrNoDatabase) {
		return nil, err
	}
	return store.Open(ctx, s.Database)
}

// openStorage opens the database and the master key, making what is in the data directory on the first start.
func (c *Container) openStorage(ctx context.Context) (*store.DB, *proxystore.MasterKey, error) {
	config := c.config
	storage, err := config.Storage()
	if err != nil {
		return nil, nil, err
	}
	isNew, err := c.isFirstStart(ctx, storage)
	if err != nil {
		return nil, nil, err
	}
	if config.Database == "" {
		if err := os.MkdirAll(config.Data, 0o700); err != nil {
			return nil, nil, fmt.Errorf("data: %w", err)
		}
	}
	if _, err := os.Stat(storage.MasterKey); isNew && config.MasterKey == "" && errors.Is(err, fs.ErrNotExist) {
		if err := proxystore.CreateMasterKey(storage.MasterKey); err != nil {
			return nil, nil, fmt.Errorf("master_key: %w", err)
		}
	}
	master, err := proxystore.LoadMasterKey(storage.MasterKey)
	if err != nil && isNew {
		return nil, nil, fmt.Errorf("master_key: %w; a new service gets one from: openssl rand -hex 32", err)
	} else if err != nil {
		return nil, nil, storage.explainKey(err)
	}
	db, err := storage.Open(ctx, master)
	if err == nil {
		c.markInUse(storage)
	}
	return db, master, err
}
