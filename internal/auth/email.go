package auth

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/gsi"
)

var (
	oidEmailAddress  = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 1}
	oidProxyCertInfo = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 1, 14}
)

// certifiedEmail returns the first usable address that the CA put in a user's own certificate, and when it did so.
// A proxy does not count, since its holder signs it herself.
func certifiedEmail(id *gsi.Identity) (access.Email, time.Time) {
	cert := id.Chain[slices.IndexFunc(id.Chain, isNoProxy)] // a verified chain has an end entity
	for _, text := range cert.EmailAddresses {
		if address := access.ParseEmail(text); address != "" {
			return address, cert.NotBefore
		}
	}
	for _, name := range cert.Subject.Names {
		if text, _ := name.Value.(string); name.Type.Equal(oidEmailAddress) && access.ParseEmail(text) != "" {
			return access.Email(text), cert.NotBefore
		}
	}
	return "", time.Time{}
}

func isNoProxy(cert *x509.Certificate) bool {
	return !slices.ContainsFunc(cert.Extensions, func(e pkix.Extension) bool { return e.Id.Equal(oidProxyCertInfo) })
}
