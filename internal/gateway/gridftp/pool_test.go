package gridftp_test

import (
	"crypto/x509"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/ftptest"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func (w *world) awaitConnected(n int64) {
	w.Helper()
	require.Eventually(w, func() bool { return w.standIn.Connected.Load() == n }, time.Minute, time.Millisecond)
}

func TestALoginServesOneStoredProxyForAWhile(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.mustRead("a.txt")
	require.ErrorIs(t, w.stat("none"), backend.ErrNotFound)
	w.mustRead("a.txt")
	assert.EqualValues(t, 1, w.standIn.Logins.Load())

	w.skew = 30 * time.Second
	w.lender = w.ca.Proxy(w.ca.User("Alice"))
	w.mustRead("a.txt")
	assert.EqualValues(t, 2, w.standIn.Logins.Load(), "a renewed proxy logs in for itself")
	w.pool.CloseIdle(time.Hour)
	w.awaitConnected(1)
	w.mustRead("a.txt")
	assert.EqualValues(t, 2, w.standIn.Logins.Load(), "it was the old proxy's login that ended")

	w.skew = 10 * time.Minute
	w.mustRead("a.txt")
	assert.EqualValues(t, 3, w.standIn.Logins.Load(), "the site gets to check the lender again")
	w.pool.CloseIdle(0)
	w.awaitConnected(0)
}

func TestIdleLoginsAreBounded(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	var files []*backend.File
	for range 20 {
		file, err := w.share().Read(t.Context(), w.path("a.txt"), backend.Whole)
		require.NoError(t, err)
		files = append(files, file)
	}
	for _, file := range files {
		n, _ := file.Read(make([]byte, 10))
		require.Equal(t, 10, n)
	}
	w.awaitConnected(16)
}

func TestOneRequestsFailureIsNotAnothers(t *testing.T) {
	onEveryServer(t, func(t *testing.T, w *world) {
		w.put("share/large", strings.Repeat("x", 8<<20))
		abandoned, err := w.share().Read(t.Context(), w.path("large"), backend.Whole)
		require.NoError(t, err)
		assert.Equal(t, "0123456789", w.mustRead("a.txt"))
		require.NoError(t, abandoned.Close())
		require.NoError(t, abandoned.Close())
		assert.Equal(t, "0123456789", w.mustRead("a.txt"))
	})
}

func TestALoginThatTheServerEndedIsReplaced(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.mustRead("a.txt")
	w.standIn.HangUp()
	assert.Equal(t, "0123456789", w.mustRead("a.txt"))

	w.standIn.Answer("MLST", "421 Too many users")
	require.ErrorIs(t, w.stat("a.txt"), backend.ErrBusy)
	assert.EqualValues(t, 3, w.standIn.Logins.Load(), "a new login's failure is final")
}

func TestARefusedLoginIsNotAMissingFile(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	for reply, kind := range map[string]backend.Kind{
		"530 Mapping not found": backend.ErrNotAdmitted, "500 Plug-in not found": backend.ErrFailed, "421 Not found": backend.ErrBusy,
	} {
		w.standIn.Answer("PASS", reply)
		err := w.stat("a.txt")
		require.ErrorIs(t, err, kind)
		require.NotErrorIs(t, err, backend.ErrNotFound)
	}
}

func TestTheServersCertificateIsVerifiedForEveryRequest(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	elsewhere := toypki.Edit(func(cert *x509.Certificate) { cert.DNSNames, cert.IPAddresses = []string{"other.example.org"}, nil })
	impostor := ftptest.Start(t, w.ca.Host(elsewhere))
	w.address = impostor.Address
	require.ErrorIs(t, w.stat("a.txt"), gsi.ErrWrongServer)
	assert.Empty(t, impostor.Commands())

	w.address = ftptest.Start(t, w.ca.Host(toypki.Valid(time.Now().Add(-time.Hour), time.Now().Add(2*time.Minute)))).Address
	require.NoError(t, w.stat("a.txt"))
	w.skew = 3 * time.Minute
	assert.Contains(t, refused(t, w.stat("a.txt"), refusal.PeerUnreachable), "expired")
}
