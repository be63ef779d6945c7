package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgconn"
)

// Updates run concurrently, and PostgreSQL aborts one when two conflict. With retries alone, a stream of loans could
// abort the removal of their borrower for ever. So every Update takes a shared lock, and one that has been aborted
// twice takes the lock exclusively. It is a table lock, because an advisory lock is taken by a query, which would fix
// the transaction's snapshot before the wait.
const (
	beginView   = `BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY`
	beginShared = `BEGIN ISOLATION LEVEL SERIALIZABLE; LOCK settings IN ROW EXCLUSIVE MODE` + flushOnCommit
	beginAlone  = `BEGIN ISOLATION LEVEL SERIALIZABLE; LOCK settings IN EXCLUSIVE MODE` + flushOnCommit
	beginKeyed  = `BEGIN ISOLATION LEVEL READ COMMITTED; LOCK settings IN ROW EXCLUSIVE MODE` + flushOnCommit

	sharedAttempts = 2 // before the last, which runs alone and so has nothing to conflict with
)

// These override whatever the server, the role or the URL has set. They end with the transaction, because a pooler may
// then give the session to another client.
//   - A commit is flushed before it is acknowledged. Setting even a good value shields it from a reload.
//   - A replica that hangs in a transaction loses its locks.
//   - Small tables are read through their indexes too, since a sequential scan conflicts with every write to the table.
//     A scan that cannot be avoided then looks so costly that PostgreSQL would compile it, hence no JIT.
const (
	flushOnCommit       = `; SELECT set_config('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), true)`
	interactiveSettings = `; SET LOCAL jit = off; SET LOCAL idle_in_transaction_session_timeout = '10s'; SET LOCAL enable_seqscan = off`
	bulkSettings        = `; SET LOCAL jit = off; SET LOCAL idle_in_transaction_session_timeout = 0; SET LOCAL statement_timeout = 0`
)

func (p *postgres) view(ctx context.Context, work workload, fn func(conn) error) error {
	c, err := p.begin(ctx, work, beginView)
	if err != nil {
		return err
	}
	defer c.release()
	return fn(c)
}

func (p *postgres) update(ctx context.Context, work workload, fn func(conn) error) error {
	if work == keyed {
		return p.attempt(ctx, work, beginKeyed, fn)
	}
	for attempt := 0; work == interactive && attempt < sharedAttempts; attempt++ {
		if err := p.attempt(ctx, work, beginShared, fn); !isConflict(err) {
			return err
		}
	}
	return p.attempt(ctx, work, beginAlone, fn)
}

func (p *postgres) attempt(ctx context.Context, work workload, begin string, fn func(conn) error) error {
	c, err := p.begin(ctx, work, begin)
	if err != nil {
		return err
	}
	defer c.release()
	if err := fn(c); err != nil {
		return err
	}
	return c.commit()
}

// isConflict reports whether a transaction was rolled back because of another. Two that insert the same key count,
// since PostgreSQL does not always see that as a serialization failure.
func isConflict(err error) bool {
	const serializationFailure, deadlock, uniqueViolation = "40001", "40P01", "23505"
	refused, ok := errors.AsType[*pgconn.PgError](err)
	return ok && (refused.Code == serializationFailure || refused.Code == deadlock || refused.Code == uniqueViolation)
}

// postgresConn is a connection with an open transaction.
type postgresConn struct {
	*postgres
	sql      *sql.Conn
	ctx      context.Context
	workload workload
	ended    bool
}

// begin starts a transaction. A connection that fails at that has most likely outlived its server, like all the idle
// ones, so they are dropped and a new one is tried.
func (p *postgres) begin(ctx context.Context, work workload, statement string) (*postgresConn, error) {
	if work == bulk {
		statement += bulkSettings
	} else {
		statement += interactiveSettings
	}
	if p.readOnly {
		statement += `; SET TRANSACTION READ ONLY`
	}
	waiting, cancel := context.WithTimeout(ctx, p.timeout)
	defer cancel()
	for retried := false; ; retried = true {
		pooled, err := p.pool.Conn(waiting)
		if err != nil {
			return nil, failed(explainTimeout(err))
		}
		c := &postgresConn{postgres: p, sql: pooled, ctx: ctx, workload: work}
		if _, err = c.exec(statement); err == nil {
			return c, nil
		}
		c.release()
		p.pool.SetMaxIdleConns(0)
		p.pool.SetMaxIdleConns(maxConnections)
		if retried || waiting.Err() != nil {
			return nil, failed(err)
		}
	}
}

// bounded returns the context of one statement.
func (c *postgresConn) bounded() (context.Context, context.CancelFunc) {
	if c.workload == bulk {
		return c.ctx, func() {}
	}
	// Cancelling a statement would close the connection, and could leave the outcome of a commit unknown.
	return context.WithTimeout(context.WithoutCancel(c.ctx), c.timeout)
}

func (c *postgresConn) exec(statement string, args ...any) (sql.Result, error) {
	ctx, cancel := c.bounded()
	defer cancel()
	result, err := c.sql.ExecContext(ctx, statement, args...)
	return result, explainTimeout(err)
}

func (c *postgresConn) query(statement string, args []any, row func(*sql.Rows) bool) error {
	ctx, cancel := c.bounded()
	defer cancel()
	rows, err := c.sql.QueryContext(ctx, statement, args...)
	if err == nil {
		err = eachRow(rows, row)
	}
	return explainTimeout(err)
}

// commit does not ask pg_xact_status about a lost answer: after a crash another transaction may have the same ID.
func (c *postgresConn) commit() error {
	c.ended = true
	_, err := c.exec(`COMMIT`)
	if err != nil && !isConflict(err) {
		err = fmt.Errorf("the commit was not confirmed, and may or may not have taken effect: %w", err)
	}
	return failed(err)
}

// release rolls back what is not committed, and gives the connection back. The pool discards one that is left broken.
func (c *postgresConn) release() {
	if c.workload = interactive; !c.ended {
		_, _ = c.exec(`ROLLBACK`)
	}
	_ = c.sql.Close()
}

func explainTimeout(err error) error {
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("PostgreSQL did not answer in time: %w", err)
	}
	return err
}
