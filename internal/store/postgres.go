package store

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/pressly/goose/v3"
)

const (
	// maxConnections lets six replicas share a PostgreSQL that has the default max_connections of 100.
	maxConnections = 16
	// connectionLifetime is how soon a replica follows a change of address.
	connectionLifetime = 30 * time.Minute
	// migrationLock is the advisory lock under which one replica at a time migrates: "gridshar" in ASCII.
	migrationLock = 0x6772696473686172
)

var postgresDialect = dialect{
	goose:         goose.DialectPostgres,
	text:          `TEXT COLLATE "C"`, // ordered by bytes, as in SQLite, whatever the database's locale
	hasSchema:     `SELECT to_regclass('goose_db_version') IS NOT NULL`,
	faults:        `SELECT 'PostgreSQL runs with fsync = off' WHERE current_setting('fsync') = 'off'`,
	lockKey:       `SELECT pg_advisory_xact_lock(hashtext($1))`,
	rowsPerInsert: 200,
}

// postgres is the engine for any number of replicas.
type postgres struct {
	pool     *sql.DB
	timeout  time.Duration
	readOnly bool
}

func (u URL) inspect(context.Context) (engine, error) {
	p, err := u.connect()
	if err != nil {
		return nil, err
	}
	p.readOnly = true
	return p, nil
}

func (u URL) open(ctx context.Context) (engine, error) {
	p, err := u.connect()
	if err != nil {
		return nil, err
	}
	if err := p.migrate(ctx, CurrentFormat); err != nil {
		return nil, errors.Join(err, p.close())
	}
	return p, nil
}

// connect prepares a pool, which dials when it is first used.
func (u URL) connect() (*postgres, error) {
	if err := u.Check(); err != nil {
		return nil, err
	}
	pool := sql.OpenDB(postgresConnector{u})
	pool.SetMaxOpenConns(maxConnections)
	pool.SetMaxIdleConns(maxConnections)
	pool.SetConnMaxLifetime(connectionLifetime)
	return &postgres{pool: pool, timeout: timeout}, nil
}

// migrate waits for any other replica that is migrating, and then does what is left.
func (p *postgres) migrate(ctx context.Context, to Format) error {
	holder, err := p.begin(ctx, bulk, `BEGIN`)
	if err != nil {
		return err
	}
	defer holder.release()
	if _, err := holder.exec(`SELECT pg_advisory_xact_lock($1)`, int64(migrationLock)); err != nil {
		return failed(err)
	}
	return migrate(ctx, p.pool, postgresDialect, to)
}

func (*postgres) dialect() dialect { return postgresDialect }

func (p *postgres) close() error { return p.pool.Close() }
