package gsi_test

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func TestAFaultOfTheDirectorySaysWhoseItIs(t *testing.T) {
	t.Parallel()
	for says, spoil := range map[string]func(w *trustWorld, sub *toypki.CA){
		`CRL of CA .* expired at .*fetch-crl, or set (crl = "|GRIDSHARE_CRL=)allow-expired`: func(w *trustWorld, _ *toypki.CA) {
			require.NoError(t, w.WriteCRL(w.now.Add(-time.Hour)))
		},
		`has no CRL.*set (crl = "|GRIDSHARE_CRL=)if-present`: func(w *trustWorld, sub *toypki.CA) { w.remove(sub.CRLFile()) },
		`CRL of CA .* cannot be used: \w+\.r0`:               func(w *trustWorld, sub *toypki.CA) { w.write(sub.CRLFile(), "<html>") },
		`is there, but cannot be used: \w+\.0: .*damaged`: func(w *trustWorld, sub *toypki.CA) {
			w.write(sub.CertFile(), w.read(sub.CertFile())[:200])
		},
		`is there, but cannot be used: \w+\.0: no such file`: func(w *trustWorld, _ *toypki.CA) {
			w.rollover() // whose key must not make the chain look forged
			w.remove(w.CertFile())
			require.NoError(t, os.Symlink("gone.pem", w.CertFile()))
		},
		`install that one too, as \w+\.0`:            func(w *trustWorld, _ *toypki.CA) { w.remove(w.CertFile()) },
		`namespace of CA .* cannot be read`:          func(w *trustWorld, sub *toypki.CA) { w.write(sub.File("signing_policy"), "?") },
		`directory is unreadable`:                    func(w *trustWorld, _ *toypki.CA) { require.NoError(t, os.RemoveAll(w.Dir)) },
		`CA .* expired at .*update the CA directory`: func(w *trustWorld, _ *toypki.CA) { w.reissue(toypki.Expired()) },
		`CA .* is not valid until`:                   func(w *trustWorld, _ *toypki.CA) { w.reissue(startingIn(time.Hour)) },
		`name constraints, which are not enforced here; [^;]*$`: func(w *trustWorld, _ *toypki.CA) {
			w.reissue(toypki.Edit(func(c *x509.Certificate) { c.PermittedDNSDomains = []string{"example.org"} }))
		},
	} {
		w := newTrustWorld(t)
		sub := w.installedBelow(w.CA)
		chain := sub.User("Alice").Chain[:1]
		trusts := map[string]*gsi.Trust{
			`^this machine's CA directory \(X509_CERT_DIR\)`:    w.load(gsi.TrustOptions{CRL: gsi.CRLRequire}),
			`^the gridshare server's CA directory \(cert_dir\)`: w.load(gsi.TrustOptions{CRL: gsi.CRLRequire, Server: true}),
		}
		spoil(w, sub)
		for whose, trust := range trusts {
			_, err := trust.Verify(chain, w.now)
			require.ErrorAs(t, err, new(*gsi.DirectoryError), says)
			assert.Regexp(t, whose+".*"+says, err.Error())
			assert.NotContains(t, err.Error(), w.Dir, "a remote user may read it")
			if forAll := trust.CheckIssuer(sub.Subject, w.now); strings.HasPrefix(says, "is there") {
				require.Error(t, forAll, says) // only a chain tells which file it needs
			} else {
				assert.Equal(t, err, forAll, says)
			}
		}
	}
}

// reissue replaces the root's certificate by another for the same key.
func (w *trustWorld) reissue(certificate toypki.Option) {
	again := w.root(w.t.TempDir(), toypki.Options{Subject: w.Subject}, toypki.WithKey(w.Credential.Key), certificate)
	w.write(w.CertFile(), w.read(again.CertFile()))
}

func TestAClientTellsItsOwnFaultFromTheServers(t *testing.T) {
	t.Parallel()
	w := newTrustWorld(t)
	meet := func(host *gsi.Credential) error {
		config := w.Trust.ClientTLS(nil, "localhost", func() time.Time { return w.now })
		return config.VerifyConnection(tls.ConnectionState{PeerCertificates: host.Chain})
	}
	stranger := w.root(t.TempDir(), toypki.Options{})
	for says, err := range map[string]error{
		"that server's own certificate is refused":                meet(w.Host(toypki.Expired())),
		"can install it as " + filepath.Base(stranger.CertFile()): meet(stranger.Host()),
	} {
		require.ErrorContains(t, err, says)
		_, ours := errors.AsType[*gsi.DirectoryError](err)
		assert.False(t, ours, says)
	}
	assert.Empty(t, w.Trust.UnreadableCAs())

	w.write(w.CertFile(), "")
	require.ErrorContains(t, meet(w.Host()), "against "+w.Dir+": this machine's CA directory")
	require.Len(t, w.Trust.UnreadableCAs(), 1)
}

func TestABadSignatureBesideADamagedFileHasTwoPossibleCauses(t *testing.T) {
	t.Parallel()
	w := newTrustWorld(t)
	w.write(w.File("1"), "")
	w.accepts(w.User("Alice"))
	w.refuses(toypki.Forged(w.User("Alice")), gsi.ErrUntrusted, ".1", "repair that file", "forged or damaged")
}

func TestARootWithoutBasicConstraintsIsNobodysCertificate(t *testing.T) {
	t.Parallel()
	w := newTrustWorld(t)
	old := w.root(w.Dir, toypki.Options{}, toypki.Edit(func(c *x509.Certificate) {
		c.IsCA, c.BasicConstraintsValid, c.SubjectKeyId = false, false, []byte{1}
		c.KeyUsage |= x509.KeyUsageDigitalSignature
	}))
	w.accepts(asChain(old.User("Alice").Chain[:1]))
	w.refuses(old.Credential, gsi.ErrUntrusted, "stands where a user's")
	w.refuses(asChain(w.Proxy(old.Credential).Chain[:1], old.Credential.Chain), gsi.ErrUntrusted, "stands where a user's")
}

func TestAnIntermediateThatIsNotInstalledIsJudgedOnceItIsMet(t *testing.T) {
	t.Parallel()
	w := newTrustWorld(t)
	sub := w.suppliedBelow(w.CA)
	unknown := w.Trust.CheckIssuer(sub.Subject, w.now)
	require.ErrorIs(t, unknown, gsi.ErrUntrusted)
	assert.NotErrorAs(t, unknown, new(*gsi.DirectoryError))

	w.accepts(sub.User("Alice"))
	require.NoError(t, w.Trust.CheckIssuer(sub.Subject, w.now))
	require.NoError(t, w.WriteCRL(w.now.Add(-time.Hour)))
	require.ErrorAs(t, w.Trust.CheckIssuer(sub.Subject, w.now), new(*gsi.DirectoryError))
}
