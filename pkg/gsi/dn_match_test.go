package gsi_test

import (
	"crypto/x509"
	"math/big"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/namehash"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func TestDNsMatchAsOpenSSLHashesThem(t *testing.T) {
	t.Parallel()
	name := gsi.MustParseDN(`/O=The Lab/CN=Renée+OU=b+OU=C`)
	for other, want := range map[string]bool{
		`/O=THE LAB/CN=renée+OU=B+OU=c`:                 true,
		`/O=\x20The   Lab\x20/CN=Renée\x20+OU=b+OU=C`:   true,
		`/O=The\x09\x0ALab/OU=C+CN=\x0DRenée+OU=b\x20`:  true,
		`/O=TheLab/CN=Renée+OU=b+OU=C`:                  false,
		`/O=The\xC2\xA0Lab/CN=Renée+OU=b+OU=C`:          false,
		`/O=The Lab/CN=RenÉe+OU=b+OU=C`:                 false,
		`/O=The Lab/CN=Renée/OU=b/OU=C`:                 false,
		`/OU=The Lab/CN=Renée+OU=b+OU=C`:                false,
		`/O=The Lab/CN=Renée+OU=b+OU=C/CN=one more RDN`: false,
	} {
		other := gsi.MustParseDN(other)
		assert.Equal(t, want, name.Matches(other), other)
		assert.Equal(t, want, name.Key() == other.Key(), other)
		ours, _ := namehash.New(name.DER())
		theirs, _ := namehash.New(other.DER())
		assert.Equal(t, want, ours == theirs, other)
	}
	assert.False(t, name.Matches(gsi.DN{}))
}

// respelt returns a name in capitals, with a space before each value and two between its words.
func respelt(name gsi.DN) gsi.DN {
	return gsi.MustParseDN(strings.NewReplacer(" ", "  ", "=", `=\x20`).Replace(strings.ToUpper(name.String())))
}

// signingRespelt makes the CA write its own name otherwise in all that it signs from now on.
func signingRespelt(ca *toypki.CA) (undo func()) {
	own := ca.Credential.Chain[0]
	other := *own
	other.RawSubject = respelt(ca.Subject).DER()
	ca.Credential.Chain[0] = &other
	return func() { ca.Credential.Chain[0] = own }
}

func TestARespeltIssuerIsTheSameCA(t *testing.T) {
	t.Parallel()
	for name, caOf := range map[string]func(*trustWorld) *toypki.CA{
		"root":      func(w *trustWorld) *toypki.CA { return w.CA },
		"installed": func(w *trustWorld) *toypki.CA { defer signingRespelt(w.CA)(); return w.installedBelow(w.CA) },
	} {
		w := newTrustWorld(t, "/DC=org/*")
		w.Trust = w.load(gsi.TrustOptions{CRL: gsi.CRLRequire})
		ca := caOf(w)
		plain := asChain(ca.User("Bob").Chain[:1])
		signingRespelt(ca)
		alice := asChain(ca.User("Alice").Chain[:1])

		id := w.accepts(alice)
		assert.Equal(t, ca.Subject, id.Certificate.Issuer, name)
		require.NoError(t, w.Trust.VerifyServer(ca.Host().Chain[:1], "localhost", w.now), name)

		require.NoError(t, ca.Revoke(alice)) // the CRL's issuer is respelt too
		w.accepts(plain)
		w.refuses(alice, gsi.ErrRevoked)
		for _, issuer := range []gsi.DN{ca.Subject, respelt(ca.Subject)} {
			require.ErrorIs(t, w.Trust.CheckRevocation(gsi.CertificateID{Issuer: issuer, Serial: id.Certificate.Serial}), gsi.ErrRevoked)
		}
	}
}

func TestARespeltIssuerEscapesNeitherCRLNorNamespace(t *testing.T) {
	t.Parallel()
	w := newTrustWorld(t, "/DC=org/*")
	supplied := w.suppliedBelow(w.CA)
	serial := toypki.Edit(func(c *x509.Certificate) { c.SerialNumber = big.NewInt(7) })
	require.NoError(t, w.Revoke(w.User("Alice", serial)))
	signingRespelt(w.CA)
	w.refuses(w.User("Alice", serial), gsi.ErrRevoked)
	w.refuses(w.Issue(gsi.MustParseDN("/DC=com/CN=Eve")), gsi.ErrNamespace)

	above := []*x509.Certificate{supplied.Credential.Chain[0]}
	signingRespelt(supplied)
	w.accepts(asChain(supplied.User("Bob").Chain[:1], above))
	w.refuses(asChain(supplied.Issue(gsi.MustParseDN("/DC=com/CN=Eve")).Chain[:1], above), gsi.ErrNamespace)
}

func TestARespeltSubjectIsStillDenied(t *testing.T) {
	t.Parallel()
	w := newTrustWorld(t)
	w.write(w.File("namespaces"), `TO Issuer "`+respelt(w.Subject).String()+`" PERMIT Subject "/.*"
		TO Issuer SELF DENY Subject "/O=Bad Lab/.*"
		TO Issuer SELF DENY Subject "/O=Wide  Lab/.*"`)
	w.accepts(w.Issue(gsi.MustParseDN("/O=Good Lab/CN=Eve")))
	for _, name := range []string{"/O=Bad Lab/CN=Eve", "/O=Wide Lab/CN=Eve"} {
		w.refuses(w.Issue(gsi.MustParseDN(name)), gsi.ErrNamespace)
		w.refuses(w.Issue(respelt(gsi.MustParseDN(name))), gsi.ErrNamespace)
	}
}

func TestAProxyThatRespellsItsIssuerIsStillThatUsers(t *testing.T) {
	t.Parallel()
	w := newTrustWorld(t)
	alice := w.User("Alice")
	other := *alice.Chain[0]
	other.RawSubject = respelt(toypki.UserDN("Alice")).DER()
	proxy := w.Proxy(&gsi.Credential{Chain: []*x509.Certificate{&other}, Key: alice.Key})
	assert.Equal(t, toypki.UserDN("Alice"), w.accepts(asChain(proxy.Chain[:1], alice.Chain)).User)
}

func TestACAKeepsItsSpellingUnderANewKey(t *testing.T) {
	t.Parallel()
	w := newTrustWorld(t)
	for _, ca := range []*toypki.CA{w.CA, w.installedBelow(w.CA), w.suppliedBelow(w.CA)} {
		next := w.below(ca, t.TempDir(), toypki.Options{Subject: respelt(ca.Subject)})
		assert.Equal(t, ca.Subject, w.accepts(next.User("Alice")).Certificate.Issuer)
	}
}
