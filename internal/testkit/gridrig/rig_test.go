//go:build interop

package gridrig_test

import (
	"net"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func curl(t *testing.T, u *gridrig.User, args ...string) (string, error) {
	t.Helper()
	return u.Run(t, "curl", append([]string{"-sS", "--fail", "--cert", u.Files.Proxy, "--capath", u.Files.CertDir}, args...)...)
}

func TestStorageAdmitsAliceAndRefusesBob(t *testing.T) {
	rig := gridrig.New(t)
	alice, bob := rig.User(t, "Alice"), rig.User(t, "Bob")
	gridFTP, xrootd := rig.GridFTP(t, alice), rig.XRootD(t, alice)
	redirector := rig.Redirector(t, xrootd)

	type transfer func(t *testing.T, u *gridrig.User, from, to string) error
	with := func(tool string) transfer {
		return func(t *testing.T, u *gridrig.User, from, to string) error {
			_, err := u.Run(t, tool, from, to)
			return err
		}
	}
	https := func(t *testing.T, u *gridrig.User, from, to string) error {
		args := []string{"-L", from, "-o", to}
		if filepath.IsAbs(from) {
			args = []string{"-L", to, "-T", from}
		}
		_, err := curl(t, u, args...)
		return err
	}
	for _, c := range []struct {
		name, url string
		storage   *gridrig.Storage
		transfer  transfer
		refusal   string
	}{
		{"gsiftp", gridFTP.URL, gridFTP, with("globus-url-copy"), "Gridmap lookup failure"},
		{"root", xrootd.RootURL, &xrootd.Storage, with("xrdcp"), "Auth failed"},
		{"https", xrootd.URL, &xrootd.Storage, https, "curl: (5"}, // 52, 55 or 56: the connection was closed
		{"redirected-root", redirector.RootURL, &xrootd.Storage, with("xrdcp"), "Auth failed"},
		{"redirected-https", redirector.URL, &xrootd.Storage, https, "curl: (5"},
	} {
		t.Run(c.name, func(t *testing.T) {
			c.storage.Put(t, c.name+"/hello.txt", "hello")
			dir, local := c.url+"/"+c.name, filepath.Join(t.TempDir(), "copy")

			require.ErrorContains(t, c.transfer(t, bob, dir+"/hello.txt", local), c.refusal)
			require.NoError(t, c.transfer(t, alice, dir+"/hello.txt", local))

			require.ErrorContains(t, c.transfer(t, bob, local, dir+"/bob.txt"), c.refusal)
			assert.NoFileExists(t, filepath.Join(c.storage.Dir, c.name, "bob.txt"))
			require.NoError(t, c.transfer(t, alice, local, dir+"/alice.txt"))
			stored, err := os.ReadFile(filepath.Join(c.storage.Dir, c.name, "alice.txt"))
			require.NoError(t, err)
			assert.Equal(t, "hello", string(stored))
		})
	}

	answer, err := curl(t, alice, "-w", "%{http_code} %{redirect_url}", redirector.URL+"/https/hello.txt")
	require.NoError(t, err)
	assert.Equal(t, "302 "+xrootd.URL+"/https/hello.txt", answer)
	assert.Contains(t, gridFTP.Log(t), alice.DN.String())
}

func TestMyProxyAdmitsAliceAndRefusesBob(t *testing.T) {
	rig := gridrig.New(t)
	alice, bob, carol := rig.User(t, "Alice"), rig.User(t, "Bob"), rig.User(t, "Carol")
	server := rig.MyProxy(t)
	server.Store(t, carol, "carol", "-x", "-Z", alice.DN.String())
	logon := append(server.Flags(), "-q", "-n", "-l", "carol", "-o", "-")

	out, err := alice.Run(t, "myproxy-logon", logon...)
	require.NoError(t, err)
	chain, err := gsi.ParseChain([]byte(out))
	require.NoError(t, err)
	id, err := gsi.Describe(chain)
	require.NoError(t, err)
	assert.Equal(t, carol.DN, id.User)

	_, err = bob.Run(t, "myproxy-logon", logon...)
	require.ErrorContains(t, err, "authentication failed")
	assert.Contains(t, server.Log(t), bob.DN.String())
}

func TestServersStopWithTheirTest(t *testing.T) {
	rig := gridrig.New(t)
	var addresses []string
	var session net.Conn
	t.Run("start", func(t *testing.T) {
		addresses = []string{rig.GridFTP(t).Address, rig.XRootD(t).Address, rig.MyProxy(t).Address}
		var err error
		session, err = net.Dial("tcp4", addresses[0])
		require.NoError(t, err)
		_, err = session.Read(make([]byte, 1024))
		require.NoError(t, err, "the greeting")
	})
	if session == nil {
		t.Skip("the servers did not start")
	}
	defer session.Close()
	_, err := session.Read(make([]byte, 1024))
	require.Error(t, err, "an open session ends too")
	for _, address := range addresses {
		listener, err := net.Listen("tcp4", address)
		require.NoError(t, err, "no process still holds the port")
		listener.Close()
	}
}
