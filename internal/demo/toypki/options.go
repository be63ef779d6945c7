package toypki

import (
	"crypto"
	"crypto/x509"
	"encoding/asn1"
	"time"
)

// An Option changes a certificate before it is signed.
type Option func(*draft)

// Valid sets the period of validity.
func Valid(from, until time.Time) Option {
	return func(d *draft) { d.cert.NotBefore, d.cert.NotAfter = from, until }
}

// Lifetime makes the certificate end that long after the CA's Now.
func Lifetime(lifetime time.Duration) Option {
	return func(d *draft) { d.cert.NotAfter = d.now.Add(lifetime) }
}

// Expired makes the certificate end an hour before the CA's Now.
func Expired() Option { return Lifetime(-time.Hour) }

// WithKey certifies the given key.
func WithKey(key crypto.Signer) Option { return func(d *draft) { d.key = key } }

// Limited makes a limited proxy. It is for Proxy only.
func Limited() Option { return Language(oidLimited) }

// Language sets a proxy's policy language. It is for Proxy only.
func Language(language asn1.ObjectIdentifier) Option {
	return func(d *draft) { d.proxy.Policy.Language = language }
}

// PathLength sets how many proxies may follow this one. It is for Proxy only.
func PathLength(n int) Option { return func(d *draft) { d.proxy.PathLength = n } }

// Edit changes the template freely, after all other options. A proxy's proxyCertInfo is ExtraExtensions[0].
func Edit(edit func(*x509.Certificate)) Option {
	return func(d *draft) { d.edits = append(d.edits, edit) }
}
