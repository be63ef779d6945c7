package store

import (
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"time"

	"modernc.org/sqlite"
)

const (
	scrubWait     = 50 * time.Millisecond // for running readers to finish, while every writer waits
	scrubInterval = time.Second           // between attempts while a long reader, such as a backup, is in the way
)

// scrubber keeps destroyed keys from lingering. secure_delete overwrites a key only in the newest image of its page; the
// older images, in the database file and in the log, stay until the log has been merged and cut to nothing.
type scrubber struct {
	destroyed bool        // a key has been deleted or replaced since the last scrub
	retry     *time.Timer // set while a scrub is overdue
}

// watchKeys has the connection report each key that it destroys. Triggers also see those that go by cascade.
func (s *scrubber) watchKeys(d *sqlite.Driver, c *sqliteConn) error {
	err := d.RegisterScalarFunction("key_destroyed", 0, func(*sqlite.FunctionContext, []driver.Value) (driver.Value, error) {
		s.destroyed = true
		return true, nil
	})
	if err != nil {
		return err
	}
	for _, table := range keyTables {
		for name, event := range map[string]string{"deleted": "DELETE", "replaced": "UPDATE OF " + keyColumn} {
			trigger := fmt.Sprintf(`CREATE TEMP TRIGGER %s_%s AFTER %s ON main.%[1]s BEGIN SELECT key_destroyed(); END`, table, name, event)
			if _, err := c.exec(trigger); err != nil {
				return err
			}
		}
	}
	return nil
}

// scrub empties the log, now or as soon as it can. Call it between batches.
func (w *sqliteWriter) scrub(c *sqliteConn) {
	if emptyLog(c) == nil {
		w.scrubber = scrubber{}
		return
	}
	w.retry = time.AfterFunc(scrubInterval, func() {
		c, open := <-w.free
		if !open {
			return
		}
		if w.batch != nil {
			w.commit(c)
		}
		w.scrub(c)
		w.free <- c
	})
}

func emptyLog(c *sqliteConn) error {
	if err := setBusyTimeout(c, scrubWait); err != nil {
		return err
	}
	var blocked bool
	var unreadable error
	err := c.query(`PRAGMA wal_checkpoint(TRUNCATE)`, nil, func(rows *sql.Rows) bool {
		unreadable = rows.Scan(&blocked, new(int), new(int))
		return false
	})
	if blocked {
		err = errors.New("a reader still needs the log")
	}
	return errors.Join(err, unreadable, setBusyTimeout(c, timeout))
}

// setBusyTimeout does not keep its statement, since this pragma acts when it is prepared.
func setBusyTimeout(c *sqliteConn, wait time.Duration) error {
	statement := fmt.Sprintf(`PRAGMA busy_timeout = %d`, wait.Milliseconds())
	defer c.prepared.Remove(statement)
	_, err := c.exec(statement)
	return err
}
