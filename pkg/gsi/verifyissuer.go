package gsi

import (
	"cmp"
	"crypto/x509"
	"errors"
	"time"
)

// CheckIssuer says how a CA's users fare, without the cost of verifying each one's chain. It authenticates nobody.
// It returns nil if the directory has all that some key of that CA needs, and a [DirectoryError] if a fault there stops
// every key. After any other error only [Trust.Verify] can tell, since a chain may bring its own intermediate.
func (t *Trust) CheckIssuer(name DN, now time.Time) error {
	key, supplied := name.Key(), t.supplied.Values()
	concerned := []NameKey{key}
	for _, ca := range supplied {
		concerned = append(concerned, ca.parentKey)
	}
	d := t.directory(concerned...)
	if err := d.unlisted(); err != nil {
		return err
	}
	cas := d.cas[key]
	if ca, met := t.supplied.Peek(key); met && len(cas) == 0 {
		cas = []*issuer{ca}
	}
	if len(cas) == 0 {
		return refuse(ErrUntrusted, `"%s" is not a trusted CA in %s; %s can install it`, name, d.keeper.directory, d.keeper.who)
	}
	search := pathSearch{directory: d, supplied: supplied}
	for _, ca := range cas {
		search.extend(nil, ca)
	}
	var fault error
	for _, path := range search.found {
		err := t.checkForAnyUser(d, path, now)
		if err == nil {
			return nil
		}
		fault = cmp.Or(fault, err)
	}
	return cmp.Or(fault, search.fault)
}

// checkForAnyUser makes those checks of a path that depend on neither the name nor the serial number of its user.
func (t *Trust) checkForAnyUser(d *caDirectory, path caPath, now time.Time) error {
	ca, anyUser := path[0], new(x509.Certificate)
	policies, err := d.policiesOf(path)
	if err != nil {
		return err
	}
	if fault, ours := errors.AsType[*DirectoryError](d.checkNamespace(anyUser, ca.name, path, policies)); ours {
		return fault
	}
	lists, err := d.revocationLists(ca)
	return cmp.Or(err, t.checkCRLPolicy(d, lists, anyUser, ca, now),
		t.checkIssued(d, ca.cert, ca.name, path[1:], now), d.checkPeriods(nil, path, now))
}
