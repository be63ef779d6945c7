package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"time"

	"github.com/pressly/goose/v3"
	"modernc.org/sqlite"
)

var sqliteDialect = dialect{
	goose:         goose.DialectSQLite3,
	text:          "TEXT",
	hasSchema:     `SELECT count(*) > 0 FROM sqlite_schema WHERE name = 'goose_db_version'`,
	faults:        `SELECT 'the file is damaged: ' || quick_check FROM pragma_quick_check WHERE quick_check <> 'ok'`,
	rowsPerInsert: 1, // there is no round trip to save
}

// writing are the pragmas of every connection that writes to a live database.
var writing = []string{
	"journal_mode(WAL)",
	"synchronous(FULL)", // a commit survives a power cut
	"foreign_keys(ON)",
	"secure_delete(ON)", // deleted keys are overwritten
}

// File is the location of an SQLite database.
type File string

func (f File) String() string { return string(f) }

// sqliteEngine has one writer, and readers that neither wait for it nor hold it up.
type sqliteEngine struct {
	writer  *sqliteWriter // nil when inspecting
	readers chan *sqliteConn
}

func (f File) inspect(context.Context) (engine, error) {
	if _, err := os.Stat(string(f)); errors.Is(err, fs.ErrNotExist) {
		return nil, ErrNoDatabase
	} else if err != nil {
		return nil, err
	}
	// On closing, a connection that could write merges a log that a crash has left. One that cannot leaves a new, empty log.
	mode := "rw"
	if _, err := os.Stat(string(f) + "-wal"); err == nil {
		mode = "ro"
	}
	return newSQLiteEngine(f.dsn(mode, "query_only(ON)"), 1), nil
}

func (f File) open(ctx context.Context) (engine, error) {
	// SQLite gives its log the mode of the database file. An existing file is left alone, since closing it would drop
	// the locks that this process holds on it.
	file, err := os.OpenFile(string(f), os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if err == nil {
		err = file.Close()
	}
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	pragmas := writing
	if info, err := os.Stat(string(f)); err == nil && info.Size() == 0 {
		pragmas = append([]string{stepwise}, writing...)
	}
	if err := migrateSQLite(ctx, f.dsn("rw", pragmas...), CurrentFormat); err != nil {
		return nil, err
	}
	e := newSQLiteEngine(f.dsn("rw", "query_only(ON)"), 2*runtime.GOMAXPROCS(0))
	if e.writer, err = newSQLiteWriter(f.dsn("rw", writing...)); err != nil {
		return nil, errors.Join(err, e.close())
	}
	return e, nil
}

func migrateSQLite(ctx context.Context, dsn string, to Format) error {
	s := newSingleConn(dsn)
	return errors.Join(s.migrate(ctx, to), s.close())
}

func newSQLiteEngine(dsn string, readers int) *sqliteEngine {
	e := &sqliteEngine{readers: make(chan *sqliteConn, readers)}
	for range readers {
		e.readers <- newSQLiteConn(new(sqlite.Driver), dsn)
	}
	return e
}

func (e *sqliteEngine) view(ctx context.Context, work workload, fn func(conn) error) error {
	c, err := await(ctx, e.readers)
	if err != nil {
		return err
	}
	defer func() { e.readers <- c }()
	return singleConn{c}.view(ctx, work, fn)
}

func (e *sqliteEngine) update(ctx context.Context, _ workload, fn func(conn) error) error {
	if e.writer == nil {
		return failed(errors.New("the database is open for reading only"))
	}
	return e.writer.update(ctx, fn)
}

func (*sqliteEngine) dialect() dialect { return sqliteDialect }

func (e *sqliteEngine) close() error {
	var failures []error
	for range cap(e.readers) {
		failures = append(failures, (<-e.readers).close())
	}
	if e.writer != nil {
		failures = append(failures, e.writer.close())
	}
	return errors.Join(failures...)
}

// await takes a connection, in the order of asking.
func await(ctx context.Context, free <-chan *sqliteConn) (*sqliteConn, error) {
	select {
	case c := <-free:
		return c, nil
	default:
	}
	select {
	case c := <-free:
		return c, nil
	case <-ctx.Done():
		return nil, failed(ctx.Err())
	case <-time.After(timeout):
		return nil, failed(fmt.Errorf("the database has been busy for %s", timeout))
	}
}
