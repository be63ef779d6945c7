package toypki_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func TestDefaultsLastForMonths(t *testing.T) {
	start := time.Date(2031, 3, 1, 0, 0, 0, 0, time.UTC)
	ca, err := toypki.New(t.TempDir(), toypki.Options{Now: start})
	require.NoError(t, err)
	alice := ca.Proxy(ca.User("Alice"))

	id, err := ca.Trust.Verify(alice.Chain, start.AddDate(0, 18, 0))
	require.NoError(t, err)
	assert.Equal(t, "/DC=org/DC=example/OU=People/CN=Alice Example", id.User.String())

	require.NoError(t, ca.Revoke(alice))
	_, err = ca.Trust.Verify(alice.Chain, start)
	require.ErrorIs(t, err, gsi.ErrRevoked)
}

func TestCAsAreStrangersToEachOther(t *testing.T) {
	ca, err := toypki.New(t.TempDir(), toypki.Options{})
	require.NoError(t, err)
	other, err := toypki.New(t.TempDir(), toypki.Options{})
	require.NoError(t, err)
	stranger := other.User("Alice")

	_, err = ca.Trust.Verify(stranger.Chain, time.Now())
	require.ErrorIs(t, err, gsi.ErrUntrusted)
	require.ErrorContains(t, ca.Revoke(stranger), "not issued by")
}

func TestKeysAreSharedBetweenCAsUnlessFresh(t *testing.T) {
	firstUserKey := func(opts toypki.Options) []byte {
		ca, err := toypki.New(t.TempDir(), opts, toypki.WithKey(toypki.ECKey()))
		require.NoError(t, err)
		return ca.User("Alice").Chain[0].RawSubjectPublicKeyInfo
	}
	pooled := firstUserKey(toypki.Options{})
	assert.Equal(t, pooled, firstUserKey(toypki.Options{}))
	assert.NotEqual(t, pooled, firstUserKey(toypki.Options{FreshKeys: true}))
}

func TestCheapKeysAreValidAndAllDifferent(t *testing.T) {
	seen := map[string]bool{}
	for range 12 {
		key, err := toypki.CheapKey()
		require.NoError(t, err)
		assert.Equal(t, 2048, key.N.BitLen())
		seen[key.N.String()] = true
	}
	assert.Len(t, seen, 12)
}

func TestGlobusAcceptsTheFiles(t *testing.T) {
	proxyInit := testenv.Tool(t, "grid-proxy-init")
	ca, err := toypki.New(t.TempDir(), toypki.Options{})
	require.NoError(t, err)
	alice := ca.User("Alice")
	files, err := ca.WriteUser(filepath.Join(t.TempDir(), "alice"), alice)
	require.NoError(t, err)
	verify := func() (string, error) {
		cmd := exec.Command(proxyInit, "-verify", "-debug")
		cmd.Env = append(os.Environ(), files.Env()...)
		out, err := cmd.CombinedOutput()
		return string(out), err
	}

	out, err := verify()
	require.NoError(t, err, out)
	require.NoError(t, ca.Revoke(alice))
	out, err = verify()
	require.Error(t, err)
	assert.Contains(t, out, "revoked")
}
