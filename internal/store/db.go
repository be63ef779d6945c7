// Package store keeps gridshare's state in SQL. One set of queries serves every database, and all access goes through
// transactions that behave as if they ran one at a time.
package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/gridshare/gridshare/internal/refusal"
)

// timeout bounds each wait for a connection, a lock or an answer. A working database is far quicker, and a client
// still gets its fault before it gives up.
const timeout = 5 * time.Second

var (
	// ErrNotFound means that the row asked for does not exist.
	ErrNotFound = errors.New("not found")
	// ErrFailed wraps every failure of the database itself. The transaction may be tried again.
	ErrFailed = refusal.ErrDatabase
	// ErrNoDatabase means that gridshare has stored nothing at a location yet.
	ErrNoDatabase = errors.New("there is no gridshare database")

	errClosed = errors.New("the database is closed")
)

// Location is where a database is: a File or a URL. It prints without a password.
type Location interface {
	fmt.Stringer
	// inspect connects for reading, and changes nothing.
	inspect(context.Context) (engine, error)
	// open connects for reading and writing, having applied the migrations that are missing.
	open(context.Context) (engine, error)
	// pruner connects for writing, and applies no migration.
	pruner() (*Pruner, error)
}

// An engine runs transactions on one kind of database. Its own errors wrap ErrFailed.
type engine interface {
	view(context.Context, workload, func(conn) error) error
	update(context.Context, workload, func(conn) error) error
	dialect() dialect
	close() error
}

// workload decides which timeouts and locks a transaction gets.
type workload int

const (
	interactive workload = iota // a request or a background job: each statement has a timeout
	bulk                        // an administrator's command: it has no timeout and, if it writes, runs alone
	keyed                       // interactive, but on PostgreSQL never aborted: it takes dialect.lockKey, and touches only that key's rows
)

// A conn runs the statements of one transaction.
type conn interface {
	exec(statement string, args ...any) (sql.Result, error)
	// query calls row for each row, until that returns false.
	query(statement string, args []any, row func(*sql.Rows) bool) error
}

// DB is an open database, safe for concurrent use.
type DB struct {
	engine   engine
	groups   *groupCache
	sealer   Sealer
	deferred deferred
	writes   writeHealth

	mu      sync.Mutex
	closed  bool
	running sync.WaitGroup
}

// Open opens a database, making its schema or bringing it up to date. It leaves one from a newer release untouched.
func Open(ctx context.Context, at Location) (*DB, error) {
	found, err := Inspect(ctx, at)
	if err == nil {
		err = found.Close()
	}
	if err != nil && !errors.Is(err, ErrNoDatabase) {
		return nil, err
	}
	engine, err := at.open(ctx)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", at, err)
	}
	return newDB(engine), nil
}

// Inspect opens a database for View only, in whichever known format it has, and changes nothing.
// It returns ErrNoDatabase when Open would make one.
func Inspect(ctx context.Context, at Location) (*DB, error) {
	engine, err := at.inspect(ctx)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", at, err)
	}
	db := newDB(engine)
	if _, err := db.Format(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", at, err), db.Close())
	}
	return db, nil
}

func newDB(e engine) *DB { return &DB{engine: e, groups: newGroupCache()} }

// View runs fn on a consistent snapshot that includes every Update that has returned.
func (db *DB) View(ctx context.Context, fn func(*Tx) error) error {
	return db.transact(ctx, db.engine.view, interactive, fn)
}

// Update runs fn in a transaction that is durable when Update returns nil, and has no effect when fn returns an error.
// fn may run more than once, so it must do nothing outside the transaction but set its results. It must not call Update.
//
// When the database fails during the commit itself, Update returns ErrFailed, and the transaction has taken effect
// either in full or not at all. It is not run again, since that could apply it twice.
func (db *DB) Update(ctx context.Context, fn func(*Tx) error) error {
	carried := db.takeDeferred()
	err := db.writes.note(db.updateWith(ctx, carried, fn))
	if err != nil && len(carried) > 0 {
		db.addDeferred(carried...)
	}
	return err
}

// UpdateAlone is an Update that overlaps no other, on any replica. Others wait for it, and fail if it takes long.
func (db *DB) UpdateAlone(ctx context.Context, fn func(*Tx) error) error {
	return db.transact(ctx, db.engine.update, bulk, fn)
}

// scan is a View that may take long.
func (db *DB) scan(ctx context.Context, fn func(*Tx) error) error {
	return db.transact(ctx, db.engine.view, bulk, fn)
}

func (db *DB) transact(ctx context.Context, run func(context.Context, workload, func(conn) error) error, work workload,
	fn func(*Tx) error,
) error {
	if err := db.enter(ctx); err != nil {
		return failed(err)
	}
	defer db.running.Done()
	return run(ctx, work, func(c conn) error {
		tx := &Tx{ctx: ctx, conn: c, dialect: db.engine.dialect(), groups: db.groups, sealer: db.sealer}
		err := fn(tx)
		if tx.failure != nil && !errors.Is(err, tx.failure) {
			return tx.failure
		}
		return err
	})
}

func (db *DB) enter(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	db.mu.Lock()
	defer db.mu.Unlock()
	if db.closed {
		return errClosed
	}
	db.running.Add(1)
	return nil
}

// Faults returns what puts the data at risk: damage, or a server that does not flush. It may read the whole database.
func (db *DB) Faults(ctx context.Context) (faults []string, err error) {
	err = db.scan(ctx, func(tx *Tx) error {
		faults, err = selectAll(tx, value[string], tx.dialect.faults)
		return err
	})
	return faults, err
}

// Close waits for running transactions and closes the database.
func (db *DB) Close() error {
	db.flushDeferred()
	db.mu.Lock()
	again := db.closed
	db.closed = true
	db.mu.Unlock()
	if again {
		return nil
	}
	db.running.Wait()
	return db.engine.close()
}

func failed(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrFailed, err)
}
