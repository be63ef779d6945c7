//go:build interop

package cli_test

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func succeed(t *testing.T, bed *testbed.Bed, user *gridrig.User, args ...string) ran {
	t.Helper()
	// XrdSecGSIUSERPROXY stands for a user who has pointed XRootD at her own proxy.
	got := runAs(t, append(user.Env(), "GRIDSHARE_SERVER="+bed.URL, "XrdSecGSIUSERPROXY="+user.Files.Proxy), args...)
	require.Zero(t, got.status, got.stderr)
	return got
}

func TestToolsUseTheLoanAndNotTheBorrowersOwnCredential(t *testing.T) {
	rig := gridrig.New(t)
	alice, bob := rig.User(t, "Alice"), rig.User(t, "Bob")
	gridftp, xrootd := rig.GridFTP(t, alice), rig.XRootD(t, alice)
	gridftp.Put(t, "hello.txt", "hello")
	xrootd.Put(t, "hello.txt", "hello")
	bed := testbed.NewWithCA(t, rig.CA)
	succeed(t, bed, alice, "group", "create", "optics", "--admission", "open")
	succeed(t, bed, bob, "join", "optics")

	for url, command := range map[string][]string{
		gridftp.URL:    {"globus-url-copy", gridftp.URL + "/hello.txt", "-"},
		xrootd.RootURL: {"xrdcp", "-s", xrootd.RootURL + "/hello.txt", "-"},
		xrootd.URL:     {"davix-get", "-P", "grid", "--retry", "0", xrootd.URL + "/hello.txt"},
	} {
		testenv.Tool(t, command[0])
		_, err := bob.Run(t, command[0], command[1:]...)
		require.Error(t, err, command[0])
		succeed(t, bed, alice, "share", "optics", url)
		assert.Equal(t, "hello", succeed(t, bed, bob, append([]string{"borrow", url, "--"}, command...)...).stdout, command[0])
	}
}

func TestOrderingRenewalFromMyProxy(t *testing.T) {
	rig := gridrig.New(t)
	alice, myproxy := rig.User(t, "Alice"), rig.MyProxy(t)
	allowed, err := egress.ParseHostPort(myproxy.Address)
	require.NoError(t, err)
	bed := testbed.NewWithCA(t, rig.CA, func(c *container.Config) { c.AllowHost = egress.Only(allowed) })
	host, err := gsi.Describe(bed.Host.Chain)
	require.NoError(t, err)
	myproxy.Store(t, alice, "alice", "-x", "-Z", host.User.String(), "-k", "gridshare")
	succeed(t, bed, alice, "group", "create", "optics")

	order := []string{"renew", "optics", "--myproxy", myproxy.Address, "--myproxy-user", "alice", "--until", "30d", "--lifetime", "6h"}
	got := runAs(t, append(alice.Env(), "GRIDSHARE_SERVER="+bed.URL), order...)
	assert.Equal(t, 1, got.status)
	assert.Contains(t, got.stderr, "the first renewal failed")

	got = succeed(t, bed, alice, append(order, "--myproxy-credential", "gridshare")...)
	assert.Contains(t, got.stdout, "renews from "+myproxy.Address+" as alice, for 6h each time")
	assert.Empty(t, succeed(t, bed, alice, "group", "list").stderr, "a proxy that is being renewed needs no warning")
}

func TestVOMSAttributes(t *testing.T) {
	rig := gridrig.New(t)
	vo, plain := rig.VO(t, "optics"), rig.User(t, "Alice")
	fqans := []string{"/optics/Role=admin"}
	alice, forged := vo.Proxy(t, plain, fqans), vo.Forger().Proxy(t, plain, fqans)
	bed := testbed.NewWithCA(t, rig.CA, func(c *container.Config) { c.VOMSDir = rig.VOMSDir })

	assert.Regexp(t, `VOMS: +/optics/Role=admin`, succeed(t, bed, alice, "whoami").stdout)
	assert.Regexp(t, `VOMS: +/optics/Role=admin`, succeed(t, bed, alice, "inspect", alice.Files.Proxy).stdout)
	assert.Regexp(t, `VOMS problem: `, succeed(t, bed, forged, "whoami").stdout)
	shown := succeed(t, bed, alice, "inspect", forged.Files.Proxy).stdout
	assert.Regexp(t, `VOMS, unverified: +/optics/Role=admin`, shown)
	assert.NotContains(t, shown, "VOMS: ")

	const caveat = "carries none of your VOMS attributes"
	loan := filepath.Join(t.TempDir(), "loan.pem")
	borrowed := func() string {
		succeed(t, bed, alice, "borrow", data, "--out", loan)
		return succeed(t, bed, alice, "inspect", loan).stdout
	}
	succeed(t, bed, alice, "group", "create", "optics")
	assert.Contains(t, succeed(t, bed, alice, "share", "optics", data).stderr, caveat)
	assert.Contains(t, borrowed(), "/optics/Role=admin")
	assert.Contains(t, succeed(t, bed, alice, "renew", "optics", "--use-cert").stderr, caveat)
	assert.NotContains(t, borrowed(), "VOMS")
}
