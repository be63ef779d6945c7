package store

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"net/url"
	"path/filepath"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"modernc.org/sqlite"
)

// maxPrepared has room for every fixed statement, and bounds the many that filters can build.
const maxPrepared = 128

// dsn returns the driver's name for the file. mode is ro or rw; neither makes a file.
func (f File) dsn(mode string, pragmas ...string) string {
	always := []string{
		fmt.Sprintf("busy_timeout(%d)", timeout.Milliseconds()), // the wait for another process
		"temp_store(MEMORY)", // no row reaches a temporary file
	}
	query := url.Values{"mode": {mode}, "_txlock": {"immediate"}, "_pragma": append(always, pragmas...)}
	return (&url.URL{Scheme: "file", OmitHost: true, Path: filepath.ToSlash(string(f)), RawQuery: query.Encode()}).String()
}

type sqliteConnector struct {
	driver *sqlite.Driver
	dsn    string
}

func (c sqliteConnector) Connect(context.Context) (driver.Conn, error) { return c.driver.Open(c.dsn) }
func (c sqliteConnector) Driver() driver.Driver                        { return c.driver }

// sqliteConn is one connection, made when it is first used, with its prepared statements. One goroutine uses it at a time.
// Statements run without a cancellable context, because the driver would start a goroutine for each.
type sqliteConn struct {
	pool     *sql.DB
	sql      *sql.Conn
	prepared *simplelru.LRU[string, *sql.Stmt]
}

func newSQLiteConn(d *sqlite.Driver, dsn string) *sqliteConn {
	// NewLRU fails only for a size below 1.
	prepared, _ := simplelru.NewLRU(maxPrepared, func(_ string, evicted *sql.Stmt) { _ = evicted.Close() })
	return &sqliteConn{pool: sql.OpenDB(sqliteConnector{d, dsn}), prepared: prepared}
}

func (c *sqliteConn) prepare(statement string) (prepared *sql.Stmt, err error) {
	if prepared, ok := c.prepared.Get(statement); ok {
		return prepared, nil
	}
	if c.sql == nil {
		if c.sql, err = c.pool.Conn(context.Background()); err != nil {
			return nil, err
		}
	}
	if prepared, err = c.sql.PrepareContext(context.Background(), statement); err == nil {
		c.prepared.Add(statement, prepared)
	}
	return prepared, err
}

func (c *sqliteConn) exec(statement string, args ...any) (sql.Result, error) {
	prepared, err := c.prepare(statement) //nolint:sqlclosecheck // it is closed when it is evicted
	if err != nil {
		return nil, err
	}
	return prepared.Exec(args...)
}

func (c *sqliteConn) query(statement string, args []any, row func(*sql.Rows) bool) error {
	prepared, err := c.prepare(statement) //nolint:sqlclosecheck // it is closed when it is evicted
	if err != nil {
		return err
	}
	rows, err := prepared.Query(args...)
	if err != nil {
		return err
	}
	return eachRow(rows, row)
}

// rollback ends any transaction. It fails only when there is none, as after some errors.
func (c *sqliteConn) rollback() {
	if c.sql != nil {
		_, _ = c.exec(`ROLLBACK`)
	}
}

func (c *sqliteConn) close() (err error) {
	c.prepared.Purge()
	if c.sql != nil {
		err = c.sql.Close()
	}
	return errors.Join(err, c.pool.Close())
}
