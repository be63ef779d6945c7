package gsi

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// maxAttributeCerts bounds the signature checks that one chain can cause. A proxy carries one for each VO, rarely over three.
const maxAttributeCerts = 8

// An FQAN names a group in a VO, or a role within a group: /optics/lasers or /optics/lasers/Role=admin.
// It is in the short form, without the /Role=NULL and /Capability=NULL that VOMS servers add.
type FQAN string

// Attributes are what the VOMS server of one VO has been verified to say about a user.
type Attributes struct {
	VO       string
	FQANs    []FQAN    // in the server's order: the first is the primary one
	NotAfter time.Time // when they expire, or their signer's chain does if that is sooner
}

// VerifyAttributes verifies the VOMS attribute certificates of an identity that [Trust.Verify] returned.
// Only those nearest the leaf count. For a chain with none it returns nil, nil at almost no cost.
//
// The signer of each must verify as any host does, and be listed in vomsDir/VO/HOST.lsc, which is read on every call.
// One that is restricted to target hosts counts only if hosts, the names of the calling service, include a target.
//
// Each stands alone, since a proxy may also carry those of a VO unknown here. The result holds the ones that
// passed every check, even if there is an error, and the error says why each of the others did not.
func (t *Trust) VerifyAttributes(id *Identity, vomsDir string, now time.Time, hosts ...string) ([]Attributes, error) {
	certs, err := attributeCerts(id.Chain)
	if err != nil {
		return nil, refuse(ErrUntrusted, "%v; %s", err, newAttributes)
	}
	if len(certs) > maxAttributeCerts {
		return nil, refuse(ErrChainTooLong, "the proxy has %d VOMS attribute certificates, and the limit is %d; ask voms-proxy-init for fewer VOs",
			len(certs), maxAttributeCerts)
	}
	var verified []Attributes
	var faults []error
	badSigners := 0
	for _, ac := range certs {
		if badSigners == maxBadSigners {
			faults = append(faults, fmt.Errorf("the VOMS attributes after those of %d unacceptable servers are not looked at", maxBadSigners))
			break
		}
		signer, err := t.checkSigner(ac, vomsDir, now)
		if errors.Is(err, errBadSigner) {
			badSigners++
		}
		if err == nil {
			err = cmp.Or(ac.checkHolder(id), ac.checkPeriod(now), ac.checkScope(hosts))
		}
		if err != nil {
			faults = append(faults, fmt.Errorf("VOMS attributes of VO %.*q: %w", maxLabelLength, ac.vo, err))
			continue
		}
		attributes := Attributes{VO: ac.vo, NotAfter: slices.MinFunc([]time.Time{ac.notAfter, signer.NotAfter}, time.Time.Compare)}
		for _, fqan := range ac.fqans {
			attributes.FQANs = append(attributes.FQANs, FQAN(shortFQAN(fqan)))
		}
		verified = append(verified, attributes)
	}
	return verified, errors.Join(faults...)
}

func shortFQAN(fqan string) string {
	return strings.TrimSuffix(strings.TrimSuffix(fqan, "/Capability=NULL"), "/Role=NULL")
}

// UnverifiedFQANs returns the FQANs of [UnverifiedClaims] in short form, or nil if there are none that can be read.
func UnverifiedFQANs(chain []*x509.Certificate) (fqans []string) {
	certs, _ := attributeCerts(chain)
	for _, ac := range certs {
		for _, fqan := range ac.fqans {
			fqans = append(fqans, shortFQAN(fqan))
		}
	}
	return fqans
}

// AttributesEnd returns the earliest end among the VOMS attributes nearest the leaf, whether or not they verify.
// It returns false if the chain has none that can be read.
func AttributesEnd(chain []*x509.Certificate) (time.Time, bool) {
	certs, err := attributeCerts(chain)
	if err != nil || len(certs) == 0 {
		return time.Time{}, false
	}
	return slices.MinFunc(certs, func(a, b *attributeCert) int { return a.notAfter.Compare(b.notAfter) }).notAfter, true
}

// An UnverifiedClaim is what a VOMS attribute certificate says. Anyone can make one that says anything,
// so it is for display only. All of its text is printable ASCII.
type UnverifiedClaim struct {
	VO       string
	FQANs    []string // as written
	Targeted bool     // restricted to some hosts
}

// UnverifiedClaims lists the VOMS attribute certificates nearest the leaf. To decide anything, use [Trust.VerifyAttributes].
func UnverifiedClaims(chain []*x509.Certificate) ([]UnverifiedClaim, error) {
	certs, err := attributeCerts(chain)
	var claims []UnverifiedClaim
	for _, ac := range certs {
		claims = append(claims, UnverifiedClaim{VO: ac.vo, FQANs: ac.fqans, Targeted: ac.targeted})
	}
	return claims, err
}
