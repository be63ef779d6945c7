package store

import (
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// PendingKey is a key whose certificate request is out for signing.
type PendingKey struct {
	Owner       gsi.DN
	ID          access.DelegationID
	Fingerprint string
	Expires     time.Time
	SealedKey   []byte
}

const pendingColumns = `owner, id, fingerprint, expires, sealed_key`

func pendingFields(k *PendingKey) []any {
	return []any{&k.Owner, &k.ID, &k.Fingerprint, &k.Expires, &k.SealedKey}
}

// AddPendingKey stores a key until its proxy comes back.
func (tx *Tx) AddPendingKey(k PendingKey) error {
	return tx.insert("pending_keys", pendingColumns, pendingFields(&k))
}

// PendingKeys returns the owner's keys that are still waiting.
func (tx *Tx) PendingKeys(owner gsi.DN, now time.Time) ([]PendingKey, error) {
	return selectAll(tx, pendingFields, `SELECT `+pendingColumns+` FROM pending_keys WHERE owner = $1 AND expires > $2`, owner, now)
}

// DeletePendingKey destroys one waiting key.
func (tx *Tx) DeletePendingKey(k PendingKey) error {
	return tx.do(`DELETE FROM pending_keys WHERE owner = $1 AND fingerprint = $2`, k.Owner, k.Fingerprint)
}

// DeletePendingKeysOf destroys all of an owner's waiting keys, and counts them.
func (tx *Tx) DeletePendingKeysOf(owner gsi.DN) (int, error) {
	deleted, err := tx.exec(`DELETE FROM pending_keys WHERE owner = $1`, owner)
	return int(deleted), err
}

// DeleteExpiredPendingKeys destroys the keys whose proxy never came.
func (tx *Tx) DeleteExpiredPendingKeys(now time.Time) error {
	return tx.do(`DELETE FROM pending_keys WHERE expires <= $1`, now)
}

// Delegation is a stored proxy.
type Delegation struct {
	Owner gsi.DN
	access.Proxy
	Group     access.GroupID // empty until a group holds it
	SealedKey []byte
	Chain     []byte // DER certificates back to back, leaf first
}

const proxyColumns = `owner, id, fingerprint, stored, not_after, attributes_end, limited, cert_issuer, cert_serial, fqans, unverified_fqans`

func proxyFields(d *Delegation) []any {
	return []any{&d.Owner, &d.ID, &d.Fingerprint, &d.Stored, &d.NotAfter, &d.AttributesEnd, &d.Limited,
		&d.Certificate.Issuer, &d.Certificate.Serial, asJSON{&d.FQANs}, asJSON{&d.UnverifiedFQANs}}
}

// Delegation returns one of the owner's delegations, or ErrNotFound.
func (tx *Tx) Delegation(owner gsi.DN, id access.DelegationID) (Delegation, error) {
	return selectOne(tx, func(d *Delegation) []any { return append(proxyFields(d), &d.Group, &d.SealedKey, &d.Chain) },
		`SELECT `+proxyColumns+`, coalesce(group_id, ''), sealed_key, chain FROM delegations WHERE owner = $1 AND id = $2`, owner, id)
}

// DelegationsOf returns the owner's delegations, oldest first, without keys and chains.
func (tx *Tx) DelegationsOf(owner gsi.DN) ([]Delegation, error) {
	return selectAll(tx, func(d *Delegation) []any { return append(proxyFields(d), &d.Group) },
		`SELECT `+proxyColumns+`, coalesce(group_id, '') FROM delegations WHERE owner = $1 ORDER BY stored, id`, owner)
}

// DueRefreshes returns, without keys and chains, the unexpired delegations whose VOMS attributes are due for a refresh.
func (tx *Tx) DueRefreshes(now time.Time) ([]Delegation, error) {
	return selectAll(tx, func(d *Delegation) []any { return append(proxyFields(d), &d.Group) },
		`SELECT `+proxyColumns+`, group_id FROM delegations WHERE attributes_end > 0 AND not_after > $1 AND EXISTS (
			SELECT 1 FROM members WHERE group_id = delegations.group_id AND dn = delegations.owner AND refresh_at <= $1)`, now)
}

// PutDelegation stores a delegation, or replaces its key and chain. Which group holds it is for SaveGroup to say, and
// that group must be saved in the same transaction.
func (tx *Tx) PutDelegation(d Delegation) error {
	row := append(proxyFields(&d), d.SealedKey, d.Chain)
	return tx.do(`INSERT INTO delegations (`+proxyColumns+`, sealed_key, chain) VALUES (`+placeholders(1, len(row))+`)
		ON CONFLICT (owner, id) DO UPDATE SET fingerprint = excluded.fingerprint, stored = excluded.stored,
			not_after = excluded.not_after, attributes_end = excluded.attributes_end, limited = excluded.limited,
			cert_issuer = excluded.cert_issuer, cert_serial = excluded.cert_serial, fqans = excluded.fqans,
			unverified_fqans = excluded.unverified_fqans, sealed_key = excluded.sealed_key, chain = excluded.chain`, row...)
}

// DeleteDelegation destroys a delegation. One that a group holds is destroyed through SaveGroup instead.
func (tx *Tx) DeleteDelegation(owner gsi.DN, id access.DelegationID) error {
	return tx.do(`DELETE FROM delegations WHERE owner = $1 AND id = $2`, owner, id)
}

// LooseDelegations returns, without keys and chains, the delegations that no group holds: one owner's, or all for the zero DN.
func (tx *Tx) LooseDelegations(owner gsi.DN) ([]Delegation, error) {
	var f filter
	f.and(`group_id IS NULL`)
	if !owner.IsZero() {
		f.and(`owner = ` + f.bind(owner))
	}
	return selectAll(tx, proxyFields, `SELECT `+proxyColumns+` FROM delegations WHERE `+f.where(), f.args...)
}

// DelegatingCertificates returns the end-entity certificates that stored proxies descend from.
func (tx *Tx) DelegatingCertificates() ([]gsi.CertificateID, error) {
	return selectAll(tx, func(id *gsi.CertificateID) []any { return []any{&id.Issuer, &id.Serial} },
		`SELECT DISTINCT cert_issuer, cert_serial FROM delegations`)
}

// GroupIDsHolding returns the groups that hold a proxy descended from the certificate.
func (tx *Tx) GroupIDsHolding(certificate gsi.CertificateID) ([]access.GroupID, error) {
	return selectAll(tx, value[access.GroupID],
		`SELECT group_id FROM delegations WHERE cert_issuer = $1 AND cert_serial = $2 AND group_id IS NOT NULL`,
		certificate.Issuer, certificate.Serial)
}
