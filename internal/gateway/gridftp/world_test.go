package gridftp_test

import (
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/gateway/gridftp"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/ftptest"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// A world is a server of the directory dir, in which Alice shares dir/share.
type world struct {
	*testing.T
	ca           *toypki.CA
	lender       *gsi.Credential
	address, dir string
	standIn      *ftptest.Server // nil for the real server

	config gridftp.Config
	skew   time.Duration // of the pool's clock
	pool   *gridftp.Pool
}

// servers are those on which onEveryServer runs a test. The build tag interop adds the real one.
var servers = map[string]func(*testing.T) *world{"stand-in": newWorld}

func onEveryServer(t *testing.T, test func(*testing.T, *world)) {
	t.Parallel()
	for name, start := range servers {
		t.Run(name, func(t *testing.T) { test(t, start(t)) })
	}
}

func newWorld(t *testing.T) *world {
	ca, err := toypki.New(t.TempDir(), toypki.Options{})
	require.NoError(t, err)
	server := ftptest.Start(t, ca.Host())
	dir, err := filepath.EvalSymlinks(t.TempDir())
	require.NoError(t, err)
	w := &world{T: t, ca: ca, lender: ca.Proxy(ca.User("Alice")), address: server.Address, dir: dir, standIn: server}
	return w.start()
}

func (w *world) start() *world {
	trust, err := gsi.LoadTrust(w.ca.Dir, gsi.TrustOptions{})
	require.NoError(w, err)
	w.config = gridftp.Config{
		Allow: w.allow("localhost:1024-65535"), Trust: backend.NewTrust(trust), Now: func() time.Time { return time.Now().Add(w.skew) },
	}
	w.put("share/a.txt", "0123456789")
	w.put("secret/key.txt", "secret")
	return w.reconfigured()
}

func (w *world) reconfigured() *world {
	pool := gridftp.New(w.config)
	w.Cleanup(func() { pool.CloseIdle(0) })
	w.pool = pool
	return w
}

func (w *world) allow(text string) egress.AllowList {
	rule, err := egress.ParseRule(text)
	require.NoError(w, err)
	return egress.NewAllowList(rule)
}

// open returns the backend for one request to a share of a name in dir.
func (w *world) open(name string) backend.Backend {
	share, err := resource.Parse("gsiftp://" + w.address + w.dir + "/" + name)
	require.NoError(w, err)
	return w.pool.Open(w.lender, share)
}

func (w *world) share() backend.Backend { return w.open("share") }

// path returns the path of a name in the share.
func (w *world) path(name string) backend.Path {
	return backend.Path(filepath.Join(w.dir, "share", name))
}

// mkdir makes directories in dir that the real server's account can change too.
func (w *world) mkdir(name string) {
	if name != "." {
		w.mkdir(filepath.Dir(name))
		require.NoError(w, os.MkdirAll(filepath.Join(w.dir, name), 0o777))
		require.NoError(w, os.Chmod(filepath.Join(w.dir, name), 0o777))
	}
}

func (w *world) put(name, content string) {
	w.mkdir(filepath.Dir(name))
	require.NoError(w, os.WriteFile(filepath.Join(w.dir, name), []byte(content), 0o644))
}

func (w *world) link(name, target string) {
	w.mkdir(filepath.Dir(name))
	require.NoError(w, os.Symlink(target, filepath.Join(w.dir, name)))
}

// read returns as much of a file in the share as it got.
func (w *world) read(name string, part backend.Range) (string, error) {
	file, err := w.share().Read(w.Context(), w.path(name), part)
	if err != nil {
		return "", err
	}
	defer file.Close()
	content, err := io.ReadAll(file)
	return string(content), err
}

func (w *world) mustRead(name string) string {
	w.Helper()
	content, err := w.read(name, backend.Whole)
	require.NoError(w, err)
	return content
}

func (w *world) list(name string) (map[string]backend.Entry, error) {
	entries := map[string]backend.Entry{}
	return entries, w.share().List(w.Context(), w.path(name), func(e backend.Entry) error {
		require.NotContains(w, entries, e.Name)
		entries[e.Name] = e
		return nil
	})
}

func (w *world) stat(name string) error {
	_, err := w.share().Stat(w.Context(), w.path(name))
	return err
}

func (w *world) probe() error { return w.share().(backend.Prober).Probe(w.Context()) }

// refused returns what the member is told.
func refused(t *testing.T, err error, code refusal.Code) string {
	t.Helper()
	why, ok := refusal.From(err)
	require.True(t, ok, "no refusal: %v", err)
	require.Equal(t, code, why.Code, "%v", err)
	return why.Message
}
