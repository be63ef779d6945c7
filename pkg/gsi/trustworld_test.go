package gsi_test

import (
	"crypto"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"io"
	"math/big"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// A trustWorld is a CA directory with one root, seen at one moment.
type trustWorld struct {
	*toypki.CA
	t   *testing.T
	now time.Time
}

func newTrustWorld(t *testing.T, namespace ...string) *trustWorld {
	t.Helper()
	w := &trustWorld{t: t, now: time.Now().Truncate(time.Second)}
	w.CA = w.root(t.TempDir(), toypki.Options{Namespace: namespace})
	return w
}

func (w *trustWorld) root(dir string, opts toypki.Options, certificate ...toypki.Option) *toypki.CA {
	w.t.Helper()
	opts.Now = w.now
	ca, err := toypki.New(dir, opts, certificate...)
	require.NoError(w.t, err)
	return ca
}

// rollover installs a second key for the root.
func (w *trustWorld) rollover() *toypki.CA {
	return w.root(w.Dir, toypki.Options{Subject: w.Subject}, toypki.WithKey(toypki.ECKey()))
}

func (w *trustWorld) installedBelow(parent *toypki.CA, certificate ...toypki.Option) *toypki.CA {
	return w.below(parent, w.Dir, toypki.Options{}, certificate...)
}

// suppliedBelow makes an intermediate that is known only from the chains that carry it.
func (w *trustWorld) suppliedBelow(parent *toypki.CA, certificate ...toypki.Option) *toypki.CA {
	return w.below(parent, w.t.TempDir(), toypki.Options{}, certificate...)
}

func (w *trustWorld) below(parent *toypki.CA, dir string, opts toypki.Options, certificate ...toypki.Option) *toypki.CA {
	w.t.Helper()
	ca, err := parent.Subordinate(dir, opts, append([]toypki.Option{toypki.WithKey(toypki.ECKey())}, certificate...)...)
	require.NoError(w.t, err)
	return ca
}

// proxies makes a chain below Alice's certificate, with one proxy for each option.
func (w *trustWorld) proxies(options ...toypki.Option) *gsi.Credential {
	cred := w.User("Alice")
	for _, option := range options {
		cred = w.Proxy(cred, option)
	}
	return cred
}

func (w *trustWorld) load(opts gsi.TrustOptions) *gsi.Trust {
	w.t.Helper()
	trust, err := gsi.LoadTrust(w.Dir, opts)
	require.NoError(w.t, err)
	return trust
}

func (w *trustWorld) write(path, content string) {
	w.t.Helper()
	require.NoError(w.t, os.WriteFile(path, []byte(content), 0o644))
}

func (w *trustWorld) read(path string) string {
	w.t.Helper()
	content, err := os.ReadFile(path)
	require.NoError(w.t, err)
	return string(content)
}

func (w *trustWorld) remove(path string) {
	w.t.Helper()
	require.NoError(w.t, os.Remove(path))
}

func (w *trustWorld) accepts(cred *gsi.Credential) *gsi.Identity {
	w.t.Helper()
	id, err := w.Trust.Verify(cred.Chain, w.now)
	require.NoError(w.t, err)
	return id
}

func (w *trustWorld) refuses(cred *gsi.Credential, kind error, saying ...string) {
	w.t.Helper()
	id, err := w.Trust.Verify(cred.Chain, w.now)
	require.ErrorIs(w.t, err, kind)
	require.Nil(w.t, id)
	for _, text := range saying {
		require.ErrorContains(w.t, err, text)
	}
}

func asChain(parts ...[]*x509.Certificate) *gsi.Credential {
	return &gsi.Credential{Chain: slices.Concat(parts...)}
}

var unedited = toypki.Edit(func(*x509.Certificate) {})

func addingExtension(id asn1.ObjectIdentifier, critical bool, value ...byte) toypki.Option {
	return toypki.Edit(func(c *x509.Certificate) {
		c.ExtraExtensions = append(c.ExtraExtensions, pkix.Extension{Id: id, Critical: critical, Value: value})
	})
}

func havingUsage(usage x509.KeyUsage) toypki.Option {
	return toypki.Edit(func(c *x509.Certificate) { c.KeyUsage = usage })
}

func havingPurposes(purposes ...x509.ExtKeyUsage) toypki.Option {
	return toypki.Edit(func(c *x509.Certificate) { c.ExtKeyUsage = purposes })
}

var signedWithSHA1 = toypki.Edit(func(c *x509.Certificate) { c.SignatureAlgorithm = x509.SHA1WithRSA })

// hollowKey is an RSA public key of that many bits, whose signatures are nonsense. A real large one takes minutes to make.
type hollowKey uint

func (k hollowKey) Public() crypto.PublicKey {
	modulus := new(big.Int).Lsh(big.NewInt(1), uint(k)-1)
	return &rsa.PublicKey{N: modulus.SetBit(modulus, 0, 1), E: 65537}
}

func (k hollowKey) Sign(io.Reader, []byte, crypto.SignerOpts) ([]byte, error) {
	return make([]byte, k/8), nil
}
