package admin

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/proxystore"
	"github.com/gridshare/gridshare/internal/store"
)

func (c *checker) storage(ctx context.Context, storage container.Storage) {
	c.about("permissions", "", func() { c.permissions(storage) })
	if files := databaseFiles(storage); files != nil {
		c.about("disk", "data", func() { c.room(files[0], files[1]) })
	}
	c.topic, c.key = "database", c.config.DatabaseKey()
	db, isNew := c.database(ctx, storage)
	if db != nil {
		defer db.Close()
		c.about("address", "public_url", func() { c.address(ctx, db) })
	}

	c.topic, c.key = "master key", "master_key"
	if c.config.MasterKey == "" {
		c.key = "data"
	}
	master, err := proxystore.LoadMasterKey(storage.MasterKey)
	switch {
	case errors.Is(err, fs.ErrNotExist) && isNew && c.config.MasterKey == "":
		c.ok("the first start makes %s", storage.MasterKey)
	case err != nil && isNew:
		c.fail("put the service's key file in place; a new service gets one from: openssl rand -hex 32", "%v", err)
	case proxystore.IsLost(err):
		c.fail("put the service's key file back; "+proxystore.IfLost, "%v", err)
	case err != nil:
		c.fail("let this account read it", "%v", err)
	case db == nil:
		c.ok("%s holds key %s", storage.MasterKey, master.IDs()[0])
	default:
		c.keys(ctx, db, master, storage.MasterKey)
	}
	c.topic = "master key"
	c.private(storage.MasterKey, "holds the master key")
}

// database returns nil when there is none yet, or none that can be read.
func (c *checker) database(ctx context.Context, storage container.Storage) (db *store.DB, isNew bool) {
	at, remedy := storage.Database, "see that this account may read the file; if it is damaged, restore a backup"
	if url, ok := at.(store.URL); ok {
		remedy = "see that PostgreSQL is running and admits this user and host"
		c.environment = postgresEnvironment()
		defer func() { c.environment = nil }()
		if url.Exposed() {
			c.warn("add sslmode=verify-full to the URL", "the connection crosses a network without checking the server's certificate")
		}
	} else {
		c.private(at.String(), "holds the sealed keys and the ledger")
	}
	db, err := store.Inspect(ctx, at)
	switch {
	case errors.Is(err, store.ErrNoDatabase):
		return nil, c.absence(storage)
	case errors.Is(err, store.ErrBadParameter):
		c.fail("correct that parameter in the database's URL, or leave it out", "%v", err)
		return nil, false
	case errors.Is(err, store.ErrFailed) || errors.Is(err, fs.ErrPermission):
		c.fail(remedy, "%v", err)
		return nil, false
	case err != nil:
		c.fail("the server will not start on it as it is", "%v", err)
		return nil, false
	}
	c.soundness(ctx, db, at, remedy)
	return db, false
}

// postgresEnvironment names the variables that fill in what a PostgreSQL URL leaves out.
func postgresEnvironment() (names []string) {
	for _, variable := range os.Environ() {
		if name, value, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "PG") && value != "" {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// absence reports on a database that is not there, and whether the service may be new.
func (c *checker) absence(storage container.Storage) (isNew bool) {
	if err := c.config.CheckNeverUsed(storage); err != nil {
		c.fail("the server will not start without it", "%v", err)
		return false
	}
	if _, err := os.Stat(storage.MasterKey); err == nil {
		c.warn("if the service is not new, its database has vanished; load a backup with: gridshare admin restore FILE",
			"there is a master key, but no database at %s; the next start makes an empty one", storage.Database)
	} else {
		c.ok("there is none at %s yet; the first start makes it", storage.Database)
	}
	return true
}

func (c *checker) address(ctx context.Context, db *store.DB) {
	if c.host == nil {
		return
	}
	base, _ := c.config.Base(c.host.Chain[0]) // an error is among the doubts
	if base.IsZero() {
		return
	}
	_ = db.View(ctx, func(tx *store.Tx) error { // a failure to read has its own finding
		doubts, err := container.ReviewAddress(tx, base, c.now)
		c.report(doubts)
		return err
	})
}

// tryChange finds a PostgreSQL that is full or read-only, or that lets this user only read. It leaves no row behind.
func tryChange(ctx context.Context, at store.Location) error {
	if _, ok := at.(store.URL); !ok {
		return nil // SQLite's files are left as they are, and their disk is tried instead
	}
	db, err := store.Open(ctx, at)
	if err != nil {
		return err
	}
	return errors.Join(db.Update(ctx, (*store.Tx).TryWriting), db.Close())
}

func (c *checker) soundness(ctx context.Context, db *store.DB, at store.Location, remedy string) {
	format, unknown := db.Format(ctx)
	faults, unread := db.Faults(ctx)
	moved := db.View(ctx, (*store.Tx).CheckNotMoved)
	switch {
	case unknown != nil || unread != nil:
		c.fail(remedy, "%s: %v", at, errors.Join(unknown, unread))
	case moved != nil:
		c.fail("change the configuration, and delete the old file", "%v", moved)
	case len(faults) > 0:
		c.each(Error, faults, "the data is at risk", "restore a backup if it is damaged, and turn fsync on if that is off")
	case format < store.CurrentFormat:
		c.warn("take a backup first; the release before this one cannot open it afterwards",
			"%s has format %d, which the next start brings to %d", at, format, store.CurrentFormat)
	default:
		c.capacity(ctx, db, at)
	}
}

func (c *checker) capacity(ctx context.Context, db *store.DB, at store.Location) {
	var size int64
	err := db.View(ctx, func(tx *store.Tx) (err error) {
		size, err = tx.Size()
		return err
	})
	if err := cmp.Or(err, tryChange(ctx, at)); err != nil {
		c.fail("see that its disk has space, and that this user may write to it", "writes fail, so nothing can be lent or removed: %v", err)
		return
	}
	c.ok("%s has the current format, %d, and takes %s", at, store.CurrentFormat, bytes(size))
}

func (c *checker) keys(ctx context.Context, db *store.DB, master *proxystore.MasterKey, file string) {
	var survey proxystore.Survey
	err := db.View(ctx, master.Vet)
	if err == nil {
		survey, err = master.Survey(ctx, db)
	}
	if err != nil {
		c.fail("the server needs the key file that belongs to this database", "%v", err)
		return
	}
	switch ids := master.IDs(); {
	case master.Rotating(survey):
		c.warn("run: gridshare admin rotate-key", "the rotation to key %s is unfinished", ids[0])
	case len(ids) > 1:
		c.warn("take a new backup, and keep the other lines only with the backups that need them",
			"key %s seals everything, and %s still holds retired keys", ids[0], file)
	default:
		c.ok("%s holds key %s, and it is the right one", file, ids[0])
	}

	c.topic = "stored keys"
	var opened int
	for _, count := range survey.Opened {
		opened += count
	}
	var unopened []string
	for _, why := range survey.Unopened {
		unopened = append(unopened, why.Error())
	}
	if len(unopened) == 0 {
		c.ok("all %d open", opened)
	}
	c.each(Error, unopened, "do not open",
		"put a missing master key back into the file, or have the owners run: gridshare renew GROUP --lifetime 5d; "+proxystore.IfLost)
}
