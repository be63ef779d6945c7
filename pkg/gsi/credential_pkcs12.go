package gsi

import (
	"cmp"
	"crypto"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/pkcs12"
)

// openPKCS12 asks for a passphrase only if the empty one fails. It passes over certificates and keys that it cannot
// read, since a browser's backup may hold unrelated ones, unless that leaves no key with its certificate.
func openPKCS12(path string, raw []byte, ask Passphrase) (certs []*x509.Certificate, keys []crypto.Signer, err error) {
	found, err := pkcs12.Decode(raw, nil)
	if errors.Is(err, pkcs12.ErrWrongPassword) {
		var passphrase []byte
		if passphrase, err = ask.forFile(path); err != nil {
			return nil, nil, err
		}
		found, err = pkcs12.Decode(raw, passphrase)
	}
	switch {
	case errors.Is(err, pkcs12.ErrWrongPassword):
		return nil, nil, ErrWrongPassphrase
	case errors.Is(err, pkcs12.ErrDamaged):
		return nil, nil, fmt.Errorf("this PKCS#12 file cannot be read: %w; export it again, and copy it as a binary file", err)
	case err != nil:
		return nil, nil, fmt.Errorf(`this PKCS#12 file cannot be read: %w; convert it with `+
			`"openssl pkcs12 -legacy -in FILE -out usercred.pem", and set X509_USER_CERT to the result`, err)
	}
	var unreadable error
	for _, der := range found.Certificates {
		if cert, err := x509.ParseCertificate(der); err != nil {
			unreadable = cmp.Or(unreadable, unreadableName(err), fmt.Errorf("a certificate is unreadable: %w", err))
		} else {
			certs = append(certs, cert)
		}
	}
	for _, der := range found.Keys {
		if key, err := parsePrivateKey(der); err != nil {
			unreadable = cmp.Or(unreadable, err)
		} else {
			keys = append(keys, key)
		}
	}
	if unreadable != nil && len(pairUp(certs, keys)) == 0 {
		return nil, nil, unreadable
	}
	if len(keys) == 0 {
		return nil, nil, errors.New("this PKCS#12 file holds no private key; export the certificate again, with its key")
	}
	return certs, keys, nil
}

// pairUp returns a credential for each key that has a certificate.
func pairUp(certs []*x509.Certificate, keys []crypto.Signer) (pairs []*Credential) {
	for _, key := range keys {
		if chain := chainForKey(certs, key); chain != nil {
			pairs = append(pairs, &Credential{Chain: chain, Key: key})
		}
	}
	return pairs
}

// chooseCredential picks among the pairs in a file: one that is fit to authenticate, then one that is valid now,
// unless now is zero, and then the one that lasts longest. It never chooses between two users.
func chooseCredential(pairs []*Credential, now time.Time) (*Credential, error) {
	prefer := func(check func(*x509.Certificate) error) {
		fails := func(pair *Credential) bool { return checkHolderCertificates(pair.Chain, check) != nil }
		if passing := slices.DeleteFunc(slices.Clone(pairs), fails); len(passing) > 0 {
			pairs = passing
		}
	}
	if len(pairs) == 1 {
		return pairs[0], nil
	}
	prefer(func(cert *x509.Certificate) error { return cmp.Or(checkStrength(cert), checkAuthenticates(cert)) })
	if !now.IsZero() {
		prefer(func(cert *x509.Certificate) error { return checkPeriod(cert, now) })
	}
	var users []string
	for _, pair := range pairs {
		if user := nameLabel(pair.Chain[0].RawSubject); !slices.Contains(users, user) {
			users = append(users, user)
		}
	}
	if len(users) > 1 {
		return nil, fmt.Errorf("it holds the keys of several users, %s; export only the one that you want, "+
			"or set X509_USER_CERT to its certificate and X509_USER_KEY to this file", strings.Join(users, " and "))
	}
	return slices.MaxFunc(pairs, func(a, b *Credential) int { return a.Chain[0].NotAfter.Compare(b.Chain[0].NotAfter) }), nil
}
