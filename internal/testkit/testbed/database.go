package testbed

import (
	"context"
	"os"
	"path/filepath"
	"sync"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/proxystore"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/testkit/pgtest"
)

// These stand in Config.Database until the options have run, so that no database is made in vain.
const (
	eitherDatabase store.URL = "whichever is selected"
	newPostgres    store.URL = "a new one"
)

// OnSQLite is the option for a test about SQLite's files, whichever database the others use. The container makes its
// data directory itself, as on a real first start.
func OnSQLite(config *container.Config) { config.Database = "" }

// OnPostgres is the option for a test that needs PostgreSQL, whichever database the others use.
func OnPostgres(config *container.Config) { config.Database = newPostgres }

// makeDatabase prepares the database that the options have asked for. dir is the bed's own.
func (b *Bed) makeDatabase(dir string) {
	b.t.Helper()
	switch c := &b.Config; {
	case c.Database == newPostgres:
		c.Database = store.URL(pgtest.Database(b.t))
	case c.Database == eitherDatabase && pgtest.Selected(b.t):
		c.Database = store.URL(pgtest.Migrated(b.t, func(url string) error { return migrate(store.URL(url)) }))
	case c.Database == eitherDatabase:
		if c.Database = ""; c.Data == filepath.Join(dir, "data") && c.MasterKey == "" {
			b.copyEmptyDatabase()
		}
	}
	if b.Config.Database != "" && b.Config.MasterKey == "" {
		b.Config.MasterKey = filepath.Join(dir, "master.key")
		require.NoError(b.t, proxystore.CreateMasterKey(b.Config.MasterKey))
	}
}

// copyEmptyDatabase saves the container from running the migrations, which are most of the cost of its start.
func (b *Bed) copyEmptyDatabase() {
	b.t.Helper()
	content, err := emptyDatabase()
	require.NoError(b.t, err)
	storage := b.Storage()
	require.NoError(b.t, os.MkdirAll(b.Config.Data, 0o700))
	require.NoError(b.t, os.WriteFile(storage.Database.String(), content, 0o600))
	require.NoError(b.t, proxystore.CreateMasterKey(storage.MasterKey))
}

var emptyDatabase = sync.OnceValues(func() ([]byte, error) {
	dir, err := os.MkdirTemp("", "testbed")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	file := filepath.Join(dir, "empty.db")
	if err := migrate(store.File(file)); err != nil {
		return nil, err
	}
	return os.ReadFile(file)
})

func migrate(at store.Location) error {
	db, err := store.Open(context.Background(), at)
	if err != nil {
		return err
	}
	return db.Close()
}
