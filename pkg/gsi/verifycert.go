package gsi

import (
	"bytes"
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/asn1"
	"fmt"
	"slices"
	"time"
)

const (
	minRSABits = 2048
	maxRSABits = 8192 // the largest IGTF key; the cost of a signature check grows with the square of the size
	minECBits  = 256

	// clockSkew is how far a signer's clock may run ahead of ours. Nothing is ever accepted past its end.
	clockSkew = 5 * time.Minute

	// maxLabelLength keeps a hostile certificate from filling a log.
	maxLabelLength = 512
)

var (
	oidExtKeyUsageBits    = asn1.ObjectIdentifier{2, 5, 29, 15}
	oidExtSubjectAltName  = asn1.ObjectIdentifier{2, 5, 29, 17}
	oidExtIssuerAltName   = asn1.ObjectIdentifier{2, 5, 29, 18}
	oidExtNameConstraints = asn1.ObjectIdentifier{2, 5, 29, 30}
	oidExtPurposes        = asn1.ObjectIdentifier{2, 5, 29, 37}
)

// label names a certificate in a message, in printable ASCII.
func label(cert *x509.Certificate) string {
	switch {
	case hasProxyInfo(cert):
		return "proxy " + nameLabel(cert.RawSubject)
	case cert.IsCA:
		return "CA " + nameLabel(cert.RawSubject)
	default:
		return "certificate " + nameLabel(cert.RawSubject)
	}
}

func nameLabel(raw []byte) string {
	name, err := DNFromDER(raw)
	if err != nil || name.IsZero() {
		return "(unnamed)"
	}
	text := name.String()
	if len(text) > maxLabelLength {
		text = text[:maxLabelLength] + "..."
	}
	return `"` + text + `"`
}

func timeLabel(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05 UTC") }

// howToReplace says how to get a certificate that takes the place of a faulty one.
func howToReplace(cert *x509.Certificate) string {
	switch {
	case extensionOf(cert, oidLoanMark) != nil:
		return "borrow again"
	case hasProxyInfo(cert):
		return "make a new proxy with grid-proxy-init"
	case cert.IsCA:
		return "get a newer certificate of that CA, or use another CA"
	default:
		return "ask the CA for a new certificate"
	}
}

func checkPeriod(cert *x509.Certificate, now time.Time) error {
	switch {
	case now.After(cert.NotAfter):
		return refuseExpired(cert)
	case now.Add(clockSkew).Before(cert.NotBefore):
		return refuse(ErrNotYetValid, "%s is not valid until %s, and it is now %s; check the clocks of both machines",
			label(cert), timeLabel(cert.NotBefore), timeLabel(now))
	}
	return nil
}

func refuseExpired(cert *x509.Certificate) error {
	return refuse(ErrExpired, "%s expired at %s; %s", label(cert), timeLabel(cert.NotAfter), howToReplace(cert))
}

// keyFault describes an unacceptable key, and is empty for a good one.
func keyFault(key crypto.PublicKey) string {
	switch key := key.(type) {
	case *rsa.PublicKey:
		if bits := key.N.BitLen(); bits < minRSABits {
			return fmt.Sprintf("a weak RSA key of %d bits (the minimum is %d)", bits, minRSABits)
		} else if bits > maxRSABits {
			return fmt.Sprintf("an RSA key of %d bits (the limit is %d)", bits, maxRSABits)
		}
	case *ecdsa.PublicKey:
		if bits := key.Params().BitSize; bits < minECBits {
			return fmt.Sprintf("a weak EC key of %d bits (the minimum is %d)", bits, minECBits)
		}
	case ed25519.PublicKey:
	default:
		return "a key that is not RSA, ECDSA or Ed25519"
	}
	return ""
}

// checkContent applies the rules that hold for a certificate in any position.
func checkContent(cert *x509.Certificate) error {
	if fault := keyFault(cert.PublicKey); fault != "" {
		return refuse(ErrWeakKey, "%s has %s; %s", label(cert), fault, howToReplace(cert))
	}
	for _, id := range cert.UnhandledCriticalExtensions {
		if !id.Equal(oidProxyCertInfo) {
			return refuseContent(cert, "it has the unknown critical extension "+id.String())
		}
	}
	// serverAuth does in place of clientAuth, since public CAs give hosts only the former.
	if !allowsPurpose(cert, x509.ExtKeyUsageClientAuth) && !allowsPurpose(cert, x509.ExtKeyUsageServerAuth) {
		return refuseContent(cert, "its extended key usage has neither clientAuth nor serverAuth")
	}
	return nil
}

func refuseContent(cert *x509.Certificate, cause string) error {
	if hasProxyInfo(cert) {
		return refuseProxy(cert, cause)
	}
	return refuse(ErrUntrusted, "%s cannot be used: %s; %s", label(cert), cause, howToReplace(cert))
}

func checkAlgorithm(cert *x509.Certificate) error {
	switch cert.SignatureAlgorithm {
	case x509.SHA256WithRSA, x509.SHA384WithRSA, x509.SHA512WithRSA,
		x509.SHA256WithRSAPSS, x509.SHA384WithRSAPSS, x509.SHA512WithRSAPSS,
		x509.ECDSAWithSHA256, x509.ECDSAWithSHA384, x509.ECDSAWithSHA512, x509.PureEd25519:
		return nil
	case x509.SHA1WithRSA, x509.ECDSAWithSHA1, x509.DSAWithSHA1:
		return refuse(ErrWeakSignature, "%s is signed with SHA-1, which can be forged; %s", label(cert), howToReplace(cert))
	default:
		return refuse(ErrWeakSignature, "%s is signed with a weak or unknown algorithm, not SHA-256 or stronger; %s", label(cert), howToReplace(cert))
	}
}

func isSignedBy(cert, issuer *x509.Certificate) bool {
	return issuer.CheckSignature(cert.SignatureAlgorithm, cert.RawTBSCertificate, cert.Signature) == nil
}

func allowsUsage(cert *x509.Certificate, usage x509.KeyUsage) bool {
	return cert.KeyUsage&usage != 0 || extensionOf(cert, oidExtKeyUsageBits) == nil
}

func allowsPurpose(cert *x509.Certificate, purpose x509.ExtKeyUsage) bool {
	return slices.Contains(cert.ExtKeyUsage, purpose) || slices.Contains(cert.ExtKeyUsage, x509.ExtKeyUsageAny) ||
		extensionOf(cert, oidExtPurposes) == nil
}

func isSelfIssued(cert *x509.Certificate) bool { return sameName(cert.RawSubject, cert.RawIssuer) }

// isSelfSigned tells a root from the link that a CA's old key signs for its new one. It checks no signature.
func isSelfSigned(cert *x509.Certificate) bool {
	return isSelfIssued(cert) &&
		(len(cert.AuthorityKeyId) == 0 || len(cert.SubjectKeyId) == 0 || bytes.Equal(cert.AuthorityKeyId, cert.SubjectKeyId))
}

// actsAsCA allows for old roots without basicConstraints: those of version 1, and those that state the keyCertSign usage.
func actsAsCA(cert *x509.Certificate) bool {
	return cert.IsCA ||
		!cert.BasicConstraintsValid && (cert.Version == 1 || cert.KeyUsage&x509.KeyUsageCertSign != 0) && isSelfSigned(cert)
}

// checkIssuer applies the rules for a CA certificate.
func checkIssuer(cert *x509.Certificate) error {
	switch {
	case !actsAsCA(cert) || hasProxyInfo(cert) || !allowsUsage(cert, x509.KeyUsageCertSign):
		return refuse(ErrUntrusted, "%s may not sign certificates; %s", label(cert), howToReplace(cert))
	case extensionOf(cert, oidExtNameConstraints) != nil:
		return refuseContent(cert, "it has X.509 name constraints, which are not enforced here")
	}
	return checkContent(cert)
}

// checkHolder applies the rules for the end entity and the proxies below it (RFC 3820, sections 3 and 4),
// apart from those on policies and path lengths, which splitChain has applied.
func (c chainParts) checkHolder() error {
	for i, cert := range slices.Backward(c.holder) {
		if err := cmp.Or(checkContent(cert), checkAlgorithm(cert), checkAuthenticates(cert)); err != nil {
			return err
		}
		if cert != c.endEntity() {
			if err := checkProxy(cert, c.holder[i+1]); err != nil {
				return err
			}
		}
	}
	return nil
}

func checkAuthenticates(cert *x509.Certificate) error {
	switch {
	case actsAsCA(cert) && !hasProxyInfo(cert):
		return refuse(ErrUntrusted, "%s stands where a user's or host's certificate belongs; present a certificate that a trusted CA issued", label(cert))
	case !allowsUsage(cert, x509.KeyUsageDigitalSignature):
		return refuseContent(cert, "its key usage lacks digitalSignature")
	}
	return nil
}

func checkProxy(proxy, issuer *x509.Certificate) error {
	_, wellNamed := proxyCN(proxy)
	switch {
	case !sameName(proxy.RawIssuer, issuer.RawSubject):
		return refuseProxy(proxy, "the next in the chain is "+label(issuer)+", which is not its issuer")
	case !isSignedBy(proxy, issuer):
		return refuse(ErrBadSignature, "%s has a bad signature: it is forged or damaged, or was signed by another key than that of %s; %s",
			label(proxy), label(issuer), howToReplace(proxy))
	case !wellNamed:
		return refuseProxy(proxy, "its subject is not its issuer's plus one CN")
	case !extensionOf(proxy, oidProxyCertInfo).Critical:
		return refuseProxy(proxy, "its proxyCertInfo extension is not critical")
	case proxy.IsCA:
		return refuseProxy(proxy, "it claims to be a CA")
	case extensionOf(proxy, oidExtSubjectAltName) != nil || extensionOf(proxy, oidExtIssuerAltName) != nil:
		return refuseProxy(proxy, "it has an alternative name")
	}
	return nil
}
