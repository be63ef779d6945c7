package store

import (
	"context"

	"modernc.org/sqlite"
)

// singleConn is the engine for an SQLite database that only one goroutine uses: a backup, a scratch copy, or one that
// is being moved.
type singleConn struct{ *sqliteConn }

func newSingleConn(dsn string) singleConn {
	c := newSQLiteConn(new(sqlite.Driver), dsn)
	c.pool.SetMaxOpenConns(1) // in memory, another connection would be another database
	return singleConn{c}
}

// migrate must come before the first transaction.
func (s singleConn) migrate(ctx context.Context, to Format) error {
	return migrate(ctx, s.pool, sqliteDialect, to)
}

func (s singleConn) view(_ context.Context, _ workload, fn func(conn) error) error {
	defer s.rollback()
	if _, err := s.exec(`BEGIN`); err != nil {
		return failed(err)
	}
	return fn(s.sqliteConn)
}

func (s singleConn) update(ctx context.Context, work workload, fn func(conn) error) error {
	return s.view(ctx, work, func(c conn) error {
		if err := fn(c); err != nil {
			return err
		}
		_, err := c.exec(`COMMIT`)
		return failed(err)
	})
}

func (singleConn) dialect() dialect { return sqliteDialect }
