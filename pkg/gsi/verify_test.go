package gsi_test

import (
	"crypto/x509"
	"math/big"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func TestVerifyReturnsTheIdentity(t *testing.T) {
	w := newTrustWorld(t)
	sub := w.suppliedBelow(w.CA)
	alice := sub.User("Alice", toypki.Edit(func(c *x509.Certificate) { c.SerialNumber = big.NewInt(0x0abc) }))
	leaf := w.Proxy(w.Proxy(alice, toypki.PathLength(3), toypki.Lifetime(time.Hour)), toypki.Limited(), toypki.Lifetime(2*time.Hour))
	want := &gsi.Identity{
		User:        toypki.UserDN("Alice"),
		Certificate: gsi.CertificateID{Issuer: sub.Subject, Serial: "abc"},
		Chain:       leaf.Chain,
		NotAfter:    w.now.Add(time.Hour).UTC(),
		Limited:     true,
		PathLength:  2,
	}

	assert.Equal(t, want, w.accepts(asChain(leaf.Chain, w.Credential.Chain, w.User("Bob").Chain)), "the root and strays are dropped")
	described, err := gsi.Describe(asChain(leaf.Chain, w.Credential.Chain).Chain)
	require.NoError(t, err)
	assert.Equal(t, want, described)
	assert.Equal(t, gsi.Unlimited, w.accepts(alice).PathLength)

	w.refuses(asChain(), gsi.ErrUntrusted, "no certificate")
	_, err = gsi.Describe(nil)
	require.ErrorIs(t, err, gsi.ErrUntrusted)
}

func TestIdentityEndsWithTheRoot(t *testing.T) {
	w := newTrustWorld(t)
	closing := w.root(w.Dir, toypki.Options{}, toypki.Lifetime(time.Hour))
	assert.WithinDuration(t, w.now.Add(time.Hour), w.accepts(closing.User("Alice")).NotAfter, 0)
}

func TestUsersOwnNameIsNeverTakenForAProxy(t *testing.T) {
	w := newTrustWorld(t)
	for _, name := range []string{
		"/DC=ch/DC=cern/OU=Users/CN=alice/CN=123456/CN=Alice",
		"/O=Lab/CN=Alice/CN=123456",
		"/O=Lab/CN=Alice/CN=proxy",
		w.Subject.String() + "/CN=123456",
		`/O=Lab, Inc./OU=a/OU=b/CN=José+UID=j/emailAddress=j@example.org`,
	} {
		user := w.Issue(gsi.MustParseDN(name))
		assert.Equal(t, gsi.MustParseDN(name), w.accepts(user).User)
		assert.Equal(t, gsi.MustParseDN(name), w.accepts(w.Proxy(user)).User)
	}
}

func TestTimeIsCheckedOnEveryCall(t *testing.T) {
	w := newTrustWorld(t)
	start := w.now
	alice := w.proxies(toypki.Valid(start, start.Add(time.Hour)))
	for offset, want := range map[time.Duration]error{
		-5*time.Minute - time.Second: gsi.ErrNotYetValid,
		-5 * time.Minute:             nil,
		time.Hour:                    nil,
		time.Hour + time.Second:      gsi.ErrExpired,
	} {
		w.accepts(alice)
		_, err := w.Trust.Verify(alice.Chain, start.Add(offset).In(time.FixedZone("far east", 14*3600)))
		require.ErrorIs(t, err, want, offset)
	}
}

func TestAGoodChainDoesNotVouchForAForgedOne(t *testing.T) {
	w := newTrustWorld(t)
	alice := w.proxies(unedited)
	w.accepts(alice)
	w.refuses(toypki.Forged(alice), gsi.ErrBadSignature)
	w.refuses(asChain(alice.Chain[:1], toypki.Forged(asChain(alice.Chain[1:])).Chain), gsi.ErrBadSignature)
}

func TestRefusalsAreShortPlainText(t *testing.T) {
	w := newTrustWorld(t)
	hostile := w.Issue(gsi.MustParseDN(`/CN=\x1B[2J\x0A`+strings.Repeat("a", 1500)), toypki.Expired())
	_, err := w.Trust.Verify(hostile.Chain, w.now)
	require.ErrorIs(t, err, gsi.ErrExpired)
	assert.Regexp(t, `^[ -~]{1,700}$`, err.Error())
}

func TestSearchAmongNamesakesIsBounded(t *testing.T) {
	w := newTrustWorld(t)
	opts, key := toypki.Options{Subject: gsi.MustParseDN("/CN=Maze")}, toypki.WithKey(toypki.ECKey())
	maze := w.root(t.TempDir(), opts, key)
	chain := maze.User("Alice").Chain
	for i := range 15 {
		// Each of these has signed every other, so there are 15! paths.
		link := w.below(maze, t.TempDir(), opts, key, toypki.Edit(func(c *x509.Certificate) { c.SubjectKeyId = []byte{byte(i)} }))
		chain = append(chain, link.Credential.Chain[0])
	}
	w.refuses(asChain(chain), gsi.ErrChainTooLong, "48 signature checks")
}

func TestVerifyProxiesOfGridProxyInit(t *testing.T) {
	proxyInit := testenv.Tool(t, "grid-proxy-init")
	w := newTrustWorld(t)
	files, err := w.WriteUser(t.TempDir(), w.User("Alice"))
	require.NoError(t, err)
	run := func(args ...string) *gsi.Credential {
		cmd := exec.Command(proxyInit, args...)
		cmd.Env = append(os.Environ(), files.Env()...)
		out, err := cmd.CombinedOutput()
		require.NoError(t, err, "%s", out)
		chain, err := gsi.ParseChain([]byte(w.read(files.Proxy)))
		require.NoError(t, err)
		return asChain(chain)
	}

	id := w.accepts(run("-rfc", "-bits", "2048", "-limited", "-path-length", "3"))
	assert.Equal(t, toypki.UserDN("Alice"), id.User)
	assert.True(t, id.Limited)
	assert.Equal(t, 3, id.PathLength)

	w.refuses(run("-rfc", "-bits", "1024"), gsi.ErrWeakKey, "1024 bits")
	w.refuses(run("-old", "-bits", "1024"), gsi.ErrLegacyProxy, "GT2")
	w.refuses(run("-draft", "-bits", "1024"), gsi.ErrLegacyProxy, "GT3")
	w.refuses(run("-independent", "-bits", "1024"), gsi.ErrBadProxy, "independent")
}

func BenchmarkVerify(b *testing.B) {
	ca, err := toypki.New(b.TempDir(), toypki.Options{})
	require.NoError(b, err)
	chain, now := ca.Proxy(ca.Proxy(ca.User("Alice"))).Chain, time.Now()
	b.ReportAllocs()
	for b.Loop() {
		if _, err := ca.Trust.Verify(chain, now); err != nil {
			b.Fatal(err)
		}
	}
}
