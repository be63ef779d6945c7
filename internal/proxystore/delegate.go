package proxystore

import (
	"crypto"
	"crypto/rsa"
	"crypto/x509"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// pendingLifetime is how long a key waits for its proxy: enough to find and type a passphrase.
const pendingLifetime = 15 * time.Minute

// maxStoredChain leaves room, in the longest chain that is accepted, for a loan and the proxy that GridFTP makes from it.
const maxStoredChain = 14

// NewRequest makes the key of a delegation. It returns it sealed, with a PEM certificate request for the owner to sign.
func (v *Vault) NewRequest(owner gsi.DN, id access.DelegationID, now time.Time) (store.PendingKey, []byte, error) {
	key, pending, err := v.newKey(owner, id)
	if err != nil {
		return pending, nil, err
	}
	pending.Expires = now.Add(pendingLifetime)
	request, err := gsi.NewRequest(key)
	return pending, request, err
}

// Obtain makes a delegation in one go: certify has a new key certified, and must not keep it.
// Its VOMS attributes may have expired.
func (v *Vault) Obtain(owner gsi.DN, id access.DelegationID, now time.Time,
	certify func(crypto.Signer) ([]*x509.Certificate, error),
) (store.Delegation, error) {
	key, pending, err := v.newKey(owner, id)
	if err != nil {
		return store.Delegation{}, err
	}
	chain, err := certify(key)
	if err != nil {
		return store.Delegation{}, err
	}
	d, err := v.examine(owner, id, chain, now)
	if err == nil {
		pending, err = Match(d, []store.PendingKey{pending})
	}
	d.SealedKey = pending.SealedKey
	return d, err
}

func (v *Vault) newKey(owner gsi.DN, id access.DelegationID) (*rsa.PrivateKey, store.PendingKey, error) {
	pending := store.PendingKey{Owner: owner, ID: id}
	key, err := v.NewKey()
	if err != nil {
		return nil, pending, err
	}
	if pending.Fingerprint, err = fingerprint(key.Public()); err != nil {
		return nil, pending, err
	}
	der := x509.MarshalPKCS1PrivateKey(key)
	defer clear(der)
	pending.SealedKey = v.master.seal(der, keyRow{owner, id, pending.Fingerprint}.bytes())
	return key, pending, nil
}

// Examine checks that a chain is the owner's own, is no loan and can be lent from, and returns it as a delegation that
// lacks only its key.
func (v *Vault) Examine(owner gsi.DN, id access.DelegationID, chain []*x509.Certificate, now time.Time) (store.Delegation, error) {
	d, err := v.examine(owner, id, chain, now)
	if ends := d.AttributesEnd; !ends.IsZero() && !ends.After(now) {
		return store.Delegation{}, refusal.UnusableDelegation.Errorf(
			"the proxy's VOMS attributes expired at %s; make a new proxy with voms-proxy-init", access.Stamp(ends))
	}
	return d, err
}

func (v *Vault) examine(owner gsi.DN, id access.DelegationID, chain []*x509.Certificate, now time.Time) (store.Delegation, error) {
	identity, err := v.auth.Identity(chain, now)
	if why, refused := refusal.From(err); refused {
		return store.Delegation{}, why.Code.Errorf("the delegated proxy is refused: %s", why.Message)
	} else if err != nil {
		return store.Delegation{}, err
	}
	if identity.User != owner {
		return store.Delegation{}, refusal.NotPermitted.Errorf("the proxy belongs to another user; only your own can be stored in your name")
	}
	if identity.PathLength == 0 {
		return store.Delegation{}, refusal.UnusableDelegation.Errorf(
			"a path length limit in the chain allows no further proxy, so nothing could be lent from it; make your proxy without one")
	}
	if len(identity.Chain) > maxStoredChain {
		return store.Delegation{}, refusal.UnusableDelegation.Errorf(
			"a chain of %d certificates leaves no room for a loan, and the limit is %d; make a new proxy from your own certificate",
			len(identity.Chain), maxStoredChain)
	}
	d := store.Delegation{Owner: owner, Proxy: access.Proxy{
		ID: id, Stored: now, NotAfter: identity.NotAfter, Limited: identity.Limited, Certificate: identity.Certificate,
	}}
	if d.Fingerprint, err = fingerprint(identity.Chain[0].PublicKey); err != nil {
		return store.Delegation{}, err
	}
	// VOMS attributes that fail verification grant nothing here. Loans still carry them, so their expiry still applies.
	d.FQANs, _ = v.auth.FQANs(identity, now)
	d.UnverifiedFQANs = access.Missing(gsi.UnverifiedFQANs(identity.Chain), d.FQANs)
	d.AttributesEnd, _ = gsi.AttributesEnd(identity.Chain)
	d.Chain = encodeChain(identity.Chain)
	return d, nil
}

// Match returns the waiting key that a delegation's proxy certifies.
func Match(d store.Delegation, waiting []store.PendingKey) (store.PendingKey, error) {
	forID := slices.DeleteFunc(slices.Clone(waiting), func(key store.PendingKey) bool { return key.ID != d.ID })
	if len(forID) == 0 {
		return store.PendingKey{}, refusal.UnknownDelegation.Errorf(
			"no certificate request of yours is waiting under %q: each is good once, for %d minutes; ask for a new one",
			d.ID, pendingLifetime/time.Minute)
	}
	for _, key := range forID {
		if key.Fingerprint == d.Fingerprint {
			return key, nil
		}
	}
	return store.PendingKey{}, refusal.WrongKey.Errorf(
		"the first certificate is not for the key of a request waiting under %q; sign that request, and send its proxy first", d.ID)
}
