package store

import (
	"context"

	"modernc.org/sqlite"
)

// solo is the engine of an SQLite database that one goroutine has to itself: a backup, a scratch copy, or one being moved.
type solo struct{ *sqliteConn }

func newSolo(dsn string) solo {
	c := newSQLiteConn(new(sqlite.Driver), dsn)
	c.pool.SetMaxOpenConns(1) // in memory, another connection would be another database
	return solo{c}
}

// migrate must come before the first transaction.
func (s solo) migrate(ctx context.Context, to Format) error {
	return migrate(ctx, s.pool, sqliteDialect, to)
}

func (s solo) view(_ context.Context, _ pace, fn func(conn) error) error {
	defer s.rollback()
	if _, err := s.exec(`BEGIN`); err != nil {
		return failed(err)
	}
	return fn(s.sqliteConn)
}

func (s solo) update(ctx context.Context, p pace, fn func(conn) error) error {
	return s.view(ctx, p, func(c conn) error {
		if err := fn(c); err != nil {
			return err
		}
		_, err := c.exec(`COMMIT`)
		return failed(err)
	})
}

func (solo) dialect() dialect { return sqliteDialect }
