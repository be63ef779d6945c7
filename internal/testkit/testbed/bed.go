// Package testbed runs the real container for tests: on loopback, with a toy PKI, a database of its own and a clock that
// the test moves. Chores run only when the test says so.
//
//	bed := testbed.New(t)
//	alice, bob := bed.User("Alice"), bed.User("Bob")
//	optics := alice.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionOpen})
//	alice.Share(optics, data, stubs.Terms{})
//	_, err := bob.Borrow(optics, data)
//	testbed.Refused(t, err, refusal.NotMember)
//
// The database is SQLite, or PostgreSQL when GRIDSHARE_TEST_DATABASE=postgres.
package testbed

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/testkit/pgtest"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// Bed is one running container. It stops when its test ends.
type Bed struct {
	CA        *toypki.CA
	Clock     *Clock
	Host      *gsi.Credential
	Config    container.Config // Restart applies changes to it
	Container *container.Container
	URL       string // https://HOST:PORT

	t     testing.TB
	log   syncBuffer
	users []*User
}

// New starts a container with a CA of its own. Each option may change the configuration first. The CA, the host and
// the users have EC keys; stored and lent proxies have RSA keys, as always.
func New(t testing.TB, options ...func(*container.Config)) *Bed {
	t.Helper()
	now := time.Now().UTC().Truncate(time.Second) // the CA's too, so that a lifetime means the same to both
	ca, err := toypki.New(filepath.Join(t.TempDir(), "certificates"), toypki.Options{Now: now, ECKeys: true})
	require.NoError(t, err)
	return start(t, ca, &Clock{now: now}, options)
}

// NewWithCA starts a container that trusts the directory of an existing CA.
func NewWithCA(t testing.TB, ca *toypki.CA, options ...func(*container.Config)) *Bed {
	t.Helper()
	return start(t, ca, &Clock{now: time.Now().UTC().Truncate(time.Second)}, options)
}

// Peer starts another container, with the same CA and clock.
func (b *Bed) Peer(options ...func(*container.Config)) *Bed {
	b.t.Helper()
	return start(b.t, b.CA, b.Clock, options)
}

func start(t testing.TB, ca *toypki.CA, clock *Clock, options []func(*container.Config)) *Bed {
	t.Helper()
	dir := t.TempDir()
	b := &Bed{CA: ca, Clock: clock, Host: ca.Host(), Config: container.DefaultConfig(), t: t}
	host, err := ca.WriteHost(filepath.Join(dir, "host"), b.Host)
	require.NoError(t, err)
	b.Config.Listen, b.Config.Data = "127.0.0.1:0", filepath.Join(dir, "data")
	b.Config.Cert, b.Config.Key, b.Config.CertDir, b.Config.VOMSDir = host.Cert, host.Key, ca.Dir, filepath.Join(dir, "vomsdir")
	b.Config.RateLimit = 0 // a clock that stands still never refills an allowance
	b.Config.MakeKeysWith(reusedKeys())
	b.Config.Database = eitherDatabase
	for _, option := range options {
		option(&b.Config)
	}
	b.makeDatabase(dir)
	b.run()
	return b
}

// run starts the container for the first time.
func (b *Bed) run() {
	b.t.Helper()
	b.t.Cleanup(func() {
		b.Stop()
		if b.t.Failed() {
			b.t.Logf("the container's log:\n%s", b.Log())
		}
	})
	if b.Config.Database == "" || !b.Config.PublicURL.IsZero() {
		require.NoError(b.t, b.Start())
		return
	}
	// On PostgreSQL the public URL is needed before listening, and another process may take its port in between.
	for range 10 {
		port, err := pgtest.FreePort()
		require.NoError(b.t, err)
		b.Config.Listen = fmt.Sprintf("127.0.0.1:%d", port)
		b.Config.PublicURL, err = address.ParseBase("https://" + b.Config.Listen)
		require.NoError(b.t, err)
		if err = b.Start(); !errors.Is(err, syscall.EADDRINUSE) {
			require.NoError(b.t, err)
			return
		}
	}
	require.Fail(b.t, "no port stays free")
}

// Replica is another container of the same service. Its users reach it, whichever address they call.
type Replica struct{ *Bed }

// Replica starts a container with the same database, master key and public URL. Each option may change that first.
func (b *Bed) Replica(options ...func(*container.Config)) Replica {
	b.t.Helper()
	twin := &Bed{CA: b.CA, Clock: b.Clock, Host: b.Host, Config: b.Config, t: b.t}
	var err error
	twin.Config.Listen = "127.0.0.1:0"
	twin.Config.PublicURL, err = address.ParseBase(b.URL)
	require.NoError(b.t, err)
	for _, option := range options {
		option(&twin.Config)
	}
	twin.run()
	return Replica{twin}
}

// User is Bed.User at the replica.
func (r Replica) User(name string) *User { return r.direct(r.Bed.User(name)) }

// As is Bed.As at the replica. For a user of the first container, give it her Credential.
func (r Replica) As(credential *gsi.Credential) *User { return r.direct(r.Bed.As(credential)) }

func (r Replica) direct(user *User) *User {
	listen := r.Config.Listen
	user.HTTP.Transport.(*http.Transport).DialContext = func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, listen)
	}
	return user
}

// DB opens the container's database beside it, until the test ends.
func (b *Bed) DB() *store.DB {
	b.t.Helper()
	db, err := store.Open(context.Background(), b.Storage().Database)
	require.NoError(b.t, err)
	b.t.Cleanup(func() { require.NoError(b.t, db.Close()) })
	return db
}

// Dump returns every row of every table.
func (b *Bed) Dump() store.Dump {
	b.t.Helper()
	db, err := store.Inspect(context.Background(), b.Storage().Database)
	require.NoError(b.t, err)
	dump, err := db.Dump(context.Background())
	require.NoError(b.t, errors.Join(err, db.Close()))
	return dump
}

// Storage returns where the container keeps its database and its master key.
func (b *Bed) Storage() container.Storage {
	b.t.Helper()
	storage, err := b.Config.Storage()
	require.NoError(b.t, err)
	return storage
}

// Start starts a stopped container again, at the same address.
func (b *Bed) Start() (err error) {
	b.Container, err = container.Start(context.Background(), b.Config, b.Clock.Now, slog.New(slog.NewTextHandler(&b.log, nil)))
	if err != nil {
		return err
	}
	b.URL, b.Config.Listen = b.Container.Base().String(), b.Container.Addr().String()
	return nil
}

// Stop stops the container, if it is running.
func (b *Bed) Stop() {
	b.t.Helper()
	if b.Container == nil {
		return
	}
	for _, user := range b.users {
		user.HTTP.CloseIdleConnections()
	}
	require.NoError(b.t, b.Container.Stop())
	b.Container = nil
}

// Restart stops the container and starts it on the same data.
func (b *Bed) Restart() {
	b.t.Helper()
	b.Stop()
	require.NoError(b.t, b.Start())
}

// DoChores does all of the container's background work once.
func (b *Bed) DoChores() {
	b.t.Helper()
	require.NoError(b.t, b.Container.DoChores(context.Background()))
}

// Log returns all that the container has logged.
func (b *Bed) Log() string { return b.log.String() }

type syncBuffer struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (s *syncBuffer) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.buffer.Write(p)
}

func (s *syncBuffer) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.buffer.String()
}
