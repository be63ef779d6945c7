package gateway_test

import (
	"net/http"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestAShareIsUnavailableWhileItsStorageCannotBeVerified(t *testing.T) {
	t.Parallel()
	w := newWorld(t, readOnly)
	ca, err := toypki.New(w.CA.Dir, toypki.Options{}, toypki.WithKey(toypki.ECKey()))
	require.NoError(t, err)
	w.door = newServer(t, ca.Host(), w.dir)
	allow(w.door.host)(&w.Config)
	w.Restart()
	w.group = w.alice.Create("lasers", stubs.GroupPolicy{Admission: stubs.AdmissionOpen})
	w.bob.Join(w.group)
	w.root = w.share(w.alice, "/data/optics", readOnly)
	shown := func() stubs.SharedResource {
		return testbed.Property(t, w.bob.Group(w.group), stubs.ElementSharedResource)[0]
	}
	const says = "the gridshare server's CA directory (cert_dir) has a fault: the CRL of"

	require.NoError(t, ca.WriteCRL(w.Clock.Now().Add(-time.Hour)))
	assert.False(t, shown().Available)
	assert.Contains(t, shown().Reason, "its storage cannot be verified: "+says)
	amended, err := w.alice.Group(w.group).AmendShare(t.Context(), &stubs.AmendShare{
		Resource: shown().Resource, Changes: []stubs.Term{stubs.TermMaxLifetime},
	})
	require.NoError(t, err)
	assert.Contains(t, amended.SharedResource.Reason, says)
	why, err := w.bob.Manager().CheckAccess(t.Context(), &stubs.CheckAccess{Resource: shown().Resource})
	require.NoError(t, err)
	assert.False(t, why.Allowed)
	assert.Contains(t, why.Routes[0].Reason, says)
	answer := w.do(http.MethodGet, "/run1.dat", "")
	answer.refused(t, http.StatusBadGateway, refusal.PeerUnreachable)
	assert.Contains(t, answer.body, says)

	require.NoError(t, ca.WriteCRL(w.Clock.Now().Add(time.Hour)))
	assert.True(t, shown().Available)
	w.do(http.MethodGet, "/run1.dat", "").is(t, http.StatusOK, "0123456789")

	require.NoError(t, os.Remove(ca.CertFile()))
	assert.Contains(t, shown().Reason, "must add that to cert_dir")
	w.do(http.MethodGet, "/run1.dat", "").refused(t, http.StatusBadGateway, refusal.PeerUnreachable)
}
