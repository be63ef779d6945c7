package gsi

import (
	"crypto/x509"
	"slices"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"
)

// SignedAttributes are VOMS attribute certificates for a new proxy to carry. They are not verified, and count only in a
// proxy of the certificate that they were issued to. The zero value is none.
type SignedAttributes struct{ extension string }

// NewSignedAttributes takes DER attribute certificates as VOMS servers send them, one for each VO.
func NewSignedAttributes(certificates ...[]byte) (SignedAttributes, error) {
	var b cryptobyte.Builder
	b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
		b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) { b.AddBytes(slices.Concat(certificates...)) })
	})
	extension, err := b.Bytes()
	if err == nil {
		_, err = parseVOMSExtension(extension)
	}
	if err != nil || len(certificates) == 0 {
		return SignedAttributes{}, err
	}
	return SignedAttributes{string(extension)}, nil
}

// SignedAttributesOf returns those nearest the leaf of a chain.
func SignedAttributesOf(chain []*x509.Certificate) SignedAttributes {
	for _, cert := range chain {
		if extension := extensionOf(cert, oidVOMS); extension != nil {
			return SignedAttributes{string(extension.Value)}
		}
	}
	return SignedAttributes{}
}
