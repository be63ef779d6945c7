package gsi

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"
)

// proxyKeyUsage is what Globus gives a proxy: enough for TLS in either role and for signing further proxies.
const proxyKeyUsage = x509.KeyUsageDigitalSignature | x509.KeyUsageKeyEncipherment | x509.KeyUsageDataEncipherment

// ProxyOptions are the terms of a new proxy. Each is narrowed to what the signing chain allows.
type ProxyOptions struct {
	NotAfter   time.Time
	Limited    bool
	PathLength int      // how many proxies may follow this one, or Unlimited; GridFTP uses up one
	Serial     *big.Int // random if nil; also the proxy's CN
	Loan       *LoanMark
	Attributes SignedAttributes // VOMS attributes, which replace any higher in the chain
}

// SignProxy signs an RFC 3820 proxy for pub and returns its whole chain, leaf first.
// The proxy is backdated five minutes, ends no later than any certificate of c, and is limited if c is.
func (c *Credential) SignProxy(pub crypto.PublicKey, opts ProxyOptions, now time.Time) ([]*x509.Certificate, error) {
	if fault := keyFault(pub); fault != "" {
		return nil, refuse(ErrWeakKey, "cannot sign a proxy for %s; use an RSA key of %d bits", fault, minRSABits)
	}
	template, err := c.proxyTemplate(opts, now)
	if err != nil {
		return nil, err
	}
	der, err := x509.CreateCertificate(rand.Reader, template, c.Chain[0], pub, c.Key)
	if err != nil {
		return nil, fmt.Errorf("sign a proxy with %s: %w", label(c.Chain[0]), err)
	}
	proxy, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, fmt.Errorf("read back a new proxy: %w", err)
	}
	return slices.Concat([]*x509.Certificate{proxy}, c.Chain), nil
}

func (c *Credential) proxyTemplate(opts ProxyOptions, now time.Time) (*x509.Certificate, error) {
	parent, err := c.proxyParent(now)
	if err != nil {
		return nil, err
	}
	switch {
	case !opts.NotAfter.After(now):
		return nil, errors.New("sign a proxy: its end must lie in the future")
	case opts.PathLength < Unlimited:
		return nil, fmt.Errorf("sign a proxy: path length %d is negative", opts.PathLength)
	}
	template := &x509.Certificate{
		SerialNumber:       opts.Serial,
		NotBefore:          now.Add(-clockSkew),
		NotAfter:           slices.MinFunc([]time.Time{opts.NotAfter, firstToExpire(c.Chain).NotAfter}, time.Time.Compare),
		KeyUsage:           proxyKeyUsage,
		SignatureAlgorithm: sha256With(c.Key),
		ExtraExtensions: []pkix.Extension{
			parent.rights.below(proxyInfo{limited: opts.Limited, pathLength: opts.PathLength}).extension(),
		},
	}
	for _, cert := range parent.holder {
		if cert.KeyUsage != 0 {
			template.KeyUsage &= cert.KeyUsage
		}
	}
	if template.SerialNumber == nil {
		template.SerialNumber = randomProxySerial()
	}
	if template.RawSubject, err = proxySubject(c.Chain[0].RawSubject, template.SerialNumber); err != nil {
		return nil, fmt.Errorf("sign a proxy: %w", err)
	}
	if extension := opts.Attributes.extension; extension != "" {
		template.ExtraExtensions = append(template.ExtraExtensions, pkix.Extension{Id: oidVOMS, Value: []byte(extension)})
	}
	if opts.Loan != nil {
		mark, err := opts.Loan.extension()
		if err != nil {
			return nil, fmt.Errorf("sign a proxy: loan mark: %w", err)
		}
		template.ExtraExtensions = append(template.ExtraExtensions, mark)
	}
	return template, nil
}

// proxyParent checks that a proxy signed by c could be valid.
func (c *Credential) proxyParent(now time.Time) (chainParts, error) {
	parent, err := splitChain(c.Chain)
	if err != nil {
		return chainParts{}, err
	}
	signer := c.Chain[0]
	switch first := firstToExpire(c.Chain); {
	case now.After(first.NotAfter):
		return chainParts{}, refuseExpired(first)
	case len(c.Chain) == maxChainLength:
		return chainParts{}, refuseLength(signer, maxChainLength+1)
	case parent.rights.pathLength == 0:
		return chainParts{}, refuse(ErrBadProxy,
			"%s has a path length that allows no further proxy; sign with the user's own certificate or a new proxy", label(signer))
	}
	for _, cert := range parent.holder {
		if actsAsCA(signer) || !allowsUsage(cert, x509.KeyUsageDigitalSignature) {
			return chainParts{}, refuse(ErrBadProxy, "%s may not sign proxies; use a user's certificate that allows digital signatures", label(cert))
		}
	}
	return parent, nil
}

// randomProxySerial returns a positive number that fits the signed 64 bits in which older tools keep it.
func randomProxySerial() *big.Int {
	var random [8]byte
	rand.Read(random[:])
	random[0] = random[0]&0x3f | 0x40
	return new(big.Int).SetBytes(random[:])
}

func sha256With(key crypto.Signer) x509.SignatureAlgorithm {
	switch key.Public().(type) {
	case *rsa.PublicKey:
		return x509.SHA256WithRSA
	case *ecdsa.PublicKey:
		return x509.ECDSAWithSHA256
	default:
		return x509.UnknownSignatureAlgorithm // the key's only algorithm
	}
}
