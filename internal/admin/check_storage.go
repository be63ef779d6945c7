package admin

import (
	"context"
	"errors"
	"io/fs"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/proxystore"
	"github.com/gridshare/gridshare/internal/store"
)

func (c *checker) storage(ctx context.Context, storage container.Storage) {
	c.topic = "database"
	db, isNew := c.database(ctx, storage.Database)
	if db != nil {
		defer db.Close()
	}

	c.topic = "master key"
	master, err := proxystore.LoadMasterKey(storage.MasterKey)
	switch {
	case errors.Is(err, fs.ErrNotExist) && isNew && c.config.MasterKey == "":
		c.ok("the first start makes %s", storage.MasterKey)
	case err != nil:
		c.fail("put the service's key file in place; a new service gets one from: openssl rand -hex 32", "%v", err)
	case db == nil:
		c.ok("%s holds key %s", storage.MasterKey, master.IDs()[0])
	default:
		c.keys(ctx, db, master, storage.MasterKey)
	}
	c.private(storage.MasterKey, "holds the master key")
}

// database returns nil when there is none yet, or none that can be read.
func (c *checker) database(ctx context.Context, at store.Location) (db *store.DB, isNew bool) {
	remedy := "see that this account may read the file; if it is damaged, restore a backup"
	if url, ok := at.(store.URL); ok {
		remedy = "see that PostgreSQL is running and admits this user and host"
		if url.Exposed() {
			c.warn("add sslmode=verify-full to the URL", "the connection crosses a network without checking the server's certificate")
		}
	} else {
		c.private(at.String(), "holds the sealed keys and the ledger")
	}
	db, err := store.Inspect(ctx, at)
	switch {
	case errors.Is(err, store.ErrNoDatabase):
		c.ok("there is none at %s yet; the first start makes it", at)
		return nil, true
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
		c.ok("%s has the current format, %d", at, format)
	}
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
	c.each(Error, unopened, "do not open", "put a missing master key back into the file; for a damaged one, have its owner run: gridshare renew GROUP --lifetime 5d")
}
