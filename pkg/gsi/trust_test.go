package gsi_test

import (
	"crypto/x509"
	"math/big"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/namehash"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// listen replaces the world's Trust by one whose problems are collected.
func (w *trustWorld) listen() *[]string {
	var problems []string
	w.Trust = w.load(gsi.TrustOptions{Problem: func(err error) { problems = append(problems, err.Error()) }})
	return &problems
}

func TestLoadTrustRefusals(t *testing.T) {
	missing := filepath.Join(t.TempDir(), "certificates")
	_, err := gsi.LoadTrust(missing, gsi.TrustOptions{})
	require.ErrorIs(t, err, os.ErrNotExist)
	require.ErrorContains(t, err, missing)

	_, err = gsi.LoadTrust(t.TempDir(), gsi.TrustOptions{CRL: "never"})
	require.ErrorContains(t, err, `unknown CRL policy "never"`)
}

func TestCAsComeAndGoWithoutARestart(t *testing.T) {
	w := newTrustWorld(t)
	other := w.root(t.TempDir(), toypki.Options{})
	bob, file := other.User("Bob"), filepath.Join(w.Dir, filepath.Base(other.CertFile()))
	w.refuses(bob, gsi.ErrUntrusted)

	w.write(file, "") // as cp leaves it for a moment
	w.refuses(bob, gsi.ErrUntrusted)
	w.write(file, w.read(other.CertFile()))
	w.accepts(bob)

	newKey := w.root(t.TempDir(), toypki.Options{Subject: other.Subject}, toypki.WithKey(toypki.ECKey()))
	w.write(file, w.read(newKey.CertFile()))
	w.refuses(bob, gsi.ErrBadSignature)
	w.accepts(newKey.User("Bob"))

	w.remove(file)
	w.refuses(newKey.User("Bob"), gsi.ErrUntrusted)
}

func TestARootEditedInPlaceAffectsTheCAsBelowIt(t *testing.T) {
	w := newTrustWorld(t)
	alice := asChain(w.installedBelow(w.CA).User("Alice").Chain[:1])
	w.accepts(alice)
	w.write(w.CertFile(), "withdrawn")
	w.refuses(alice, gsi.ErrUntrusted, w.Subject.String())
}

func TestALostDirectoryTrustsNobody(t *testing.T) {
	w := newTrustWorld(t)
	problems, alice := w.listen(), w.User("Alice")
	id, away := w.accepts(alice), filepath.Join(t.TempDir(), "away")

	require.NoError(t, os.Rename(w.Dir, away))
	w.refuses(alice, gsi.ErrUntrusted, "directory is unreadable")
	require.ErrorIs(t, w.Trust.CheckRevocation(id.Certificate), gsi.ErrCRLUnavailable)
	assert.Len(t, *problems, 1)

	require.NoError(t, os.Symlink(away, w.Dir))
	w.accepts(alice)
}

func TestOldHashNamesAndLinks(t *testing.T) {
	w := newTrustWorld(t, "/DC=org/*")
	alice, bob := w.User("Alice"), w.User("Bob")
	require.NoError(t, w.Revoke(bob))
	dir, hash := t.TempDir(), namehash.Old(w.Credential.Chain[0].RawSubject)
	for _, extension := range []string{"0", "r0", "signing_policy"} {
		require.NoError(t, os.Symlink(w.File(extension), filepath.Join(dir, hash+"."+extension)))
	}
	var err error
	w.Trust, err = gsi.LoadTrust(dir, gsi.TrustOptions{CRL: gsi.CRLRequire})
	require.NoError(t, err)

	w.accepts(alice)
	w.refuses(bob, gsi.ErrRevoked)
	w.refuses(w.Issue(gsi.MustParseDN("/DC=com/CN=Carol")), gsi.ErrNamespace)
	require.NoError(t, w.Revoke(alice)) // changes only the link's target
	w.refuses(alice, gsi.ErrRevoked)
}

func TestTwoCAsWhoseNamesHaveTheSameHash(t *testing.T) {
	w := newTrustWorld(t)
	first := w.root(w.Dir, toypki.Options{Subject: gsi.MustParseDN("/CN=Twin 28005")}, toypki.WithKey(toypki.ECKey()))
	policy := w.read(first.File("signing_policy"))
	second := w.root(w.Dir, toypki.Options{Subject: gsi.MustParseDN("/CN=Twin 70868"), Namespace: []string{"/O=Lab/*"}}, toypki.WithKey(toypki.ECKey()))
	require.Equal(t, first.File("1"), second.CertFile())
	w.write(first.File("signing_policy"), policy+w.read(second.File("signing_policy")))

	sameSerial := toypki.Edit(func(c *x509.Certificate) { c.SerialNumber = big.NewInt(1) })
	alice, ann := first.User("Alice", sameSerial), second.Issue(gsi.MustParseDN("/O=Lab/CN=Ann"), sameSerial)
	require.NoError(t, second.Revoke(ann))
	w.accepts(alice)
	w.refuses(ann, gsi.ErrRevoked)
	w.refuses(second.User("Alice"), gsi.ErrNamespace)
}

func TestRenewedCACertificateBesideTheExpiredOne(t *testing.T) {
	w := newTrustWorld(t)
	opts, key := toypki.Options{Subject: gsi.MustParseDN("/CN=Renewed")}, toypki.WithKey(toypki.ECKey())
	alice := w.root(w.Dir, opts, key, toypki.Expired()).User("Alice")
	w.refuses(alice, gsi.ErrExpired)
	w.root(w.Dir, opts, key)
	w.accepts(alice)
}

func TestUnreadableFilesAreNamedOnceAndTheRestLoad(t *testing.T) {
	w := newTrustWorld(t)
	in := func(name string) string { return filepath.Join(w.Dir, name) }
	w.write(in("00000001.0"), w.read(w.CertFile())[:300])
	w.write(in("00000002.0"), string(gsi.EncodeChain(w.User("Bob").Chain)))
	require.NoError(t, os.Symlink("gone.pem", in("00000003.0")))
	require.NoError(t, os.Mkdir(in("00000004.0"), 0o755))
	w.write(in("00000005.0"), "")
	require.NoError(t, os.Truncate(in("00000005.0"), 32<<20+1))
	w.write(in("README"), "not a hashed name, so not read")

	problems := w.listen()
	w.accepts(w.User("Alice"))
	require.NoError(t, w.Revoke()) // the directory is listed again
	w.accepts(w.User("Alice"))
	causes := []string{"damaged", "is not a CA", "no such file", "not a regular file", "larger than 32 MiB"}
	require.Len(t, *problems, len(causes))
	for i, cause := range causes {
		assert.Contains(t, (*problems)[i], cause)
		assert.True(t, strings.HasPrefix((*problems)[i], in("0000000")), (*problems)[i])
	}

	w.write(in("00000001.0"), "still broken")
	w.accepts(w.User("Alice"))
	assert.Len(t, *problems, len(causes)+1)
}

func TestAuthorities(t *testing.T) {
	w := newTrustWorld(t)
	bare, broken, revoked := w.installedBelow(w.CA), w.installedBelow(w.CA), w.installedBelow(w.CA)
	w.remove(bare.CRLFile())
	w.write(broken.File("namespaces"), "nonsense")
	require.NoError(t, w.Revoke(revoked.Credential))
	require.NoError(t, w.WriteCRL(w.now.Add(time.Hour)))
	orphan := w.installedBelow(w.root(t.TempDir(), toypki.Options{}))
	w.remove(orphan.File("signing_policy"))
	bySubject := func(policy gsi.CRLPolicy) map[gsi.DN]gsi.Authority {
		all := map[gsi.DN]gsi.Authority{}
		for _, authority := range w.load(gsi.TrustOptions{CRL: policy}).Authorities() {
			all[authority.Subject] = authority
		}
		return all
	}

	all := bySubject(gsi.CRLIfPresent)
	assert.Len(t, all, 5)
	assert.Equal(t, gsi.Authority{
		Subject: w.Subject, NotAfter: w.Credential.NotAfter(), CRLNextUpdate: w.now.Add(time.Hour).UTC(), Confined: true,
	}, all[w.Subject])
	assert.Zero(t, all[bare.Subject].CRLNextUpdate)
	require.NoError(t, all[bare.Subject].Problem)
	require.ErrorIs(t, all[broken.Subject].Problem, gsi.ErrNamespace)
	require.ErrorIs(t, all[revoked.Subject].Problem, gsi.ErrRevoked)
	require.ErrorIs(t, all[orphan.Subject].Problem, gsi.ErrUntrusted)
	assert.False(t, all[orphan.Subject].Confined)
	require.ErrorIs(t, bySubject(gsi.CRLRequire)[bare.Subject].Problem, gsi.ErrCRLUnavailable)
}

func TestRevocationBitesAtOnceUnderConcurrentUse(t *testing.T) {
	w := newTrustWorld(t)
	var group sync.WaitGroup
	for range 4 {
		group.Go(func() {
			for range 10 {
				user := w.User("Alice")
				_, err := w.Trust.Verify(user.Chain, w.now)
				assert.NoError(t, err)
				assert.NoError(t, w.Revoke(user))
				_, err = w.Trust.Verify(user.Chain, w.now)
				assert.ErrorIs(t, err, gsi.ErrRevoked)
			}
		})
	}
	group.Wait()
}
