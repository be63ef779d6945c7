package gsi_test

import (
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"fmt"
	"math/big"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// signCRL returns a DER CRL of the root, current unless edited.
func (w *trustWorld) signCRL(edit func(*x509.RevocationList)) string {
	w.t.Helper()
	list := &x509.RevocationList{Number: big.NewInt(1), ThisUpdate: w.now.Add(-time.Hour), NextUpdate: w.now.Add(time.Hour)}
	edit(list)
	der, err := x509.CreateRevocationList(rand.Reader, list, w.Credential.Chain[0], w.Credential.Key)
	require.NoError(w.t, err)
	return string(der)
}

func (w *trustWorld) crlWithExtension(arc int, value string) string {
	return w.signCRL(func(list *x509.RevocationList) {
		list.ExtraExtensions = []pkix.Extension{{Id: asn1.ObjectIdentifier{2, 5, 29, arc}, Critical: true, Value: []byte(value)}}
	})
}

func TestCRLPolicies(t *testing.T) {
	w := newTrustWorld(t)
	alice, bob := w.User("Alice"), w.User("Bob")
	require.NoError(t, w.Revoke(bob))
	for policy, want := range map[gsi.CRLPolicy]struct{ expired, missing error }{
		gsi.CRLRequire:      {gsi.ErrCRLUnavailable, gsi.ErrCRLUnavailable},
		gsi.CRLIfPresent:    {gsi.ErrCRLUnavailable, nil},
		"":                  {gsi.ErrCRLUnavailable, nil},
		gsi.CRLAllowExpired: {nil, nil},
	} {
		w.Trust = w.load(gsi.TrustOptions{CRL: policy})
		require.NoError(t, w.WriteCRL(w.now))
		w.accepts(alice)
		_, err := w.Trust.Verify(alice.Chain, w.now.Add(time.Second))
		require.ErrorIs(t, err, want.expired, policy)
		_, err = w.Trust.Verify(bob.Chain, w.now.Add(time.Second))
		require.ErrorIs(t, err, gsi.ErrRevoked, policy)

		w.remove(w.CRLFile())
		_, err = w.Trust.Verify(alice.Chain, w.now)
		require.ErrorIs(t, err, want.missing, policy)
	}
}

func TestCRLPolicyText(t *testing.T) {
	var policy gsi.CRLPolicy
	text, err := policy.MarshalText()
	require.NoError(t, err)
	assert.Equal(t, "if-present", string(text))
	require.NoError(t, policy.UnmarshalText([]byte("require")))
	assert.Equal(t, gsi.CRLRequire, policy)
	require.ErrorContains(t, policy.UnmarshalText([]byte("off")), `want "require", "if-present" or "allow-expired"`)
}

func TestCRLFormats(t *testing.T) {
	w := newTrustWorld(t)
	w.Trust = w.load(gsi.TrustOptions{CRL: gsi.CRLRequire})
	alice, bob := w.User("Alice"), w.User("Bob", toypki.Edit(func(c *x509.Certificate) { c.SerialNumber = big.NewInt(0x80) }))
	empty := w.read(w.CRLFile())
	require.NoError(t, w.Revoke(bob))
	text := w.read(w.CRLFile())
	block, _ := pem.Decode([]byte(text))
	for name, content := range map[string]string{
		"DER":                string(block.Bytes),
		"DER and a line end": string(block.Bytes) + "\n",
		"CRLF and a mark":    "\uFEFF" + strings.ReplaceAll(text, "\n", "\r\n"),
		"text before":        "Issuer: Jos\xe9\n" + text,
		"second of two":      empty + text,
		"SHA-1, among many": w.signCRL(func(list *x509.RevocationList) {
			list.SignatureAlgorithm = x509.SHA1WithRSA
			for serial := range int64(1000) {
				list.RevokedCertificateEntries = append(list.RevokedCertificateEntries,
					x509.RevocationListEntry{SerialNumber: big.NewInt(1000 - serial), RevocationTime: w.now, ReasonCode: 1})
			}
		}),
	} {
		t.Log(name)
		w.write(w.CRLFile(), content)
		w.accepts(alice)
		w.refuses(bob, gsi.ErrRevoked)
	}
}

func TestVersion1CRLAndRootFromOpenSSL(t *testing.T) {
	openssl := testenv.Tool(t, "openssl")
	w, dir := newTrustWorld(t), t.TempDir()
	alice, bob := w.User("Alice"), w.User("Bob")
	_, err := w.WriteHost(dir, w.Credential)
	require.NoError(t, err)
	run := func(args string) string {
		cmd := exec.Command(openssl, strings.Fields(args)...)
		cmd.Dir = dir
		out, err := cmd.Output()
		require.NoError(t, err, args)
		return string(out)
	}
	w.write(filepath.Join(dir, "ca.cnf"), "[ca]\ndefault_ca=toy\n[toy]\ndatabase=index\ndefault_md=sha256\n")
	w.write(filepath.Join(dir, "index"), fmt.Sprintf("R\t400101000000Z\t200101000000Z\t%016X\tunknown\t/CN=Bob\n", bob.Chain[0].SerialNumber))
	run("ca -config ca.cnf -gencrl -crldays 1 -cert hostcert.pem -keyfile hostkey.pem -out " + w.CRLFile())
	require.Contains(t, run("crl -noout -text -in "+w.CRLFile()), "Version 1")
	w.accepts(alice)
	w.refuses(bob, gsi.ErrRevoked)

	run("x509 -x509toreq -in hostcert.pem -key hostkey.pem -out root.csr")
	run("x509 -req -in root.csr -key hostkey.pem -out " + w.CertFile())
	if strings.Contains(run("x509 -noout -text -in "+w.CertFile()), "Version: 1") { // OpenSSL 3.2 makes only version 3
		w.accepts(alice)
	}
}

func TestAnUnusableCRLNeverMeansNotRevoked(t *testing.T) {
	w := newTrustWorld(t)
	alice, other := w.User("Alice"), w.root(w.Dir, toypki.Options{})
	id, good := w.accepts(alice), w.signCRL(func(*x509.RevocationList) {})
	text := w.read(w.CRLFile())
	impostor := w.root(t.TempDir(), toypki.Options{Subject: w.Subject}, toypki.WithKey(toypki.ECKey()))
	var problems []string
	w.Trust = w.load(gsi.TrustOptions{CRL: gsi.CRLAllowExpired, Problem: func(err error) { problems = append(problems, err.Error()) }})

	for _, c := range []struct{ content, says string }{
		{"", "not a CRL"},
		{"<html>404</html>", "not a CRL"},
		{good[:len(good)-1], "cut short"},
		{text + text[:100], "cut short"},
		{good[:len(good)-1] + string([]byte{^good[len(good)-1]}), "not signed by"},
		{w.read(impostor.CRLFile()), "not signed by"},
		{w.read(other.CRLFile()), "another CA"},
		{w.crlWithExtension(27, "\x02\x01\x01"), "delta"},
		{w.crlWithExtension(28, "\x30\x03\x84\x01\xff"), "indirect"},
		{w.crlWithExtension(99, "\x05\x00"), "2.5.29.99"},
		{w.signCRL(func(list *x509.RevocationList) {
			list.RevokedCertificateEntries = []x509.RevocationListEntry{{SerialNumber: big.NewInt(1), RevocationTime: w.now,
				ExtraExtensions: []pkix.Extension{{Id: asn1.ObjectIdentifier{2, 5, 29, 29}, Critical: true, Value: []byte{0x30, 0}}}}}
		}), "critical extension"},
	} {
		problems = nil
		w.write(w.CRLFile(), c.content)
		w.refuses(alice, gsi.ErrCRLUnavailable, filepath.Base(w.CRLFile()), c.says)
		require.ErrorIs(t, w.Trust.CheckRevocation(id.Certificate), gsi.ErrCRLUnavailable)
		w.accepts(other.User("Bob"))
		require.Len(t, problems, 1)
		assert.Contains(t, problems[0], w.CRLFile())

		w.write(w.CRLFile(), good)
		w.accepts(alice)
		require.NoError(t, w.Trust.CheckRevocation(id.Certificate))
	}

	require.NoError(t, os.Symlink("gone", w.File("r1")))
	w.refuses(alice, gsi.ErrCRLUnavailable, ".r1")
	w.refuses(w.root(w.Dir, toypki.Options{}, havingUsage(x509.KeyUsageCertSign)).User("Bob"), gsi.ErrCRLUnavailable, "may sign CRLs")
}

func TestACRLCountsOnlyWithinItsScope(t *testing.T) {
	w := newTrustWorld(t)
	w.Trust = w.load(gsi.TrustOptions{CRL: gsi.CRLRequire})
	pointingAt := func(url string) *gsi.Credential {
		return w.User("Alice", toypki.Edit(func(c *x509.Certificate) { c.CRLDistributionPoints = []string{url} }))
	}
	belowCA := w.installedBelow(w.CA).User("Bob")

	w.write(w.CRLFile(), w.crlWithExtension(28, "\x30\x13\xa0\x0e\xa0\x0c\x86\x0ahttp://c/1\x81\x01\xff")) // one shard, users only
	w.accepts(pointingAt("http://c/1"))
	w.refuses(pointingAt("http://c/2"), gsi.ErrCRLUnavailable)
	w.refuses(belowCA, gsi.ErrCRLUnavailable)

	w.write(w.CRLFile(), w.crlWithExtension(28, "\x30\x03\x82\x01\xff")) // CAs only
	w.accepts(belowCA)
	w.refuses(pointingAt("http://c/1"), gsi.ErrCRLUnavailable)
}

func TestEachKeyOfARolloverHasItsOwnCRL(t *testing.T) {
	w := newTrustWorld(t)
	next := w.rollover()
	require.Equal(t, w.File("r1"), next.CRLFile())
	alice, bob, carol := w.User("Alice"), next.User("Bob"), w.User("Carol")

	require.NoError(t, next.Revoke(carol))
	w.refuses(carol, gsi.ErrRevoked)

	require.NoError(t, w.WriteCRL(w.now.Add(-time.Hour)))
	w.refuses(alice, gsi.ErrCRLUnavailable, "expired")
	w.accepts(bob)

	w.remove(w.CRLFile())
	w.accepts(alice)
	w.Trust = w.load(gsi.TrustOptions{CRL: gsi.CRLRequire})
	w.refuses(alice, gsi.ErrCRLUnavailable, "no CRL")
}

func TestSuppliedIntermediatesCannotEscapeCRLs(t *testing.T) {
	w := newTrustWorld(t)
	sub := w.suppliedBelow(w.CA)
	alice, bob := sub.User("Alice"), sub.User("Bob")
	id := w.accepts(alice)

	require.NoError(t, sub.Revoke(bob))
	w.write(filepath.Join(w.Dir, filepath.Base(sub.CRLFile())), w.read(sub.CRLFile()))
	w.refuses(bob, gsi.ErrRevoked)
	require.NoError(t, w.Trust.CheckRevocation(id.Certificate))

	require.NoError(t, w.Revoke(sub.Credential))
	require.ErrorIs(t, w.Trust.CheckRevocation(id.Certificate), gsi.ErrRevoked)
	w.refuses(alice, gsi.ErrRevoked, sub.Subject.String())

	// Another, unrevoked certificate for the key of an installed CA is no way round.
	installed := w.installedBelow(w.CA)
	twin := w.below(w.CA, t.TempDir(), toypki.Options{Subject: installed.Subject}, toypki.WithKey(installed.Credential.Key))
	w.accepts(twin.User("Carol"))
	require.NoError(t, w.Revoke(installed.Credential))
	w.refuses(twin.User("Carol"), gsi.ErrRevoked)

	// Nor is a new key under the root's own name.
	dave := w.below(w.CA, t.TempDir(), toypki.Options{Subject: w.Subject}).User("Dave")
	w.accepts(dave)
	require.NoError(t, w.Revoke(dave))
	w.refuses(dave, gsi.ErrRevoked, "Dave")
}

func TestRevokedNeedsNoEarlierVerify(t *testing.T) {
	w := newTrustWorld(t)
	sub := w.installedBelow(w.CA)
	alice, bob := sub.User("Alice"), sub.User("Bob")
	aliceID, bobID := w.accepts(alice).Certificate, w.accepts(bob).Certificate
	restarted := w.load(gsi.TrustOptions{})

	require.NoError(t, sub.Revoke(bob))
	require.ErrorIs(t, restarted.CheckRevocation(bobID), gsi.ErrRevoked)
	require.NoError(t, restarted.CheckRevocation(aliceID))
	require.NoError(t, restarted.CheckRevocation(gsi.CertificateID{Issuer: w.Subject, Serial: bobID.Serial}), "serials are per CA")
	require.NoError(t, restarted.CheckRevocation(gsi.CertificateID{}))
	require.ErrorIs(t, restarted.CheckRevocation(gsi.CertificateID{Issuer: w.Subject, Serial: "not hex"}), gsi.ErrCRLUnavailable)

	require.NoError(t, w.Revoke(sub.Credential))
	require.ErrorIs(t, restarted.CheckRevocation(aliceID), gsi.ErrRevoked)
}
