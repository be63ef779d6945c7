package gsi

import (
	"crypto/x509"
	"slices"
	"time"
)

// maxChainLength bounds the signature checks that one caller can cause. Real chains hold up to about eight certificates.
const maxChainLength = 16

// CertificateID names a certificate as a CRL does.
type CertificateID struct {
	Issuer DN     // as the CA itself spells it, once the chain is verified
	Serial string // lower-case hex, without leading zeros; a minus sign if negative
}

// Identity is what a certificate chain says about its holder.
type Identity struct {
	User        DN                  // the end entity's subject
	Certificate CertificateID       // the end entity's certificate
	Chain       []*x509.Certificate // leaf first, without the root
	NotAfter    time.Time           // the earliest in the chain
	Limited     bool
	PathLength  int       // how many proxies may still follow, or Unlimited
	Loan        *LoanMark // the mark nearest the end entity; nil unless the chain is lent
}

// Describe returns what a chain, leaf first, claims. It verifies nothing, so the result is for display only.
// It fails on a chain that has no identity to show, such as a legacy or independent proxy.
func Describe(chain []*x509.Certificate) (*Identity, error) {
	parts, err := splitChain(chain)
	if err != nil {
		return nil, err
	}
	id, err := parts.identity()
	if err != nil {
		return nil, err
	}
	id.Chain = slices.Concat(parts.holder, slices.DeleteFunc(slices.Clone(parts.others), isSelfSigned))
	id.NotAfter = firstToExpire(id.Chain).NotAfter
	return id, nil
}

// chainParts is a chain, cut after the end entity.
type chainParts struct {
	holder []*x509.Certificate // the proxies, leaf first, and then the end entity
	others []*x509.Certificate // candidate CAs, in any order
	rights proxyInfo           // what the proxies leave to the holder of the leaf
}

func (c chainParts) endEntity() *x509.Certificate { return c.holder[len(c.holder)-1] }

// splitChain finds the end entity and follows the proxies' policies down from it. It checks no signature.
func splitChain(chain []*x509.Certificate) (chainParts, error) {
	switch {
	case len(chain) == 0:
		return chainParts{}, refuse(ErrUntrusted, "no certificate was presented; make a proxy with grid-proxy-init")
	case len(chain) > maxChainLength:
		return chainParts{}, refuseLength(chain[0], len(chain))
	}
	end := slices.IndexFunc(chain, func(cert *x509.Certificate) bool { return !hasProxyInfo(cert) })
	if end < 0 {
		return chainParts{}, refuse(ErrBadProxy,
			"%s came without the user's certificate; send the whole chain from the proxy file", label(chain[0]))
	}
	parts := chainParts{holder: chain[: end+1 : end+1], others: chain[end+1:], rights: proxyInfo{pathLength: Unlimited}}
	if err := parts.checkNotLegacy(); err != nil {
		return chainParts{}, err
	}
	for _, proxy := range slices.Backward(chain[:end]) {
		info, err := parseProxyInfo(extensionOf(proxy, oidProxyCertInfo).Value)
		switch {
		case err != nil:
			return chainParts{}, refuseProxy(proxy, err.Error())
		case parts.rights.pathLength == 0:
			return chainParts{}, refuseProxy(proxy, "the path length of a proxy above it allows no further proxy")
		case parts.rights.limited && !info.limited:
			return chainParts{}, refuseProxy(proxy, "it is a full proxy below a limited one")
		}
		parts.rights = parts.rights.below(info)
	}
	return parts, nil
}

// checkNotLegacy refuses an apparent end entity that is really a proxy of another kind.
// A user's own certificate may end in any CN, since its issuer is a CA.
func (c chainParts) checkNotLegacy() error {
	const remedy = "make an RFC 3820 proxy with grid-proxy-init -rfc"
	cert := c.endEntity()
	if extensionOf(cert, oidDraftProxyCertInfo) != nil {
		return refuse(ErrLegacyProxy, "%s is a draft (GT3) proxy; %s", label(cert), remedy)
	}
	cn, namedLikeProxy := proxyCN(cert)
	switch {
	case !namedLikeProxy:
		return nil
	case cn == "proxy" || cn == "limited proxy":
		return refuse(ErrLegacyProxy, "%s is a legacy (GT2) proxy; %s", label(cert), remedy)
	case len(c.others) > 0 && !actsAsCA(c.others[0]) && sameName(cert.RawIssuer, c.others[0].RawSubject):
		return refuse(ErrBadProxy, "%s is named like a proxy but has no proxyCertInfo extension; %s", label(cert), remedy)
	}
	return nil
}

// identity fills in all but Chain and NotAfter, which depend on the path to the root.
func (c chainParts) identity() (*Identity, error) {
	cert := c.endEntity()
	user, errSubject := DNFromDER(cert.RawSubject)
	issuer, errIssuer := DNFromDER(cert.RawIssuer)
	if errSubject != nil || errIssuer != nil || user.IsZero() || issuer.IsZero() {
		return nil, refuse(ErrUntrusted, "%s has an empty or malformed subject or issuer; ask the CA for a new certificate", label(cert))
	}
	loan, err := c.loanMark()
	if err != nil {
		return nil, err
	}
	return &Identity{
		User:        user,
		Certificate: CertificateID{Issuer: issuer, Serial: cert.SerialNumber.Text(16)},
		Limited:     c.rights.limited,
		PathLength:  c.rights.pathLength,
		Loan:        loan,
	}, nil
}

func firstToExpire(chain []*x509.Certificate) *x509.Certificate {
	return slices.MinFunc(chain, func(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) })
}

func refuseProxy(proxy *x509.Certificate, cause string) error {
	return refuse(ErrBadProxy, "%s is invalid: %s; make a new one with grid-proxy-init", label(proxy), cause)
}

func refuseLength(leaf *x509.Certificate, length int) error {
	return refuse(ErrChainTooLong, "%s makes a chain of %d certificates, and the limit is %d; make a new proxy from the user's own certificate",
		label(leaf), length, maxChainLength)
}
