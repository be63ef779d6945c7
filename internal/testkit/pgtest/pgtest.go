// Package pgtest runs private PostgreSQL clusters for tests: on loopback, behind a random password, and removed when the
// test binary ends, however it ends.
package pgtest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/testenv"
)

const (
	superuser = "gridshare"
	// janitor waits for its standard input to close, and then stops the server whose process ID is in the data directory.
	janitor = `read -r line; "$1/pg_ctl" stop -s -m immediate -D "$2/data"; rm -rf "$2"`
)

// Cluster is one PostgreSQL server, with the durability that it has by default.
type Cluster struct {
	Port     int
	Password string

	bin, dir string
	as       *account
	janitor  *exec.Cmd
	lifeline io.Closer // the janitor's standard input
}

// Selected reports whether the tests that can use either database are to use PostgreSQL.
func Selected(t testing.TB) bool {
	t.Helper()
	choice := os.Getenv("GRIDSHARE_TEST_DATABASE")
	require.Contains(t, []string{"", "sqlite", "postgres"}, choice, "GRIDSHARE_TEST_DATABASE")
	return choice == "postgres"
}

var shared = sync.OnceValues(func() (*Cluster, error) { return create(findPrograms()) })

// emptied holds databases for the next test, since making one takes longer than most tests do.
var emptied = make(chan string, 32)

// Database returns the URL of an empty database, in a cluster that all tests of this binary share.
// The options are those of CREATE DATABASE.
func Database(t testing.TB, options ...string) string {
	t.Helper()
	requirePrograms(t)
	cluster, err := shared()
	require.NoError(t, err)
	if len(options) > 0 {
		return cluster.url(cluster.createDatabase(t, options))
	}
	var url string
	select {
	case url = <-emptied:
	default:
		url = cluster.Database(t)
	}
	t.Cleanup(func() {
		Exec(t, url, disconnectOthers+`DROP SCHEMA public CASCADE; CREATE SCHEMA public`)
		select {
		case emptied <- url:
		default:
		}
	})
	return url
}

// New starts a cluster that the test has to itself, and so may stop.
func New(t testing.TB) *Cluster {
	t.Helper()
	cluster, err := create(requirePrograms(t))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, cluster.remove()) })
	return cluster
}

// Database returns the URL of a new, empty database.
func (c *Cluster) Database(t testing.TB) string {
	t.Helper()
	return c.url(c.createDatabase(t, nil))
}

// Stop shuts the server down in good order, cutting its connections.
func (c *Cluster) Stop() error { return c.run("pg_ctl", "stop", "--mode=fast") }

// Crash ends the server at once, so that the next start has to recover from the log.
func (c *Cluster) Crash() error { return c.run("pg_ctl", "stop", "--mode=immediate") }

// Start starts a stopped server on the same port, and returns when it takes connections.
func (c *Cluster) Start() error {
	log := filepath.Join(c.dir, "log")
	options := fmt.Sprintf("-h 127.0.0.1 -p %d -k '' -N 400 -c shared_buffers=32MB -c dynamic_shared_memory_type=mmap", c.Port)
	if err := c.run("pg_ctl", "start", "--log="+log, "--options="+options); err != nil {
		text, _ := os.ReadFile(log) // it only adds to the error
		return fmt.Errorf("%w\n%s", err, text)
	}
	return nil
}

// Exec runs SQL in the database at a URL.
func Exec(t testing.TB, url, statements string) {
	t.Helper()
	ctx := context.Background() // the test's own has ended when it cleans up
	conn, err := pgx.Connect(ctx, url)
	require.NoError(t, err)
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, statements)
	require.NoError(t, err)
}

func (c *Cluster) createDatabase(t testing.TB, options []string) string {
	t.Helper()
	name := "test_" + strings.ToLower(rand.Text())
	Exec(t, c.url("postgres"), "CREATE DATABASE "+name+" TEMPLATE template0 "+strings.Join(options, " "))
	return name
}

func (c *Cluster) url(database string) string {
	return fmt.Sprintf("postgres://%s:%s@127.0.0.1:%d/%s?sslmode=disable", superuser, c.Password, c.Port, database)
}

func requirePrograms(t testing.TB) string {
	t.Helper()
	testenv.SlowTool(t, "PostgreSQL")
	bin := findPrograms()
	if bin == "" || !canRun {
		testenv.Missing(t, "PostgreSQL's server programs are not installed (Debian: postgresql)")
	}
	return bin
}

// findPrograms returns the directory of Debian's newest PostgreSQL, or else of the one in PATH.
func findPrograms() string {
	found, _ := filepath.Glob("/usr/lib/postgresql/[1-9][0-9]/bin/initdb") // the pattern is well formed
	if len(found) > 0 {
		return filepath.Dir(slices.Max(found))
	}
	if initdb, err := exec.LookPath("initdb"); err == nil {
		return filepath.Dir(initdb)
	}
	return ""
}

func create(bin string) (_ *Cluster, err error) {
	c := &Cluster{bin: bin, Password: rand.Text()}
	if c.as, err = unprivileged(); err != nil {
		return nil, err
	}
	// Not under the test's own directory, which another account cannot enter.
	if c.dir, err = os.MkdirTemp("", "gridshare-postgres-"); err != nil {
		return nil, err
	}
	if err := c.startJanitor(); err != nil {
		return nil, errors.Join(err, os.RemoveAll(c.dir))
	}
	if err := c.initialize(); err != nil {
		return nil, errors.Join(err, c.remove())
	}
	return c, nil
}

func (c *Cluster) startJanitor() (err error) {
	if err := c.as.give(c.dir); err != nil {
		return err
	}
	c.janitor = c.command("/bin/sh", "-c", janitor, "janitor", c.bin, c.dir)
	if c.lifeline, err = c.janitor.StdinPipe(); err != nil {
		return err
	}
	return c.janitor.Start()
}

func (c *Cluster) initialize() error {
	passwordFile := filepath.Join(c.dir, "password")
	if err := errors.Join(os.WriteFile(passwordFile, []byte(c.Password), 0o600), c.as.give(passwordFile)); err != nil {
		return err
	}
	err := c.run("initdb", "--no-sync", "--encoding=UTF8", "--locale=C", "--auth=scram-sha-256", "--username="+superuser, "--pwfile="+passwordFile)
	if err != nil {
		return err
	}
	for range 3 { // another process may take the port first
		if c.Port, err = FreePort(); err == nil {
			err = c.Start()
		}
		if err == nil {
			break
		}
	}
	return err
}

func (c *Cluster) remove() error { return errors.Join(c.lifeline.Close(), c.janitor.Wait()) }

func (c *Cluster) run(program string, args ...string) error {
	output, err := c.command(filepath.Join(c.bin, program), args...).CombinedOutput()
	if err != nil {
		return fmt.Errorf("%s: %w\n%s", program, err, output)
	}
	return nil
}

func (c *Cluster) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env = c.dir, []string{"PATH=/usr/bin:/bin", "PGDATA=" + filepath.Join(c.dir, "data")}
	detach(cmd, c.as)
	return cmd
}

// FreePort returns a loopback port that was free a moment ago, for a server that must know its port before it listens.
func FreePort() (int, error) {
	probe, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	return probe.Addr().(*net.TCPAddr).Port, probe.Close()
}
