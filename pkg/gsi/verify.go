package gsi

import (
	"cmp"
	"crypto/x509"
	"slices"
	"time"
)

// Verify validates a chain, leaf first, as RFC 5280 and RFC 3820 lay down, and returns whom it identifies.
// The proxies must be in order; CA certificates may follow the end entity in any order.
//
// It accepts a lent chain: a caller that must not act on loans checks [Identity.Loan]. It does not check
// that the peer holds the leaf's key. It is cheap enough to call on every request.
func (t *Trust) Verify(chain []*x509.Certificate, now time.Time) (*Identity, error) {
	parts, err := splitChain(chain)
	if err != nil {
		return nil, err
	}
	id, err := parts.identity()
	if err != nil {
		return nil, err
	}
	d := t.directory(issuerNames(id, parts.others)...)
	paths, err := t.signedPaths(d, parts)
	if err != nil {
		return nil, err
	}
	// A renewed CA may be installed beside its old certificate, so one good path is enough.
	var fault error
	for _, path := range paths {
		full := slices.Concat(parts.holder, path.certificates())
		if err := cmp.Or(t.checkIssued(d, parts.endEntity(), id.User, path, now), d.checkPeriods(parts.holder, path, now)); err != nil {
			fault = cmp.Or(fault, err)
			continue
		}
		t.rememberSupplied(path)
		id.Certificate.Issuer = path.issuerName()
		id.Chain, id.NotAfter = slices.Clip(full[:len(full)-1]), firstToExpire(full).NotAfter
		return id, nil
	}
	return nil, fault
}

// signedPaths does the checks that depend only on the chain and the installed CA certificates, and remembers a success.
func (t *Trust) signedPaths(d *caDirectory, parts chainParts) ([]caPath, error) {
	key := newPathKey(d, parts)
	if paths, ok := t.paths.shard(key).Get(key); ok {
		return paths, nil
	}
	if err := parts.checkHolder(); err != nil {
		return nil, err
	}
	paths, err := d.findPaths(parts)
	if err != nil {
		return nil, err
	}
	t.paths.shard(key).Add(key, paths)
	return paths, nil
}

func (t *Trust) rememberSupplied(path caPath) {
	for _, ca := range path {
		if ca.installed {
			continue
		}
		if known, ok := t.supplied.Peek(ca.key); !ok || !known.cert.Equal(ca.cert) {
			t.supplied.Add(ca.key, ca)
		}
	}
}

// checkIssued checks that cert, and each CA on the path above it, is within its issuer's namespace and not revoked.
func (t *Trust) checkIssued(d *caDirectory, cert *x509.Certificate, subject DN, path caPath, now time.Time) error {
	policies, err := d.policiesOf(path)
	if err != nil {
		return err
	}
	for i, ca := range path {
		// A CA needs no leave to certify its own next key.
		if !cert.IsCA || !subject.Matches(ca.name) {
			if err := d.checkNamespace(cert, subject, path[i:], policies[i:]); err != nil {
				return err
			}
		}
		if err := t.checkRevocation(d, cert, ca, now); err != nil {
			return err
		}
		cert, subject = ca.cert, ca.name
	}
	return nil
}

// checkPeriods starts at the root, since a new proxy is no use while anything above it has expired.
func (d *caDirectory) checkPeriods(holder []*x509.Certificate, path caPath, now time.Time) error {
	for _, ca := range slices.Backward(path) {
		switch err := checkPeriod(ca.cert, now); {
		case err == nil:
		case !ca.installed:
			return err
		case now.After(ca.cert.NotAfter):
			return d.keeper.fault(ErrExpired, "update the CA directory, unless that CA has closed",
				"%s expired at %s", label(ca.cert), timeLabel(ca.cert.NotAfter))
		default:
			return d.keeper.fault(ErrNotYetValid, "check the clock, or install that CA's present certificate",
				"%s is not valid until %s", label(ca.cert), timeLabel(ca.cert.NotBefore))
		}
	}
	for _, cert := range slices.Backward(holder) {
		if err := checkPeriod(cert, now); err != nil {
			return err
		}
	}
	return nil
}

// issuerNames returns the names of the CAs that a chain mentions.
func issuerNames(id *Identity, others []*x509.Certificate) []NameKey {
	names := []NameKey{id.Certificate.Issuer.Key()}
	for _, cert := range others {
		if name, err := DNFromDER(cert.RawIssuer); err == nil {
			names = append(names, name.Key())
		}
	}
	return names
}
