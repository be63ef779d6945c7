// Package proxystore guards the private keys of delegations. It makes them, seals them, checks the proxies that users
// sign over them, and opens them to sign loans. No other package sees a sealed key's content.
package proxystore

import (
	"context"
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/auth"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// openedKeys is how many delegations stay parsed in memory, at about 12 kB each.
const openedKeys = 2048

// Vault is safe for concurrent use.
type Vault struct {
	NewKey func() (*rsa.PrivateKey, error)

	master *MasterKey
	auth   *auth.Authenticator
	// opened is reached only through a row that the caller has just read, so it cannot keep a destroyed proxy in use.
	opened *lru.Cache[openedRow, *gsi.Credential]
	// refused holds the rows whose chains Open has refused, until Verifier finds them good again.
	refused *lru.Cache[openedRow, struct{}]
}

// New returns the vault of a database. It refuses a master key file that lacks the key which the database is sealed with.
func New(ctx context.Context, db *store.DB, master *MasterKey, authenticator *auth.Authenticator) (*Vault, error) {
	if err := db.Update(ctx, master.adopt); err != nil {
		return nil, err
	}
	db.SealWith(master.sealWithCurrentKey)
	opened, err := lru.New[openedRow, *gsi.Credential](openedKeys)
	refused, errRefused := lru.New[openedRow, struct{}](openedKeys)
	return &Vault{NewKey: gsi.NewKey, master: master, auth: authenticator, opened: opened, refused: refused}, errors.Join(err, errRefused)
}

// keyRow is what a sealed key is bound to.
type keyRow struct {
	owner       gsi.DN
	id          access.DelegationID
	fingerprint string
}

func (r keyRow) bytes() []byte {
	return fmt.Appendf(nil, "%s\x00%s\x00%s", r.owner, r.id, r.fingerprint)
}

// openedRow names one state of a stored proxy. A refresh of its attributes changes the chain, and not the key.
type openedRow struct {
	keyRow
	attributesEnd int64
}

func rowOf(owner gsi.DN, proxy *access.Proxy) openedRow {
	return openedRow{keyRow{owner, proxy.ID, proxy.Fingerprint}, proxy.AttributesEnd.Unix()}
}

// Open returns a stored proxy with its key and its latest attributes, having verified its chain as of now.
// A chain that fails gives a refusal.
func (v *Vault) Open(tx *store.Tx, owner gsi.DN, proxy *access.Proxy, now time.Time) (*gsi.Credential, error) {
	row := rowOf(owner, proxy)
	credential, ok := v.opened.Get(row)
	if !ok {
		stored, err := tx.Delegation(owner, proxy.ID)
		if err != nil {
			return nil, err
		}
		if credential, err = v.unseal(row.keyRow, stored); err != nil {
			return nil, fmt.Errorf("delegation %s of %s: %w", proxy.ID, owner, err)
		}
		v.opened.Add(row, credential)
	}
	if _, err := v.auth.Identity(credential.Chain, now); err != nil {
		v.refused.Add(row, struct{}{})
		return nil, err
	}
	return credential, nil
}

// Forget drops a destroyed proxy's key from memory.
func (v *Vault) Forget(owner gsi.DN, proxy *access.Proxy) {
	v.opened.Remove(rowOf(owner, proxy))
}

// ForgetAll drops every opened key from memory. Call it regularly, to drop those that another replica destroyed.
func (v *Vault) ForgetAll(context.Context) error {
	v.opened.Purge()
	return nil
}

func (v *Vault) unseal(row keyRow, stored store.Delegation) (*gsi.Credential, error) {
	der, err := v.master.open(stored.SealedKey, row.bytes())
	if err != nil {
		return nil, err
	}
	defer clear(der)
	key, err := x509.ParsePKCS1PrivateKey(der)
	if err != nil {
		return nil, err
	}
	chain, err := x509.ParseCertificates(stored.Chain)
	if err != nil {
		return nil, err
	}
	if len(chain) == 0 || !key.PublicKey.Equal(chain[0].PublicKey) {
		return nil, errors.New("the stored chain is not for the sealed key")
	}
	return &gsi.Credential{Chain: chain, Key: key}, nil
}

// fingerprint returns the SHA-256 of a key's SubjectPublicKeyInfo, in hexadecimal.
func fingerprint(key crypto.PublicKey) (string, error) {
	der, err := x509.MarshalPKIXPublicKey(key)
	if err != nil {
		return "", err
	}
	sum := sha256.Sum256(der)
	return hex.EncodeToString(sum[:]), nil
}
