package gsi

import (
	"crypto"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/durable"
)

// A Credential is a certificate chain with the private key of its first certificate.
// Printing, logging or marshalling one never shows the key.
type Credential struct {
	Chain []*x509.Certificate // leaf first
	Key   crypto.Signer       `json:"-" xml:"-" toml:"-"`
}

// String names the leaf certificate.
func (c Credential) String() string {
	if len(c.Chain) == 0 {
		return "empty credential"
	}
	subject, err := DNFromDER(c.Chain[0].RawSubject)
	if err != nil {
		return "credential without a subject"
	}
	return "credential of " + subject.String()
}

// Format prints the same as String for every verb, so that none reaches the key.
func (c Credential) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, c.String()) }

// LogValue logs the same as String.
func (c Credential) LogValue() slog.Value { return slog.StringValue(c.String()) }

// NotAfter returns when the first of the chain's certificates expires.
func (c *Credential) NotAfter() time.Time {
	if len(c.Chain) == 0 {
		return time.Time{}
	}
	return firstToExpire(c.Chain).NotAfter
}

// TLSCertificate returns the credential as crypto/tls presents it.
func (c *Credential) TLSCertificate() tls.Certificate {
	out := tls.Certificate{PrivateKey: c.Key}
	for i, cert := range c.Chain {
		if i == 0 {
			out.Leaf = cert
		}
		out.Certificate = append(out.Certificate, cert.Raw)
	}
	return out
}

// WriteFile saves the credential as Globus tools expect a proxy: the leaf, the unencrypted key, then the
// rest of the chain, with mode 0600. It replaces path in one step or not at all. A symbolic link at path
// is itself replaced, never followed.
func (c *Credential) WriteFile(path string) error {
	if len(c.Chain) == 0 {
		return fmt.Errorf("write %s: the credential has no certificate", path)
	}
	key, err := privateKeyBlock(c.Key)
	if err != nil {
		return fmt.Errorf("write %s: %w", path, err)
	}
	text := slices.Concat(EncodeChain(c.Chain[:1]), pem.EncodeToMemory(key), EncodeChain(c.Chain[1:]))
	return durable.WriteFile(path, text, 0o600)
}

// privateKeyBlock uses PKCS#1 for RSA, which every grid tool reads, and otherwise PKCS#8, since Globus reads no SEC 1.
func privateKeyBlock(key crypto.Signer) (*pem.Block, error) {
	if rsaKey, ok := key.(*rsa.PrivateKey); ok {
		return &pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(rsaKey)}, nil
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return &pem.Block{Type: "PRIVATE KEY", Bytes: der}, err
}

// withoutPath returns the cause of a file error, for a message that names the file itself.
func withoutPath(err error) error {
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		return failed.Err
	}
	if failed, ok := errors.AsType[*os.LinkError](err); ok {
		return failed.Err
	}
	return err
}
