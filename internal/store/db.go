// Package store keeps gridshare's state in SQL. One set of queries serves every database, and all access goes through
// transactions that behave as if they ran one at a time.
package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
)

var (
	// ErrNotFound means that the row asked for does not exist.
	ErrNotFound = errors.New("not found")
	// ErrFailed wraps every failure of the database itself. The transaction may be tried again.
	ErrFailed = errors.New("database failure")
)

// DB is an open database, safe for concurrent use.
type DB struct {
	writer *sql.DB
	reader *sql.DB
	groups *groupCache
}

// View runs fn on a consistent snapshot that includes every Update that has returned.
func (db *DB) View(ctx context.Context, fn func(*Tx) error) error {
	return db.transact(ctx, db.reader, &sql.TxOptions{ReadOnly: true}, fn)
}

// Update runs fn in a transaction that is durable when Update returns nil, and has no effect when fn returns an error.
// fn may run more than once, so it must do nothing outside the transaction but set its results.
func (db *DB) Update(ctx context.Context, fn func(*Tx) error) error {
	return db.transact(ctx, db.writer, nil, fn)
}

func (db *DB) transact(ctx context.Context, pool *sql.DB, opts *sql.TxOptions, fn func(*Tx) error) error {
	tx, err := pool.BeginTx(ctx, opts)
	if err != nil {
		return failed(err)
	}
	defer tx.Rollback() //nolint:errcheck // it only fails when the transaction is over already
	if err := fn(&Tx{ctx: ctx, sql: tx, groups: db.groups}); err != nil {
		return err
	}
	return failed(tx.Commit())
}

// Close waits for running transactions and closes the database.
func (db *DB) Close() error { return errors.Join(db.reader.Close(), db.writer.Close()) }

func failed(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrFailed, err)
}
