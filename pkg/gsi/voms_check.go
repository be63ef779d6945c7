package gsi

import (
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

const newAttributes = "make a new proxy with voms-proxy-init"

// attributeAlgorithms are the accepted signature algorithms, by OID. SHA-1 and MD5 are left out on purpose.
var attributeAlgorithms = map[string]x509.SignatureAlgorithm{
	"1.2.840.113549.1.1.11": x509.SHA256WithRSA,
	"1.2.840.113549.1.1.12": x509.SHA384WithRSA,
	"1.2.840.113549.1.1.13": x509.SHA512WithRSA,
	"1.2.840.10045.4.3.2":   x509.ECDSAWithSHA256,
	"1.2.840.10045.4.3.3":   x509.ECDSAWithSHA384,
	"1.2.840.10045.4.3.4":   x509.ECDSAWithSHA512,
}

// maxSignedAttributes matches the number of chains that a Trust remembers.
const maxSignedAttributes = pathCacheShards * pathCacheShardSize

// signedAttributes holds the digests of attribute certificates that the certificate inside them did sign.
// That depends on their bytes alone, so it is the one finding that no clock, CRL or .lsc file can change.
var signedAttributes = newLRU[[sha256.Size]byte, struct{}](maxSignedAttributes)

// maxBadSigners bounds the searches for a path that one proxy can cause, since a failed one is not remembered.
const maxBadSigners = 2

var errBadSigner = errors.New("their VOMS server is not acceptable")

// checkSigner returns the identity of the VOMS server, if it signed ac and may speak for the VO.
func (t *Trust) checkSigner(ac *attributeCert, vomsDir string, now time.Time) (*Identity, error) {
	listed, err := readLSC(t.keeper, vomsDir, ac.vo, ac.server)
	if err != nil {
		return nil, err
	}
	if len(ac.signers) == 0 {
		return nil, refuse(ErrUntrusted, "they lack their signer's certificate; %s", newAttributes)
	}
	chain := make([]*x509.Certificate, len(ac.signers))
	for i, der := range ac.signers {
		if chain[i], err = x509.ParseCertificate(der); err != nil {
			return nil, refuse(ErrUntrusted, "their signer's certificate is malformed; %s", newAttributes)
		}
	}
	if hasProxyInfo(chain[0]) {
		return nil, refuse(ErrUntrusted, "they were signed by %s, not by a host; %s", label(chain[0]), newAttributes)
	}
	signer, err := t.Verify(chain, now)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w: %w", errBadSigner, err)
	case !listed.lists(signer.Chain):
		return nil, refuse(ErrUntrusted, "their signer, %s from %s, is not listed in %s of %s; if it is the VO's, %s must update that file",
			label(chain[0]), nameLabel(chain[0].RawIssuer), listed.name, t.keeper.vomsDirectory, t.keeper.who)
	case !ac.issuer.Matches(signer.User):
		return nil, refuse(ErrUntrusted, "they name another issuer than their signer, %s; %s", label(chain[0]), newAttributes)
	}
	return signer, ac.checkSignature(chain[0])
}

func (ac *attributeCert) checkSignature(signer *x509.Certificate) error {
	digest := sha256.Sum256(ac.raw)
	if _, good := signedAttributes.Get(digest); good {
		return nil
	}
	algorithm, known := attributeAlgorithms[ac.algorithm.String()]
	if !known {
		return refuse(ErrWeakSignature, "they are signed with SHA-1 or another weak or unknown algorithm (%.*s); the VOMS server must use SHA-256 or stronger",
			maxLabelLength, ac.algorithm)
	}
	if signer.CheckSignature(algorithm, ac.signed, ac.signature) != nil {
		return refuse(ErrBadSignature, "they have a bad signature, so they are forged or damaged; %s", newAttributes)
	}
	signedAttributes.Add(digest, struct{}{})
	return nil
}

// checkHolder takes either name beside the serial number: RFC 5755 asks for the issuer, but VOMS writes the subject by default.
func (ac *attributeCert) checkHolder(id *Identity) error {
	if ac.holderSerial.Text(16) != id.Certificate.Serial || ac.holderName != id.User && !ac.holderName.Matches(id.Certificate.Issuer) {
		return refuse(ErrUntrusted, "they were issued to another certificate than the one in this chain; %s", newAttributes)
	}
	return nil
}

func (ac *attributeCert) checkPeriod(now time.Time) error {
	switch {
	case now.After(ac.notAfter):
		return refuse(ErrExpired, "they expired at %s; %s", timeLabel(ac.notAfter), newAttributes)
	case now.Add(clockSkew).Before(ac.notBefore):
		return refuse(ErrNotYetValid, "they are not valid until %s, and it is now %s; check the clocks of this machine and the VOMS server",
			timeLabel(ac.notBefore), timeLabel(now))
	}
	return nil
}

// checkScope checks that ac stays inside its VO, and that its restrictions are understood and met.
func (ac *attributeCert) checkScope(hosts []string) error {
	const remedy = "tell the VO's administrator"
	for _, fqan := range ac.fqans {
		if !strings.HasPrefix(fqan+"/", "/"+ac.vo+"/") {
			return refuse(ErrUntrusted, "the FQAN %.*q is outside the VO; %s", maxLabelLength, fqan, remedy)
		}
	}
	if ac.unknownCritical != nil {
		return refuse(ErrUntrusted, "they have the unknown critical extension %.*s; %s", maxLabelLength, ac.unknownCritical, remedy)
	}
	isTarget := func(host string) bool {
		return slices.ContainsFunc(ac.targets, func(target string) bool { return strings.EqualFold(target, host) })
	}
	if ac.targeted && !slices.ContainsFunc(hosts, isTarget) {
		return refuse(ErrUntrusted, "they are only for the hosts %.*q, not for this service; %s, without -target",
			maxLabelLength, strings.Join(ac.targets, ", "), newAttributes)
	}
	return nil
}
