package gsi

import (
	"cmp"
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"time"
)

// maxCredentialFile stops a wrong path from filling memory. A proxy with VOMS attributes takes about 20 KiB,
// and a certificate followed by a whole CA bundle about 300 KiB.
const maxCredentialFile = 1 << 20

// ErrKeyMismatch means that a private key does not belong to the certificate that it came with.
var ErrKeyMismatch = errors.New("the key does not match the certificate")

// LoadCredential reads a certificate chain and its key. For a proxy or a PKCS#12 file, give the same name twice.
//
// The files may be PEM, DER or PKCS#12, and the key PKCS#1, SEC 1 or PKCS#8; ask is called only when it is
// encrypted. The certificates may come in any order. The chain is the key's certificate followed by those
// of its issuers that the file holds, without the root CA. Of several keys of one user in a PKCS#12 file, it takes
// the one whose certificate lasts longest.
//
// A credential that no peer would accept, for a weak key or signature or for an obsolete kind of proxy,
// is refused. Its dates and its CA are not checked. Every error names the file.
func LoadCredential(certFile, keyFile string, ask Passphrase) (*Credential, error) {
	certs, err := readCredentialFile(certFile)
	if err != nil {
		return nil, err
	}
	return certs.withKeyFrom(keyFile, time.Time{}, ask)
}

// A credentialFile is the contents of a certificate or key file, as PEM blocks whatever its format.
type credentialFile struct {
	path   string
	info   fs.FileInfo
	blocks []*pem.Block
}

func readCredentialFile(path string) (*credentialFile, error) {
	raw, info, err := readSmallFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s: %w; check the path", path, withoutPath(err))
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, withoutPath(err))
	}
	blocks := binaryBlocks(raw)
	if blocks == nil {
		if blocks, err = decodePEMBlocks(raw); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
	}
	return &credentialFile{path: path, info: info, blocks: blocks}, nil
}

func readSmallFile(path string) ([]byte, fs.FileInfo, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, nil, err
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, maxCredentialFile+1))
	if err != nil {
		return nil, nil, err
	}
	if len(raw) > maxCredentialFile {
		return nil, nil, fmt.Errorf("it is larger than %d MiB, so it is no certificate or key", maxCredentialFile>>20)
	}
	info, err := file.Stat()
	return raw, info, err
}

// withKeyFrom pairs the file's certificates with the key in keyPath. It reads no file twice, so pipes work.
// The time, which may be zero, only helps to choose among several keys.
func (f *credentialFile) withKeyFrom(keyPath string, now time.Time, ask Passphrase) (*Credential, error) {
	keyFile := f
	if keyPath != f.path {
		var err error
		if keyFile, err = readCredentialFile(keyPath); err != nil {
			return nil, err
		}
	}
	certs, keys, err := f.certificates(ask)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.path, err)
	}
	if keys == nil || keyFile != f {
		if keys, err = keyFile.privateKeys(ask); err != nil {
			return nil, fmt.Errorf("%s: %w", keyPath, err)
		}
	}
	pairs := pairUp(certs, keys)
	if len(pairs) == 0 {
		return nil, fmt.Errorf("%s: %w in %s; use the key that the certificate was requested with", keyPath, ErrKeyMismatch, f.path)
	}
	cred, err := chooseCredential(pairs, now)
	if err == nil {
		err = checkHolderCertificates(cred.Chain, checkStrength)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.path, err)
	}
	return cred, nil
}

// checkHolderCertificates applies check to the user's certificate and then to each proxy, so that the error
// names what must be replaced first. It leaves CAs to the peer, which may hold newer certificates for them.
func checkHolderCertificates(chain []*x509.Certificate, check func(*x509.Certificate) error) error {
	parts, err := splitChain(chain)
	if err != nil {
		return err
	}
	for _, cert := range slices.Backward(parts.holder) {
		if err := check(cert); err != nil {
			return err
		}
	}
	return nil
}

func checkStrength(cert *x509.Certificate) error {
	return cmp.Or(checkContent(cert), checkAlgorithm(cert))
}

// certificates also returns the keys of a PKCS#12 file, which are unlocked along with them.
func (f *credentialFile) certificates(ask Passphrase) ([]*x509.Certificate, []crypto.Signer, error) {
	if block := f.keyBlock(); block != nil && block.Type == blockPKCS12 {
		return openPKCS12(f.path, block.Bytes, ask)
	}
	certs, err := certificatesInBlocks(f.blocks)
	if errors.Is(err, errNoCertificate) {
		err = fmt.Errorf("no certificate in it%s; name a certificate, proxy or PKCS#12 file", f.otherContents())
	}
	return certs, nil, err
}

// otherContents tells what a file holds in place of what was wanted.
func (f *credentialFile) otherContents() string {
	if len(f.blocks) == 0 {
		return ""
	}
	return fmt.Sprintf(", only %.40q", f.blocks[0].Type)
}

// chainForKey returns the key's certificate and then its issuers, or nil when no certificate matches.
func chainForKey(certs []*x509.Certificate, key crypto.Signer) []*x509.Certificate {
	// Where a certificate and its renewal are both present, the renewal comes first.
	unused := slices.SortedStableFunc(slices.Values(certs), func(a, b *x509.Certificate) int { return b.NotAfter.Compare(a.NotAfter) })
	public, ok := key.Public().(interface{ Equal(crypto.PublicKey) bool })
	leaf := slices.IndexFunc(unused, func(cert *x509.Certificate) bool { return ok && public.Equal(cert.PublicKey) })
	if leaf < 0 {
		return nil
	}
	var chain []*x509.Certificate
	for cert := unused[leaf]; cert != nil; cert = issuerAmong(unused, cert) {
		if chain != nil && actsAsCA(cert) && isSelfSigned(cert) {
			break
		}
		chain = append(chain, cert)
		unused = slices.DeleteFunc(unused, cert.Equal)
	}
	return chain
}

// issuerAmong goes by name, and lets signatures choose only between namesakes. Verifying is the peer's job.
func issuerAmong(certs []*x509.Certificate, child *x509.Certificate) *x509.Certificate {
	var namesake *x509.Certificate
	for _, cert := range certs {
		if !sameName(cert.RawSubject, child.RawIssuer) {
			continue
		}
		if isSignedBy(child, cert) {
			return cert
		}
		namesake = cmp.Or(namesake, cert)
	}
	return namesake
}
