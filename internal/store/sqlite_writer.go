package store

import (
	"context"
	"errors"
	"runtime"

	"modernc.org/sqlite"
)

// sqliteWriter commits Updates in batches, so that those that arrive together share one flush to disk.
//
// Each runs on its caller's goroutine, while it holds the one connection. The first opens a batch, and then queues for
// the connection again in order to commit. Those that were queued already run before that, each in a savepoint. With
// nobody queued the commit follows at once.
type sqliteWriter struct {
	free  chan *sqliteConn
	batch *batch // the open one; like the scrubber's state, it belongs to whoever holds the connection
	scrubber
}

// A batch is one transaction of SQLite's.
type batch struct {
	ended chan struct{}
	err   error
}

// errBatchLost tells the Updates of a batch that the failure of another has rolled them back too.
var errBatchLost = errors.New("rolled back with another transaction")

func newSQLiteWriter(dsn string) (*sqliteWriter, error) {
	w := &sqliteWriter{free: make(chan *sqliteConn, 1)}
	driver := new(sqlite.Driver)
	c := newSQLiteConn(driver, dsn)
	if err := w.watchKeys(driver, c); err != nil {
		return nil, errors.Join(err, c.close())
	}
	w.scrub(c) // a crash may have left destroyed keys in the log
	w.free <- c
	return w, nil
}

// update runs fn again if its batch is lost. Each retry follows another update's permanent failure, so retries are finite.
func (w *sqliteWriter) update(ctx context.Context, fn func(conn) error) error {
	for {
		c, err := await(ctx, w.free)
		if err != nil {
			return err
		}
		if w.batch == nil {
			err = w.lead(c, fn)
		} else {
			err = w.follow(c, fn)
		}
		if !errors.Is(err, errBatchLost) {
			return err
		}
	}
}

// lead runs fn as the first of a batch, and commits the batch.
func (w *sqliteWriter) lead(c *sqliteConn, fn func(conn) error) error {
	b, err := w.start(c, fn)
	if err != nil {
		return err
	}
	runtime.Gosched() // on a busy server, others may be about to join
	select {
	case <-b.ended:
	case <-w.free:
		if w.batch == b {
			w.commit(c)
		}
		w.free <- c
	}
	return b.err
}

// start opens a batch with fn's work, and hands the connection on, even if fn panics.
func (w *sqliteWriter) start(c *sqliteConn, fn func(conn) error) (*batch, error) {
	defer func() {
		if w.batch == nil {
			c.rollback()
		}
		w.free <- c
	}()
	if _, err := c.exec(`BEGIN IMMEDIATE`); err != nil {
		return nil, failed(err)
	}
	if err := fn(c); err != nil {
		return nil, err
	}
	w.batch = &batch{ended: make(chan struct{})}
	return w.batch, nil
}

// follow runs fn in the open batch. It waits for the commit even if fn refuses, because the refusal may depend on
// rows that the batch has written.
func (w *sqliteWriter) follow(c *sqliteConn, fn func(conn) error) error {
	b := w.batch
	err := w.add(c, fn)
	if errors.Is(err, ErrFailed) {
		return err
	}
	if <-b.ended; b.err != nil {
		return b.err
	}
	return err
}

// add runs fn in a savepoint, and hands the connection on, even if fn panics.
func (w *sqliteWriter) add(c *sqliteConn, fn func(conn) error) error {
	kept := false
	defer func() {
		if !kept {
			w.undo(c)
		}
		w.free <- c
	}()
	if _, err := c.exec(`SAVEPOINT one`); err != nil {
		return failed(err)
	}
	if err := fn(c); err != nil {
		return err
	}
	_, err := c.exec(`RELEASE one`)
	kept = err == nil
	return failed(err)
}

// undo takes the last Update out of the batch. After some errors, such as a full disk, SQLite has dropped all of it.
func (w *sqliteWriter) undo(c *sqliteConn) {
	_, err := c.exec(`ROLLBACK TO one`)
	if err == nil {
		_, err = c.exec(`RELEASE one`)
	}
	if err != nil {
		c.rollback()
		w.end(errBatchLost)
	}
}

func (w *sqliteWriter) commit(c *sqliteConn) {
	_, err := c.exec(`COMMIT`)
	if err != nil {
		c.rollback()
	} else if w.destroyed && w.retry == nil {
		w.scrub(c)
	}
	w.end(failed(err))
}

func (w *sqliteWriter) end(err error) {
	w.batch.err = err
	close(w.batch.ended)
	w.batch = nil
}

func (w *sqliteWriter) close() error {
	c := <-w.free
	close(w.free)
	if w.retry != nil {
		w.retry.Stop()
		_ = emptyLog(c) // if another process is still reading, SQLite empties the log when that one closes
	}
	return c.close()
}
