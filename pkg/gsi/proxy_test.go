package gsi_test

import (
	"crypto"
	"crypto/x509"
	"math/big"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func (w *trustWorld) sign(parent *gsi.Credential, opts gsi.ProxyOptions) *gsi.Credential {
	w.t.Helper()
	if opts.NotAfter.IsZero() {
		opts.NotAfter = w.now.Add(time.Hour)
	}
	chain, err := parent.SignProxy(toypki.Key().Public(), opts, w.now)
	require.NoError(w.t, err)
	return &gsi.Credential{Chain: chain, Key: toypki.Key()}
}

func TestSignProxyMakesALoan(t *testing.T) {
	w := newTrustWorld(t)
	alice := w.User("Alice")
	loan := w.sign(alice, gsi.ProxyOptions{Limited: true, PathLength: 1, Serial: big.NewInt(42), Loan: sampleLoanMark("42")})

	id := w.accepts(loan)
	assert.Equal(t, sampleLoanMark("42"), id.Loan)
	assert.True(t, id.Limited)
	assert.Equal(t, 1, id.PathLength)
	leaf := loan.Chain[0]
	assert.Equal(t, "42", leaf.Subject.CommonName)
	assert.Equal(t, x509.SHA256WithRSA, leaf.SignatureAlgorithm)
	assert.WithinDuration(t, w.now.Add(-5*time.Minute), leaf.NotBefore, 0)
	assert.WithinDuration(t, w.now.Add(time.Hour), leaf.NotAfter, 0)
	assert.True(t, toypki.Key().PublicKey.Equal(leaf.PublicKey))

	first, second := w.sign(alice, gsi.ProxyOptions{}), w.sign(alice, gsi.ProxyOptions{})
	assert.NotEqual(t, first.Chain[0].SerialNumber, second.Chain[0].SerialNumber)
}

func TestSignProxyStaysWithinItsParents(t *testing.T) {
	w := newTrustWorld(t)
	parent := w.Proxy(w.Proxy(w.User("Alice"), toypki.Limited(), toypki.PathLength(3), toypki.Lifetime(time.Minute)),
		toypki.Limited(), toypki.Lifetime(time.Hour))
	for asked, want := range map[int]int{gsi.Unlimited: 1, 9: 1, 2: 1, 1: 1, 0: 0} {
		child := w.sign(parent, gsi.ProxyOptions{PathLength: asked})
		w.accepts(child)
		// Put straight below the user, the leaf shows its own terms.
		own, err := gsi.Describe([]*x509.Certificate{child.Chain[0], child.Chain[3]})
		require.NoError(t, err)
		assert.Equal(t, want, own.PathLength)
		assert.True(t, own.Limited)
		assert.WithinDuration(t, w.now.Add(time.Minute), own.NotAfter, 0)
	}
	assert.Equal(t, gsi.Unlimited, w.accepts(w.sign(w.User("Bob"), gsi.ProxyOptions{PathLength: gsi.Unlimited})).PathLength)

	const sign, encipher = x509.KeyUsageDigitalSignature, x509.KeyUsageKeyEncipherment
	for users, want := range map[x509.KeyUsage]x509.KeyUsage{
		0:    sign | encipher | x509.KeyUsageDataEncipherment,
		sign: sign,
		sign | encipher | x509.KeyUsageContentCommitment: sign | encipher,
	} {
		unrestricted := w.Proxy(w.User("Alice", havingUsage(users)), havingUsage(0))
		assert.Equal(t, want, w.sign(unrestricted, gsi.ProxyOptions{}).Chain[0].KeyUsage)
	}
}

func TestSignProxyRefusals(t *testing.T) {
	w := newTrustWorld(t)
	alice, good, hour := w.User("Alice"), toypki.Key().Public(), gsi.ProxyOptions{NotAfter: w.now.Add(time.Hour)}
	for says, c := range map[string]struct {
		parent *gsi.Credential
		key    crypto.PublicKey
		opts   gsi.ProxyOptions
		want   error
	}{
		"expired at":            {w.proxies(toypki.Expired(), toypki.Lifetime(time.Hour)), good, hour, gsi.ErrExpired},
		"no further proxy":      {w.proxies(toypki.PathLength(1), unedited), good, hour, gsi.ErrBadProxy},
		"may not sign proxies":  {w.Credential, good, hour, gsi.ErrBadProxy},
		"digital signatures":    {w.User("Bob", havingUsage(x509.KeyUsageKeyEncipherment)), good, hour, gsi.ErrBadProxy},
		"legacy":                {proxyNamed(withoutProxyInfo, "proxy")(w), good, hour, gsi.ErrLegacyProxy},
		"limit is 16":           {w.proxies(slices.Repeat([]toypki.Option{unedited}, 15)...), good, hour, gsi.ErrChainTooLong},
		"2047 bits":             {alice, hollowKey(2047).Public(), hour, gsi.ErrWeakKey},
		"in the future":         {alice, good, gsi.ProxyOptions{NotAfter: w.now}, nil},
		"negative":              {alice, good, gsi.ProxyOptions{NotAfter: hour.NotAfter, PathLength: -2}, nil},
		"borrower is missing":   {alice, good, gsi.ProxyOptions{NotAfter: hour.NotAfter, Loan: &gsi.LoanMark{ID: "1"}}, nil},
		"doesn't match parent'": {&gsi.Credential{Chain: alice.Chain, Key: toypki.Key()}, good, hour, nil},
	} {
		chain, err := c.parent.SignProxy(c.key, c.opts, w.now)
		require.ErrorContains(t, err, says)
		assert.Nil(t, chain)
		if c.want != nil {
			require.ErrorIs(t, err, c.want)
		}
	}
}

func TestGridToolsReadSignedProxies(t *testing.T) {
	openssl, proxyInfo := testenv.Tool(t, "openssl"), testenv.Tool(t, "grid-proxy-info")
	w := newTrustWorld(t)
	for _, user := range []*gsi.Credential{
		w.User("Alice"),
		w.User("Alice", toypki.WithKey(toypki.ECKey()), havingUsage(x509.KeyUsageDigitalSignature)),
		w.Issue(gsi.MustParseDN(`/O=Lab, Inc./CN=José+UID=j/CN=host\/a/CN=123`)),
	} {
		stored := w.sign(user, gsi.ProxyOptions{PathLength: 2})
		file := filepath.Join(t.TempDir(), "loan.pem")
		require.NoError(t, w.sign(stored, gsi.ProxyOptions{Limited: true, PathLength: 5, Loan: sampleLoanMark("1")}).WriteFile(file))

		out, err := exec.Command(openssl, "verify", "-allow_proxy_certs", "-purpose", "sslclient", "-CApath", w.Dir, "-untrusted", file, file).CombinedOutput()
		require.NoError(t, err, "%s", out)
		out, err = exec.Command(proxyInfo, "-file", file, "-identity", "-type").CombinedOutput()
		require.NoError(t, err, "%s", out)
		assert.Equal(t, w.accepts(user).User.String()+"\nRFC 3820 compliant limited proxy\n", string(out))
	}
}

// BenchmarkSignProxy sets a loan's signing beside the one RSA signature that it cannot avoid.
func BenchmarkSignProxy(b *testing.B) {
	ca, err := toypki.New(b.TempDir(), toypki.Options{})
	require.NoError(b, err)
	stored, key, now := ca.Proxy(ca.Proxy(ca.User("Alice"))), toypki.Key().Public(), time.Now()
	opts := gsi.ProxyOptions{NotAfter: now.Add(time.Hour), Limited: true, PathLength: 1, Loan: sampleLoanMark("1")}
	b.Run("loan", func(b *testing.B) {
		for b.Loop() {
			_, err := stored.SignProxy(key, opts, now)
			require.NoError(b, err)
		}
	})
	b.Run("bare signature", func(b *testing.B) {
		for b.Loop() {
			_, err := stored.Key.Sign(nil, make([]byte, 32), crypto.SHA256)
			require.NoError(b, err)
		}
	})
}
