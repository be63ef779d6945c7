// Package toypki makes a throwaway grid PKI for the demo and for tests: a CA with a hashed directory that
// Globus and XRootD accept, users, hosts and proxies, good or faulty.
//
//	ca, err := toypki.New(dir, toypki.Options{})
//	alice := ca.Proxy(ca.User("Alice"))
//	stale := ca.Proxy(ca.User("Bob"), toypki.Expired())
//	id, err := ca.Trust.Verify(alice.Chain, time.Now())
//
// Methods that write files return an error. The others fail only on impossible arguments, and then panic.
// Nothing made here is fit to protect anything.
package toypki

import (
	"bytes"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/gridshare/gridshare/internal/durable"
	"github.com/gridshare/gridshare/internal/namehash"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const (
	day  = 24 * time.Hour
	year = 365 * day
)

// Options describe a CA. The zero value suits most tests.
type Options struct {
	Now       time.Time // the moment around which everything is valid; the wall clock if zero
	Subject   gsi.DN    // a name that no other toy CA has, if zero
	Namespace []string  // signing_policy patterns; any name if empty
	FreshKeys bool      // make a new RSA key for every certificate, instead of drawing on the pool
	ECKeys    bool      // make P-256 keys, far cheaper than RSA, for tests in which the algorithm is not the point
}

// A CA is a certificate authority that is installed in a hashed directory. It is safe for concurrent use.
type CA struct {
	Dir        string // for X509_CERT_DIR
	Subject    gsi.DN
	Credential *gsi.Credential // its own certificate, those above it, and its key
	Trust      *gsi.Trust      // of Dir, with the default options

	now  time.Time
	keys *keySource
	hash string
	slot int // N in HASH.N and HASH.rN

	mu        sync.Mutex
	revoked   []x509.RevocationListEntry
	crlNumber int64
}

// New makes a root CA and installs it in dir, which is created if need be and may hold other CAs.
// Its certificate is valid from a year before Options.Now until ten years after, and its CRL for five years.
// A second CA with the same Subject is installed as a key rollover.
func New(dir string, opts Options, certificate ...Option) (*CA, error) {
	if opts.Now.IsZero() {
		opts.Now = time.Now()
	}
	return newCA(dir, opts, &keySource{fresh: opts.FreshKeys, ec: opts.ECKeys}, nil, certificate)
}

// Subordinate makes a CA below ca and installs it in dir: ca.Dir, or another to leave it unknown there.
// The credentials that it issues carry its certificate.
func (ca *CA) Subordinate(dir string, opts Options, certificate ...Option) (*CA, error) {
	if opts.Now.IsZero() {
		opts.Now = ca.now
	}
	return newCA(dir, opts, ca.keys, ca.Credential, certificate)
}

func newCA(dir string, opts Options, keys *keySource, parent *gsi.Credential, options []Option) (*CA, error) {
	ca := &CA{Dir: dir, Subject: opts.Subject, now: opts.Now, keys: keys}
	// CAs that may share a name must not share a key.
	key := keys.unique
	if ca.Subject.IsZero() {
		ca.Subject = gsi.MustParseDN(baseDN + "/CN=Toy CA " + rand.Text()[:8])
		key = keys.next
	}
	d := ca.draft(ca.Subject.DER(), -year, 10*year)
	d.cert.IsCA, d.cert.BasicConstraintsValid = true, true
	d.cert.KeyUsage = x509.KeyUsageCertSign | x509.KeyUsageCRLSign
	ca.Credential = d.apply(options).sign(parent, key)
	if err := ca.install(opts.Namespace); err != nil {
		return nil, fmt.Errorf("install toy CA: %w", err)
	}
	return ca, nil
}

func (ca *CA) install(namespace []string) (err error) {
	if err := os.MkdirAll(ca.Dir, 0o755); err != nil {
		return err
	}
	ca.hash = must(namehash.New(ca.Credential.Chain[0].RawSubject))
	for ; ; ca.slot++ {
		if _, err := os.Lstat(ca.CertFile()); err != nil {
			break
		}
	}
	if len(namespace) == 0 {
		namespace = []string{"/*"}
	}
	policy := fmt.Sprintf("access_id_CA X509 '%s'\npos_rights globus CA:sign\ncond_subjects globus '\"%s\"'\n",
		ca.Subject, strings.Join(namespace, `" "`))
	if err := durable.WriteFile(ca.File("signing_policy"), []byte(policy), 0o644); err != nil {
		return err
	}
	if err := ca.Revoke(); err != nil {
		return err
	}
	if err := durable.WriteFile(ca.CertFile(), gsi.EncodeChain(ca.Credential.Chain[:1]), 0o644); err != nil {
		return err
	}
	ca.Trust, err = gsi.LoadTrust(ca.Dir, gsi.TrustOptions{})
	return err
}

// File returns the path in Dir of the CA's file with an extension such as "signing_policy" or "namespaces".
func (ca *CA) File(extension string) string { return filepath.Join(ca.Dir, ca.hash+"."+extension) }

// CertFile returns the path of the CA's certificate.
func (ca *CA) CertFile() string { return ca.File(fmt.Sprint(ca.slot)) }

// CRLFile returns the path of the CA's CRL.
func (ca *CA) CRLFile() string { return ca.File(fmt.Sprint("r", ca.slot)) }

// Revoke puts on the CRL the certificate that ca issued for each credential, which may be a proxy.
func (ca *CA) Revoke(creds ...*gsi.Credential) error {
	for _, cred := range creds {
		i := slices.IndexFunc(cred.Chain, func(cert *x509.Certificate) bool {
			return bytes.Equal(cert.RawIssuer, ca.Credential.Chain[0].RawSubject)
		})
		if i < 0 {
			return fmt.Errorf("revoke %v: it was not issued by %s", cred, ca.Subject)
		}
		ca.mu.Lock()
		ca.revoked = append(ca.revoked, x509.RevocationListEntry{SerialNumber: cred.Chain[i].SerialNumber, RevocationTime: ca.now.Add(-time.Hour)})
		ca.mu.Unlock()
	}
	return ca.WriteCRL(ca.now.Add(5 * year))
}

// WriteCRL replaces the CRL, in one step, by one that expires at nextUpdate, which may be in the past.
func (ca *CA) WriteCRL(nextUpdate time.Time) error {
	ca.mu.Lock()
	defer ca.mu.Unlock()
	ca.crlNumber++
	// The CRL is signed even if the certificate was made without the right to.
	signer := *ca.Credential.Chain[0]
	signer.KeyUsage |= x509.KeyUsageCRLSign
	der, err := x509.CreateRevocationList(rand.Reader, &x509.RevocationList{
		Number:                    big.NewInt(ca.crlNumber),
		ThisUpdate:                slices.MinFunc([]time.Time{ca.now, nextUpdate}, time.Time.Compare).Add(-day),
		NextUpdate:                nextUpdate,
		RevokedCertificateEntries: ca.revoked,
	}, &signer, ca.Credential.Key)
	if err != nil {
		return fmt.Errorf("sign the CRL of %s: %w", ca.Subject, err)
	}
	return durable.WriteFile(ca.CRLFile(), pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: der}), 0o644)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic("toypki: " + err.Error())
	}
	return value
}
