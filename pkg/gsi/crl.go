package gsi

import (
	"crypto/x509"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"
)

// A CRLPolicy says what a missing or expired CRL means. Under every policy a certificate on a CRL is refused,
// and so is every certificate of a CA whose CRL is unreadable or badly signed. The zero value is [CRLIfPresent].
type CRLPolicy string

// The CRL policies.
const (
	CRLRequire      CRLPolicy = "require"       // every CA needs a current CRL
	CRLIfPresent    CRLPolicy = "if-present"    // a CRL may be missing, but not expired
	CRLAllowExpired CRLPolicy = "allow-expired" // a CRL may be missing or expired
)

// MarshalText returns the policy's name.
func (p CRLPolicy) MarshalText() ([]byte, error) {
	if p == "" {
		p = CRLIfPresent
	}
	return []byte(p), nil
}

// UnmarshalText reads a policy's name. Empty text means [CRLIfPresent].
func (p *CRLPolicy) UnmarshalText(text []byte) error {
	switch policy := CRLPolicy(text); policy {
	case "":
		*p = CRLIfPresent
	case CRLRequire, CRLIfPresent, CRLAllowExpired:
		*p = policy
	default:
		return fmt.Errorf("unknown CRL policy %q: want %q, %q or %q", text, CRLRequire, CRLIfPresent, CRLAllowExpired)
	}
	return nil
}

func (t *Trust) checkRevocation(d *caDirectory, cert *x509.Certificate, ca *issuer, now time.Time) error {
	lists, err := d.revocationLists(ca)
	if lists.revokes(cert.SerialNumber) {
		return refuse(ErrRevoked, "%s (serial %x) was revoked by %s; %s", label(cert), cert.SerialNumber, label(ca.cert), howToReplace(cert))
	}
	if err != nil {
		return err
	}
	return t.checkCRLPolicy(d, lists, cert, ca, now)
}

// checkCRLPolicy checks that the lists that cover cert are as present and as fresh as the policy demands.
func (t *Trust) checkCRLPolicy(d *caDirectory, lists crlSet, cert *x509.Certificate, ca *issuer, now time.Time) error {
	lists = slices.DeleteFunc(lists, func(list *crl) bool { return !list.scope.covers(cert) })
	// During a key rollover each key has a CRL of its own, and the other key's may have lapsed.
	if own := lists.signedBy(ca); len(own) > 0 {
		lists = own
	} else if t.crlPolicy == CRLRequire {
		return d.missingCRL(ca)
	}
	if next := lists.nextUpdate(); t.crlPolicy != CRLAllowExpired && !next.IsZero() && now.After(next) {
		return d.keeper.fault(ErrCRLUnavailable, d.keeper.fetchCRLsOr(CRLAllowExpired),
			"the CRL of %s expired at %s", label(ca.cert), timeLabel(next))
	}
	return nil
}

func (d *caDirectory) missingCRL(ca *issuer) error {
	return d.keeper.fault(ErrCRLUnavailable, d.keeper.fetchCRLsOr(CRLIfPresent), "%s has no CRL, and one is required", label(ca.cert))
}

// crlSet is the CRLs issued under one CA name.
type crlSet []*crl

// revocationLists returns the good CRLs under a CA's name, from any of its keys, and an error if any other is there.
// If none of its certificates is known, signatures go unchecked, which can only add revocations.
func (d *caDirectory) revocationLists(ca *issuer) (crlSet, error) {
	keys := d.cas[ca.key]
	if !ca.installed && ca.cert != nil {
		keys = append(slices.Clip(keys), ca)
	}
	var lists crlSet
	var fault error
	for _, file := range filesOf(d.crls, d.hashesOf(ca)) {
		reading := file.current()
		if reading.err != nil {
			fault = reading.err
		}
		for _, list := range reading.value {
			var err error
			switch {
			case list.issuerKey != ca.key && slices.Contains(list.hashes, file.name()[:8]):
				continue // another CA's, whose name has the same hash
			case list.issuerKey != ca.key:
				err = fmt.Errorf("it was issued by another CA, %s", list.issuer)
			case len(keys) > 0 && !slices.ContainsFunc(keys, list.isSignedBy):
				err = errors.New("it is not signed by any key with which that CA may sign CRLs")
			default:
				lists = append(lists, list)
				continue
			}
			fault = faultInFile(file.name(), err)
			list.reported.Do(func() { file.problem(faultInFile(file.path, err)) })
		}
	}
	if fault != nil {
		return lists, d.keeper.fault(ErrCRLUnavailable, "run fetch-crl", `the CRL of CA "%s" cannot be used: %v`, ca.name, fault)
	}
	return lists, nil
}

func (s crlSet) revokes(serial *big.Int) bool {
	return slices.ContainsFunc(s, func(list *crl) bool { return list.revokes(serial) })
}

func (s crlSet) signedBy(ca *issuer) crlSet {
	return slices.DeleteFunc(slices.Clone(s), func(list *crl) bool { return !list.isSignedBy(ca) })
}

// nextUpdate returns when the last of the lists expires; zero means never.
func (s crlSet) nextUpdate() time.Time {
	var last time.Time
	for _, list := range s {
		if list.header.NextUpdate.IsZero() {
			return time.Time{}
		}
		if list.header.NextUpdate.After(last) {
			last = list.header.NextUpdate
		}
	}
	return last
}
