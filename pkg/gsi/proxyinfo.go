package gsi

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"math"
	"math/big"

	"golang.org/x/crypto/cryptobyte"
	cbasn1 "golang.org/x/crypto/cryptobyte/asn1"
)

// Unlimited is the path length of a chain that allows any number of further proxies.
const Unlimited = -1

var (
	oidProxyCertInfo      = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 1, 14}
	oidDraftProxyCertInfo = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 3536, 1, 222}
	oidPolicyInheritAll   = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 21, 1}
	oidPolicyIndependent  = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 21, 2}
	oidPolicyLimited      = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 3536, 1, 1, 1, 9}
	oidProxyCN            = asn1.ObjectIdentifier{2, 5, 4, 3}
)

// proxyInfo is a proxyCertInfo extension (RFC 3820, section 3.8) with a policy that we can honour.
type proxyInfo struct {
	limited    bool
	pathLength int
}

func parseProxyInfo(der []byte) (proxyInfo, error) {
	malformed := errors.New("its proxyCertInfo extension is malformed")
	input := cryptobyte.String(der)
	var fields, policy cryptobyte.String
	if !input.ReadASN1(&fields, cbasn1.SEQUENCE) || !input.Empty() {
		return proxyInfo{}, malformed
	}
	info := proxyInfo{pathLength: Unlimited}
	if fields.PeekASN1Tag(cbasn1.INTEGER) {
		var length int64
		if !fields.ReadASN1Integer(&length) || length < 0 {
			return proxyInfo{}, malformed
		}
		info.pathLength = int(min(length, math.MaxInt32))
	}
	var language asn1.ObjectIdentifier
	if !fields.ReadASN1(&policy, cbasn1.SEQUENCE) || !fields.Empty() || !policy.ReadASN1ObjectIdentifier(&language) {
		return proxyInfo{}, malformed
	}
	info.limited = language.Equal(oidPolicyLimited)
	switch {
	case language.Equal(oidPolicyIndependent):
		return proxyInfo{}, errors.New("it is an independent proxy, which has none of its user's rights")
	case !info.limited && !language.Equal(oidPolicyInheritAll):
		return proxyInfo{}, fmt.Errorf("it is restricted in the policy language %s, which cannot be enforced here", language)
	case !policy.Empty():
		return proxyInfo{}, errors.New("it carries policy text, which its policy language does not allow")
	}
	return info, nil
}

func (p proxyInfo) extension() pkix.Extension {
	language := oidPolicyInheritAll
	if p.limited {
		language = oidPolicyLimited
	}
	var b cryptobyte.Builder
	b.AddASN1(cbasn1.SEQUENCE, func(b *cryptobyte.Builder) {
		if p.pathLength != Unlimited {
			b.AddASN1Int64(int64(p.pathLength))
		}
		b.AddASN1(cbasn1.SEQUENCE, func(b *cryptobyte.Builder) { b.AddASN1ObjectIdentifier(language) })
	})
	return pkix.Extension{Id: oidProxyCertInfo, Critical: true, Value: b.BytesOrPanic()}
}

// below returns what holds for a chain once child is added beneath p, which must have room for it.
func (p proxyInfo) below(child proxyInfo) proxyInfo {
	child.limited = child.limited || p.limited
	if p.pathLength != Unlimited && (child.pathLength == Unlimited || child.pathLength >= p.pathLength) {
		child.pathLength = p.pathLength - 1
	}
	return child
}

// extensionOf returns nil when the certificate has no such extension.
func extensionOf(cert *x509.Certificate, id asn1.ObjectIdentifier) *pkix.Extension {
	for i := range cert.Extensions {
		if cert.Extensions[i].Id.Equal(id) {
			return &cert.Extensions[i]
		}
	}
	return nil
}

func hasProxyInfo(cert *x509.Certificate) bool { return extensionOf(cert, oidProxyCertInfo) != nil }

// proxySubject returns the issuer's name, byte for byte, plus the serial number as a CN.
func proxySubject(issuer []byte, serial *big.Int) ([]byte, error) {
	input := cryptobyte.String(issuer)
	var rdns cryptobyte.String
	if !input.ReadASN1(&rdns, cbasn1.SEQUENCE) {
		return nil, errors.New("the issuer's subject is malformed")
	}
	var b cryptobyte.Builder
	b.AddASN1(cbasn1.SEQUENCE, func(b *cryptobyte.Builder) {
		b.AddBytes(rdns)
		b.AddASN1(cbasn1.SET, func(b *cryptobyte.Builder) {
			b.AddASN1(cbasn1.SEQUENCE, func(b *cryptobyte.Builder) {
				b.AddASN1ObjectIdentifier(oidProxyCN)
				b.AddASN1(cbasn1.UTF8String, func(b *cryptobyte.Builder) { b.AddBytes(serial.Append(nil, 10)) })
			})
		})
	})
	return b.Bytes()
}

// proxyCN returns the one CN that a certificate's subject adds to its issuer's name, if it has that form.
func proxyCN(cert *x509.Certificate) (string, bool) {
	input := cryptobyte.String(cert.RawSubject)
	var rdns, last cryptobyte.String
	if !input.ReadASN1(&rdns, cbasn1.SEQUENCE) {
		return "", false
	}
	var leading []byte
	for rest := rdns; !rest.Empty(); {
		leading = rdns[:len(rdns)-len(rest)]
		if !rest.ReadASN1(&last, cbasn1.SET) {
			return "", false
		}
	}
	var attribute cryptobyte.String
	var kind asn1.ObjectIdentifier
	if !last.ReadASN1(&attribute, cbasn1.SEQUENCE) || !last.Empty() ||
		!attribute.ReadASN1ObjectIdentifier(&kind) || !kind.Equal(oidProxyCN) {
		return "", false
	}
	var b cryptobyte.Builder
	b.AddASN1(cbasn1.SEQUENCE, func(b *cryptobyte.Builder) { b.AddBytes(leading) })
	return cert.Subject.CommonName, sameName(b.BytesOrPanic(), cert.RawIssuer)
}
