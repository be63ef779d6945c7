package store

import (
	"strings"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const keyColumn = "sealed_key"

// SealHeaderBytes is how much of a sealed key must come before anything secret: one page of SQLite's. SQLite moves the
// first part of a row from page to page, and now and then leaves a copy behind that secure_delete knows nothing of.
// The rest lies in overflow pages, which never move and are overwritten when they are freed.
const SealHeaderBytes = 4096

// keyTables are the tables that have a keyColumn.
var keyTables = []string{"pending_keys", "delegations"}

// A Sealer is given each BYTEA value of a statement that writes a key. It returns a sealed key under the master key that
// the database names in this transaction, and any other value as it is.
type Sealer func(tx *Tx, value []byte) ([]byte, error)

// SealWith has every key pass through a Sealer as it is written. Keys are made and sealed before their transaction
// begins, so this is what keeps one from being stored under a master key that has been retired since.
// Call it before the database is shared.
func (db *DB) SealWith(sealer Sealer) { db.sealer = sealer }

func (tx *Tx) sealCurrently(statement string, values []any) (err error) {
	if tx.sealer == nil || !strings.Contains(statement, keyColumn) {
		return nil
	}
	for i, column := range values {
		if blob, ok := column.([]byte); ok {
			if values[i], err = tx.sealer(tx, blob); err != nil {
				return err
			}
		}
	}
	return nil
}

// SealedKey is a stored key, of a delegation or still waiting for one.
type SealedKey struct {
	Owner       gsi.DN
	ID          access.DelegationID
	Fingerprint string
	Sealed      []byte
}

// KeyOwners returns the users who have a stored key.
func (tx *Tx) KeyOwners() ([]gsi.DN, error) {
	return selectAll(tx, value[gsi.DN], `SELECT DISTINCT owner FROM `+strings.Join(keyTables, ` UNION SELECT DISTINCT owner FROM `))
}

// SealedKeys returns all the stored keys of one or more users.
func (tx *Tx) SealedKeys(owners []gsi.DN) (all []SealedKey, err error) {
	var f filter
	f.and(`owner IN (` + bindAll(&f, owners) + `)`)
	for _, table := range keyTables {
		keys, err := selectAll(tx, func(k *SealedKey) []any { return []any{&k.Owner, &k.ID, &k.Fingerprint, &k.Sealed} },
			`SELECT owner, id, fingerprint, sealed_key FROM `+table+` WHERE `+f.where(), f.args...)
		if err != nil {
			return nil, err
		}
		all = append(all, keys...)
	}
	return all, nil
}

// ReplaceSealedKey stores the same key, sealed again.
func (tx *Tx) ReplaceSealedKey(k SealedKey) error {
	for _, table := range keyTables {
		touched, err := tx.exec(`UPDATE `+table+` SET sealed_key = $4 WHERE owner = $1 AND id = $2 AND fingerprint = $3`,
			k.Owner, k.ID, k.Fingerprint, k.Sealed)
		if err != nil || touched > 0 {
			return err
		}
	}
	return ErrNotFound
}

// DeleteSealedKey destroys a stored key that no group holds.
func (tx *Tx) DeleteSealedKey(k SealedKey) error {
	for _, table := range keyTables {
		if err := tx.do(`DELETE FROM `+table+` WHERE owner = $1 AND id = $2 AND fingerprint = $3`, k.Owner, k.ID, k.Fingerprint); err != nil {
			return err
		}
	}
	return nil
}
