// Package gridrig runs real, unmodified grid servers and tools for tests.
//
//	rig := gridrig.New(t)
//	alice := rig.User(t, "Alice")
//	storage := rig.GridFTP(t, alice)
//	storage.Put(t, "hello.txt", "hello")
//	text, err := alice.Run(t, "globus-url-copy", storage.URL+"/hello.txt", "-")
//
// Servers listen on free loopback ports, run as nobody if the test runs as root, and stop when the test
// that started them ends. If it failed, their logs are shown. A missing tool is treated as by testenv.Missing.
package gridrig

import (
	"bytes"
	"context"
	"crypto/sha1"
	"crypto/x509"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// patience is how long a tool may run, or a server take to start, on a busy machine.
const patience = 2 * time.Minute

// A Rig is one grid: a CA that all of its servers and users trust, and a VOMS directory.
type Rig struct {
	CA      *toypki.CA
	VOMSDir string
	dir     string
}

// New makes a rig with no users and no servers.
func New(t testing.TB) *Rig {
	t.Helper()
	// Not t.TempDir, which is closed to the servers' account and has too long a name for XRootD's sockets.
	dir, err := os.MkdirTemp("", "gridrig")
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, os.RemoveAll(dir)) })
	require.NoError(t, os.Chmod(dir, 0o755))

	r := &Rig{dir: dir}
	r.VOMSDir = r.newDir(t, "vomsdir")
	r.CA, err = toypki.New(r.newDir(t, "certificates"), toypki.Options{})
	require.NoError(t, err)
	return r
}

// newDir makes a directory that every account can read.
func (r *Rig) newDir(t testing.TB, kind string) string {
	t.Helper()
	dir, err := os.MkdirTemp(r.dir, kind)
	require.NoError(t, err)
	require.NoError(t, os.Chmod(dir, 0o755))
	return dir
}

// issue makes a certificate with a key identifier (RFC 5280, section 4.2.1.2), without which voms-proxy-fake fails.
func (r *Rig) issue(t testing.TB, subject gsi.DN) *gsi.Credential {
	t.Helper()
	return r.CA.Issue(subject, withKeyID(t)...)
}

func withKeyID(t testing.TB) []toypki.Option {
	t.Helper()
	key, err := toypki.CheapKey()
	require.NoError(t, err)
	keyID := sha1.Sum(x509.MarshalPKCS1PublicKey(&key.PublicKey))
	return []toypki.Option{toypki.WithKey(key), toypki.Edit(func(cert *x509.Certificate) { cert.SubjectKeyId = keyID[:] })}
}

// A User has a certificate, a key and a proxy on disk.
type User struct {
	DN         gsi.DN
	Credential *gsi.Credential // the long-lived one
	Files      toypki.Files
	rig        *Rig
	home       string
}

// User enrols toypki.UserDN(name), with a 12-hour proxy from grid-proxy-init.
func (r *Rig) User(t testing.TB, name string) *User {
	t.Helper()
	u := &User{DN: toypki.UserDN(name), Credential: r.issue(t, toypki.UserDN(name)), rig: r, home: r.newDir(t, "user")}
	var err error
	u.Files, err = r.CA.WriteUser(u.home, u.Credential)
	require.NoError(t, err)
	return u.NewProxy(t)
}

// NewProxy returns the same user with another proxy, for which grid-proxy-init gets the extra arguments.
func (u *User) NewProxy(t testing.TB, args ...string) *User {
	t.Helper()
	return u.makeProxy(t, "grid-proxy-init", append([]string{"-bits", "2048", "-verify"}, args...))
}

func (u *User) makeProxy(t testing.TB, tool string, args []string) *User {
	t.Helper()
	path := filepath.Join(u.rig.newDir(t, "proxy"), "proxy.pem")
	_, err := u.Run(t, tool, append([]string{"-rfc", "-cert", u.Files.Cert, "-key", u.Files.Key, "-out", path}, args...)...)
	require.NoError(t, err)
	return u.WithProxy(path)
}

// WithProxy returns the same user acting with the proxy in a file, such as a borrowed one.
func (u *User) WithProxy(path string) *User {
	other := *u
	other.Files.Proxy = path
	return &other
}

// Proxy loads the user's proxy.
func (u *User) Proxy(t testing.TB) *gsi.Credential {
	t.Helper()
	proxy, err := gsi.LoadCredential(u.Files.Proxy, u.Files.Proxy, nil)
	require.NoError(t, err)
	return proxy
}

// Env returns the whole environment for a program that acts as the user. Of the test's own it keeps only PATH.
func (u *User) Env() []string {
	return append(u.Files.Env(), "X509_VOMS_DIR="+u.rig.VOMSDir, "HOME="+u.home, "PATH="+os.Getenv("PATH"))
}

// Run runs a tool as the user and returns its standard output. An error includes its standard error.
func (u *User) Run(t testing.TB, tool string, args ...string) (string, error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, testenv.Tool(t, tool), args...)
	cmd.Env, cmd.Dir, cmd.Stderr, cmd.WaitDelay = u.Env(), u.home, &stderr, time.Second
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s", cmd, err, &stderr)
	}
	return string(out), err
}
