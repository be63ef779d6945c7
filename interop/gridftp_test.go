//go:build interop

package interop_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// The paper's ten steps, with a GridFTP server for each of its two resources.
func TestBobReadsAlicesGridFTPDataThroughAGroup(t *testing.T) {
	t.Parallel()
	rig := gridrig.New(t)
	alice, bob, carol := rig.User(t, "Alice"), rig.User(t, "Bob"), rig.User(t, "Carol")
	vr1, vr2 := rig.GridFTP(t, alice), rig.GridFTP(t, bob)
	vr1.Put(t, "run1.txt", "Alice's data")
	file, dir := vr1.URL+"/run1.txt", t.TempDir()
	copied, loan := filepath.Join(dir, "copy.txt"), filepath.Join(dir, "loan.pem")
	gridshare := install(t, rig)

	_, err := bob.Run(t, "globus-url-copy", file, copied)
	require.ErrorContains(t, err, "530", "his own proxy is refused at login")

	assert.Contains(t, gridshare.must(alice, "policy"), "Longest loan")
	gridshare.must(alice, "group", "create", "optics", "--admission", "open", "--min-shares", "1")
	gridshare.must(alice, "share", "optics", vr1.URL)
	assert.Contains(t, gridshare.must(bob, "find", file), "optics")
	assert.Contains(t, gridshare.must(bob, "group", "show", "optics"), "min_shares = 1")
	gridshare.must(bob, "join", "optics")
	gridshare.refuses("0 of the 1 resources", bob, "borrow", file, "--out", loan)
	gridshare.must(bob, "share", "optics", vr2.URL)
	gridshare.restart()

	gridshare.must(bob, "borrow", file, "--", "globus-url-copy", file, copied)
	content, err := os.ReadFile(copied)
	require.NoError(t, err)
	assert.Equal(t, "Alice's data", string(content))
	gridshare.must(alice, "borrow", vr2.URL, "--", "globus-url-copy", copied, vr2.URL+"/from-alice.txt")
	assert.FileExists(t, filepath.Join(vr2.Dir, "from-alice.txt"))

	gridshare.refuses("no group of yours", carol, "borrow", file, "--out", loan)
	gridshare.refuses("not a member", carol, "borrow", file, "--group", "optics", "--out", loan)
	require.NoFileExists(t, loan)

	gridshare.must(bob, "borrow", file, "--out", loan)
	verdict, err := bob.Run(t, "openssl", "verify", "-allow_proxy_certs", "-CApath", rig.CA.Dir, "-untrusted", loan, loan)
	require.NoError(t, err)
	assert.Equal(t, loan+": OK\n", verdict)
	info, err := bob.WithProxy(loan).Run(t, "grid-proxy-info")
	require.NoError(t, err)
	assert.Contains(t, info, "identity : "+alice.DN.String())
	assert.Contains(t, info, "RFC 3820 compliant limited proxy")

	// A child that the real tool makes of the loan works at the site, and neither works on gridshare.
	child := filepath.Join(dir, "child.pem")
	_, err = bob.Run(t, "grid-proxy-init", "-rfc", "-limited", "-valid", "0:30", "-cert", loan, "-key", loan, "-out", child)
	require.NoError(t, err)
	// globus-url-copy prefers X509_USER_CERT to the proxy, which "borrow --" sees to.
	_, err = bob.WithProxy(child).Run(t, "env", "-u", "X509_USER_CERT", "-u", "X509_USER_KEY", "globus-url-copy", "-nodcau", file, copied)
	require.NoError(t, err)
	for _, proxy := range []string{loan, child} {
		gridshare.refuses("a loan can do nothing", bob.WithProxy(proxy), "group", "delete", "optics")
	}

	assert.Contains(t, gridshare.must(alice, "loans"), bob.DN.String())
	gridshare.must(bob, "leave", "optics")
	gridshare.refuses("no group of yours", bob, "borrow", file, "--", "globus-url-copy", file, copied)
}

func TestALoanWorksWithXRootDsOwnProtocol(t *testing.T) {
	t.Parallel()
	rig := gridrig.New(t)
	alice, bob := rig.User(t, "Alice"), rig.User(t, "Bob")
	storage := rig.XRootD(t, alice)
	storage.Put(t, "data/run1.txt", "Alice's data")
	file := storage.RootURL + "/data/run1.txt"
	gridshare := install(t, rig)
	gridshare.must(alice, "group", "create", "optics", "--admission", "open")
	gridshare.must(alice, "share", "optics", storage.RootURL+"/data")
	gridshare.must(bob, "join", "optics")

	_, err := bob.Run(t, "xrdcp", "-s", file, "-")
	require.Error(t, err)
	assert.Equal(t, "Alice's data", gridshare.must(bob, "borrow", file, "--", "xrdcp", "-s", file, "-"))
}

func TestAShareThatAllowsJobsLendsAFullProxy(t *testing.T) {
	t.Parallel()
	rig := gridrig.New(t)
	alice, bob := rig.User(t, "Alice"), rig.User(t, "Bob")
	const computing = "https://ce.example:2119/jobs" // only a name: nothing calls it
	loan := filepath.Join(t.TempDir(), "loan.pem")
	gridshare := install(t, rig)
	gridshare.must(alice, "group", "create", "optics", "--admission", "open")
	gridshare.must(bob, "join", "optics")

	gridshare.must(alice, "share", "optics", computing)
	gridshare.refuses("not for job submission", bob, "borrow", computing, "--for-jobs", "--out", loan)
	gridshare.must(alice, "share", "optics", computing, "--allow-jobs")
	gridshare.must(bob, "borrow", computing, "--for-jobs", "--out", loan)

	kind, err := bob.WithProxy(loan).Run(t, "grid-proxy-info", "-type")
	require.NoError(t, err)
	assert.Equal(t, "RFC 3820 compliant impersonation proxy\n", kind)
	id, err := gsi.Describe(bob.WithProxy(loan).Proxy(t).Chain)
	require.NoError(t, err)
	assert.Equal(t, gsi.Unlimited, id.PathLength)
}
