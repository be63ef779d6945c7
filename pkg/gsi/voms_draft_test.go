package gsi_test

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"math/big"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const vomsSignerDN = "/DC=org/DC=example/CN=voms.example.org"

// vomsWorld has Alice, and the VO optics whose signer is listed in dir.
type vomsWorld struct {
	t             testing.TB
	now           time.Time
	ca            *toypki.CA
	alice, signer *gsi.Credential
	dir           string
	hosts         []string
}

func newVOMSWorld(t testing.TB) *vomsWorld {
	w := &vomsWorld{t: t, now: time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC), dir: t.TempDir()}
	var err error
	w.ca, err = toypki.New(t.TempDir(), toypki.Options{Now: w.now})
	require.NoError(t, err)
	w.alice, w.signer = w.ca.User("Alice"), w.ca.Issue(gsi.MustParseDN(vomsSignerDN))
	w.writeLSC("optics", vomsSignerDN+"\n"+w.ca.Subject.String()+"\n")
	return w
}

func (w *vomsWorld) writeLSC(vo, text string) string {
	path := filepath.Join(w.dir, vo, "voms.example.org.lsc")
	require.NoError(w.t, os.MkdirAll(filepath.Dir(path), 0o755))
	require.NoError(w.t, os.WriteFile(path, []byte(text), 0o644))
	return path
}

func (w *vomsWorld) proxy(drafts ...acDraft) *gsi.Credential {
	return w.ca.Proxy(w.alice, withVOMSExtension(w.extension(drafts...)))
}

func (w *vomsWorld) verify(proxy *gsi.Credential) ([]gsi.Attributes, error) {
	id, err := w.ca.Trust.Verify(proxy.Chain, w.now)
	require.NoError(w.t, err)
	return w.ca.Trust.VerifyAttributes(id, w.dir, w.now, w.hosts...)
}

// An acDraft makes the attribute certificates that voms-proxy-fake cannot.
type acDraft struct {
	holder, issuer      []byte
	serial              *big.Int
	authority           string
	fqans               []string
	notBefore, notAfter time.Time
	signer              gsi.Credential
	algorithm           asn1.ObjectIdentifier
	hash                crypto.Hash
	extensions          []pkix.Extension
}

// draft is good for an hour.
func (w *vomsWorld) draft() acDraft {
	return acDraft{
		holder: w.alice.Chain[0].RawSubject, serial: w.alice.Chain[0].SerialNumber, issuer: w.signer.Chain[0].RawSubject,
		authority: "optics://voms.example.org:15000", fqans: []string{"/optics/lasers"},
		notBefore: w.now, notAfter: w.now.Add(time.Hour),
		signer: *w.signer, algorithm: asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 1, 11}, hash: crypto.SHA256,
	}
}

func (w *vomsWorld) extension(drafts ...acDraft) []byte {
	var certs [][]byte
	for _, d := range drafts {
		certs = append(certs, d.encode(w.t))
	}
	return derSequence(derSequence(certs...))
}

func (d acDraft) encode(t testing.TB) []byte {
	marshal := func(value any, params string) []byte {
		der, err := asn1.MarshalWithParams(value, params)
		require.NoError(t, err)
		return der
	}
	var fqans, signers, extensions [][]byte
	for _, fqan := range d.fqans {
		fqans = append(fqans, derElement(asn1.TagOctetString, []byte(fqan)))
	}
	for _, cert := range d.signer.Chain {
		signers = append(signers, cert.Raw)
	}
	if signers != nil {
		extensions = append(extensions, marshal(pkix.Extension{Id: vomsOID(10), Value: derSequence(derSequence(signers...))}, ""))
	}
	for _, extension := range d.extensions {
		extensions = append(extensions, marshal(extension, ""))
	}
	const first, directoryName, uri, set = 0xA0, 0xA4, 0x86, 0x31
	algorithm := marshal(pkix.AlgorithmIdentifier{Algorithm: d.algorithm}, "")
	info := derSequence(
		marshal(1, ""),
		derSequence(derElement(first, derSequence(derElement(directoryName, d.holder)), marshal(d.serial, ""))),
		derElement(first, derSequence(derElement(directoryName, d.issuer))),
		algorithm,
		marshal(7, ""),
		derSequence(marshal(d.notBefore, "generalized"), marshal(d.notAfter, "generalized")),
		derSequence(derSequence(marshal(vomsOID(4), ""), derElement(set,
			derSequence(derElement(first, derElement(uri, []byte(d.authority))), derSequence(fqans...))))),
		derSequence(extensions...),
	)
	signature, err := crypto.SignMessage(d.signer.Key, rand.Reader, info, d.hash)
	require.NoError(t, err)
	return derSequence(info, algorithm, derElement(asn1.TagBitString, []byte{0}, signature))
}

func derSequence(parts ...[]byte) []byte { return derElement(0x30, parts...) }

func derElement(identifier byte, parts ...[]byte) []byte {
	der, _ := asn1.Marshal(bytes.Join(parts, nil)) // an OCTET STRING, for its length
	der[0] = identifier
	return der
}

func vomsOID(last int) asn1.ObjectIdentifier {
	return asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 8005, 100, 100, last}
}

func withVOMSExtension(value []byte) toypki.Option {
	return toypki.Edit(func(cert *x509.Certificate) {
		cert.ExtraExtensions = append(cert.ExtraExtensions, pkix.Extension{Id: vomsOID(5), Value: value})
	})
}

func acTargets(critical bool, targets ...[]byte) pkix.Extension {
	return pkix.Extension{Id: asn1.ObjectIdentifier{2, 5, 29, 55}, Critical: critical, Value: derSequence(derSequence(targets...))}
}

// vomsTarget is a host as VOMS encodes it, and rfcTarget as RFC 5755 does.
func vomsTarget(host string) []byte {
	return derSequence(derElement(0xA0, derElement(0x86, []byte(host))))
}
func rfcTarget(host string) []byte { return derElement(0xA0, derElement(0x82, []byte(host))) }
