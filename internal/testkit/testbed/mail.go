package testbed

import (
	"crypto/x509"
	"strings"

	"github.com/gridshare/gridshare/internal/demo/toypki"
)

// Email puts a mail address into a certificate.
func Email(address string) toypki.Option {
	return toypki.Edit(func(cert *x509.Certificate) { cert.EmailAddresses = []string{address} })
}

// UserWithMail is User with an address in her certificate: alice@example.org for Alice.
func (b *Bed) UserWithMail(name string) *User {
	certificate := b.CA.User(name, Email(strings.ToLower(name)+"@example.org"))
	user := b.As(b.CA.Proxy(certificate))
	user.Certificate = certificate
	return user
}
