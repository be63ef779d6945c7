package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"
)

const (
	// maxConnections lets six replicas share a PostgreSQL that has the default max_connections of 100.
	maxConnections = 16
	// connectionLifetime is how soon a replica follows a change of address or password file.
	connectionLifetime = 30 * time.Minute
	// migrationLock is the advisory lock under which one replica at a time migrates: "gridshar" in ASCII.
	migrationLock = 0x6772696473686172
)

var postgresDialect = dialect{
	goose:         goose.DialectPostgres,
	text:          `TEXT COLLATE "C"`, // ordered by bytes, as in SQLite, whatever the database's locale
	hasSchema:     `SELECT to_regclass('goose_db_version') IS NOT NULL`,
	faults:        `SELECT 'PostgreSQL runs with fsync = off' WHERE current_setting('fsync') = 'off'`,
	rowsPerInsert: 200,
}

// sessionSettings override whatever the server, the role or the URL has set.
//   - A commit is flushed before it is acknowledged. Setting even a good value shields it from a later reload.
//   - A replica that hangs in a transaction loses its locks.
//   - Small tables are read through their indexes too, since a sequential scan conflicts with every write to the table.
//     A scan that cannot be avoided then looks so costly that PostgreSQL would compile it, hence no JIT.
const sessionSettings = `
	SELECT set_config('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), false);
	SET idle_in_transaction_session_timeout = '10s';
	SET client_encoding = 'UTF8';
	SET enable_seqscan = off;
	SET jit = off`

// postgres is the engine for any number of replicas.
type postgres struct {
	pool    *sql.DB
	timeout time.Duration
}

func (u URL) inspect(context.Context) (engine, error) {
	return u.connect("; SET default_transaction_read_only = on")
}

func (u URL) open(ctx context.Context) (engine, error) {
	p, err := u.connect("")
	if err != nil {
		return nil, err
	}
	if err := p.migrate(ctx, CurrentFormat); err != nil {
		return nil, errors.Join(err, p.close())
	}
	return p, nil
}

// connect prepares a pool, which dials when it is first used.
func (u URL) connect(moreSettings string) (*postgres, error) {
	config, err := u.parse()
	if err != nil {
		return nil, err
	}
	config.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsPrimary // a standby's snapshot could miss a removal
	elsewhere := func(other *pgconn.FallbackConfig) bool { return other.Host != config.Host || other.Port != config.Port }
	if config.ConnectTimeout == 0 && slices.ContainsFunc(config.Fallbacks, elsewhere) {
		config.ConnectTimeout = timeout / 2 // so that a silent host leaves time for the next
	}
	config.AfterConnect = func(ctx context.Context, c *pgconn.PgConn) error {
		if encoding := c.ParameterStatus("server_encoding"); encoding != "UTF8" {
			return fmt.Errorf("the database has the encoding %s; make one with: createdb --encoding UTF8 --template template0", encoding)
		}
		return c.Exec(ctx, sessionSettings+moreSettings).Close()
	}
	config.DefaultQueryExecMode = pgx.QueryExecModeCacheStatement
	// BEGIN finds a dead connection as well as a ping would.
	pool := stdlib.OpenDB(*config, stdlib.OptionShouldPing(func(context.Context, stdlib.ShouldPingParams) bool { return false }))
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
