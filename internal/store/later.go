package store

import (
	"context"
	"sync"
	"time"
)

// laterDelay is the longest that a deferred write waits for an Update to carry it.
const laterDelay = 20 * time.Millisecond

// A deferredWrite is one that nobody waits for.
type deferredWrite struct {
	write  func(*Tx) error
	failed func(error)
}

// deferred holds the writes that wait for a commit.
type deferred struct {
	mu       sync.Mutex
	writes   []deferredWrite
	timer    *time.Timer
	flushing sync.Mutex // held while they get a commit of their own, so that Close can wait for that
}

// UpdateLater has write committed with the next Update, or else on its own within laterDelay or by Close. That saves
// a flush to disk, at the price that a crash loses it. write must be harmless when repeated. If it cannot be
// committed, failed is told why.
func (db *DB) UpdateLater(write func(*Tx) error, failed func(error)) {
	db.addDeferred(deferredWrite{write, failed})
}

func (db *DB) addDeferred(writes ...deferredWrite) {
	d := &db.deferred
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.writes = append(d.writes, writes...); d.timer == nil {
		d.timer = time.AfterFunc(laterDelay, db.flushDeferred)
	}
}

func (db *DB) takeDeferred() (writes []deferredWrite) {
	d := &db.deferred
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.timer != nil {
		d.timer.Stop()
	}
	writes, d.writes, d.timer = d.writes, nil, nil
	return writes
}

// updateWith commits fn together with some deferred writes.
func (db *DB) updateWith(ctx context.Context, writes []deferredWrite, fn func(*Tx) error) error {
	return db.transact(ctx, db.engine.update, interactive, func(tx *Tx) error {
		for _, w := range writes {
			if err := w.write(tx); err != nil {
				return err
			}
		}
		return fn(tx)
	})
}

// flushDeferred gives the waiting writes a transaction of their own.
func (db *DB) flushDeferred() {
	db.deferred.flushing.Lock()
	defer db.deferred.flushing.Unlock()
	writes := db.takeDeferred()
	if len(writes) == 0 {
		return
	}
	if err := db.updateWith(context.Background(), writes, func(*Tx) error { return nil }); err != nil {
		for _, w := range writes {
			w.failed(err)
		}
	}
}
