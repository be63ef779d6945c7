package store

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
)

// ErrBadParameter means that PostgreSQL, or its pooler, answered but refused a parameter of the URL.
var ErrBadParameter = errors.New("a parameter of the database's URL is refused")

var errPooled = errors.New("the connection goes through a pooler")

// postgresConnector makes each connection from the URL afresh, to the first of its hosts that will do.
type postgresConnector struct{ url URL }

func (postgresConnector) Driver() driver.Driver { return stdlib.GetDefaultDriver() }

func (c postgresConnector) Connect(ctx context.Context) (driver.Conn, error) {
	hosts, err := c.url.hosts()
	if err != nil {
		return nil, err
	}
	var failures []error
	for _, host := range hosts {
		conn, err := host.connect(ctx, pgx.QueryExecModeCacheStatement)
		if errors.Is(err, errPooled) {
			// A prepared statement would stay behind in a session that the pooler gives to another client.
			conn, err = host.connect(ctx, pgx.QueryExecModeCacheDescribe)
		}
		if err == nil {
			return conn, nil
		}
		failures = append(failures, explainParameter(err))
	}
	return nil, errors.Join(failures...)
}

func (h postgresHost) connect(ctx context.Context, mode pgx.QueryExecMode) (driver.Conn, error) {
	h.DefaultQueryExecMode = mode
	h.AfterConnect = func(ctx context.Context, c *pgconn.PgConn) error {
		// A pooler makes up the process ID that it announces.
		const ask = `SELECT current_setting('server_encoding'), pg_backend_pid()`
		answer := c.ExecParams(ctx, ask, nil, nil, nil, nil).Read()
		if answer.Err != nil {
			return answer.Err
		}
		encoding, process := string(answer.Rows[0][0]), string(answer.Rows[0][1])
		switch {
		case encoding != "UTF8":
			return fmt.Errorf("the database has the encoding %s; make one with: createdb --encoding UTF8 --template template0", encoding)
		case mode == pgx.QueryExecModeCacheStatement && process != fmt.Sprint(c.PID()):
			return errPooled
		}
		return nil
	}
	// BEGIN finds a dead connection as well as a ping would.
	neverPing := stdlib.OptionShouldPing(func(context.Context, stdlib.ShouldPingParams) bool { return false })
	return stdlib.GetConnector(*h.ConnConfig, neverPing).Connect(ctx)
}

func explainParameter(err error) error {
	const unknown, invalid, fixed, refusedByPooler = "42704", "22023", "55P02", "unsupported startup parameter"
	refused, ok := errors.AsType[*pgconn.PgError](err)
	if ok && (refused.Code == unknown || refused.Code == invalid || refused.Code == fixed || strings.HasPrefix(refused.Message, refusedByPooler)) {
		return fmt.Errorf("%w: %s", ErrBadParameter, refused.Message)
	}
	return err
}
