package container

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/gridshare/gridshare/internal/proxystore"
	"github.com/gridshare/gridshare/internal/store"
)

// The files of the data directory.
const (
	databaseFile  = "gridshare.db"
	masterKeyFile = "master.key"
)

// openStorage opens the database and the master key, making them on the first start.
func openStorage(ctx context.Context, config Config) (*store.DB, *proxystore.MasterKey, error) {
	if err := os.MkdirAll(config.Data, 0o700); err != nil {
		return nil, nil, fmt.Errorf("data: %w", err)
	}
	database, keyFile := filepath.Join(config.Data, databaseFile), config.MasterKey
	if keyFile == "" {
		keyFile = filepath.Join(config.Data, masterKeyFile)
		if err := createMasterKeyOnce(keyFile, database); err != nil {
			return nil, nil, fmt.Errorf("master_key: %w", err)
		}
	}
	master, err := proxystore.LoadMasterKey(keyFile)
	if err != nil {
		return nil, nil, fmt.Errorf("master_key: %w", err)
	}
	db, err := store.OpenSQLite(ctx, database)
	return db, master, err
}

func createMasterKeyOnce(keyFile, database string) error {
	if _, err := os.Stat(keyFile); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if _, err := os.Stat(database); err == nil {
		return fmt.Errorf("%s is missing, and %s cannot be used without its key; put it back, or name it with --master-key", keyFile, database)
	}
	return proxystore.CreateMasterKey(keyFile)
}
