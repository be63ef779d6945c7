//go:build interop

package interop_test

import (
	"io"
	"net/http"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/testkit/vomstest"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// XRootD accepts attributes for minutes after their end. So Alice stores her proxy an hour ago by the container's clock,
// with attributes that are long over by the true one, and only fresh ones can get a reader in.
func TestAShareOutlivesItsAttributesWithARealVOMSServer(t *testing.T) {
	t.Parallel()
	if !gridrig.Isolated(t) {
		return
	}
	const lifetime = 4 * time.Second
	rig := gridrig.New(t)
	user, reader := rig.User(t, "Alice"), rig.User(t, "Bob")
	daemon, storage, gridFTP := rig.VOMS(t, user, lifetime), rig.XRootDForVO(t, "optics"), rig.GridFTP(t, user)
	storage.Put(t, "run/1.txt", "Alice's data")
	gridFTP.Put(t, "1.txt", "Alice's data")
	bed := testbed.NewWithCA(t, rig.CA, func(c *container.Config) {
		anyPort, err := egress.ParseRule("localhost:1024-65535") // for GridFTP's data connections
		require.NoError(t, err)
		c.VOMSDir, c.VOMSes, c.AllowHost = rig.VOMSDir, daemon.Vomses, []egress.Rule{anyPort}
	})
	catchUp := func() {
		bed.Clock.Advance(time.Since(bed.Clock.Now()))
		bed.DoChores()
	}
	xrdcp := func(proxy *gsi.Credential) (string, error) {
		file := filepath.Join(t.TempDir(), "proxy.pem")
		require.NoError(t, proxy.WriteFile(file))
		return reader.WithProxy(file).Run(t, "xrdcp", "-s", storage.RootURL+"/run/1.txt", "-")
	}

	bed.Clock.Advance(-time.Hour)
	stored := []string{"/optics/Role=production", "/optics"}
	old := vomstest.New(t, "optics", rig.CA, rig.VOMSDir, bed.Clock.Now).Sign(user.Credential.Chain[0], time.Minute, stored...)
	alice, bob := bed.As(rig.CA.Proxy(user.Credential, vomstest.Carrying(old), toypki.Lifetime(time.Hour))), bed.User("Bob")
	group, byProxy := alice.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionOpen}), resource.MustParse(storage.RootURL+"/run")
	alice.Share(group, byProxy, stubs.Terms{})
	bob.Join(group)
	_, err := xrdcp(alice.Credential)
	require.ErrorContains(t, err, "permission denied", "the attributes that she stored admit nobody now")

	catchUp()
	var addresses []string
	for _, shared := range []string{storage.URL + "/run", gridFTP.URL} {
		alice.Share(group, resource.MustParse(shared), stubs.Terms{Gateway: true})
		reply, err := bob.Group(group).GetGatewayAddress(t.Context(), &stubs.GetGatewayAddress{Resource: resource.MustParse(shared + "/1.txt")})
		require.NoError(t, err)
		addresses = append(addresses, string(reply.Address))
	}
	get := func(t require.TestingT, address string) (int, string) {
		response, err := bob.HTTP.Get(address)
		require.NoError(t, err)
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		require.NoError(t, err)
		return response.StatusCode, string(body)
	}

	var loan testbed.Loan
	for range 3 {
		time.Sleep(time.Until(bed.Clock.Now().Add(lifetime))) // the daemon is on the true clock
		// A loan ends with its attributes, so on a busy machine it may be over before xrdcp has used it.
		require.EventuallyWithT(t, func(c *assert.CollectT) {
			catchUp()
			loan, err = bob.Borrow(group, byProxy)
			require.NoError(c, err)
			content, err := xrdcp(loan.Credential)
			require.NoError(c, err)
			assert.Equal(c, "Alice's data", content)
		}, time.Minute, 100*time.Millisecond)
		assert.Equal(t, stored, gsi.UnverifiedFQANs(loan.Credential.Chain), "and not the role admin, which she also holds")
		assert.Len(t, loan.Credential.Chain, 4)
		for _, address := range addresses {
			_, content := get(t, address)
			assert.Equal(t, "Alice's data", content, address)
		}
	}

	daemon.SQL(t, "USE optics; DELETE FROM m; DELETE FROM usr;")
	bed.Clock.Advance(lifetime)
	bed.DoChores()
	_, err = bob.Borrow(group, byProxy)
	assert.Contains(t, testbed.Refused(t, err, refusal.NoLiveLender).Description, "no longer a member")
	status, reason := get(t, addresses[0])
	assert.NotEqual(t, http.StatusOK, status)
	assert.Contains(t, reason, "no longer a member")
}
