package proxystore

import (
	"crypto/x509"
	"errors"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// maxRememberedChain keeps unusually large chains, in bytes, out of memory.
const maxRememberedChain = 32 << 10

// A holder is a user with one of her certificates.
type holder struct {
	user        gsi.DN
	certificate gsi.CertificateID
}

// Verifier returns a function that says whether Open would accept the certificate behind a stored proxy. It opens no
// key, and checks each certificate once. It is good for as long as tx is.
func (v *Vault) Verifier(tx *store.Tx, now time.Time) func(gsi.DN, *access.Proxy) error {
	verdicts := map[holder]error{}
	return func(owner gsi.DN, proxy *access.Proxy) error {
		who := holder{owner, proxy.Certificate}
		if _, known := verdicts[who]; !known {
			verdicts[who] = v.verify(tx, who, proxy.ID, now)
		}
		return verdicts[who]
	}
}

func (v *Vault) verify(tx *store.Tx, who holder, id access.DelegationID, now time.Time) error {
	// The remembered chain may be of an older proxy of hers, so only its success counts.
	if chain, remembered := v.chains.Get(who); remembered {
		if _, err := v.auth.Identity(chain, now); err == nil {
			return nil
		}
	}
	unreadable := errors.New("the server cannot read it just now")
	stored, err := tx.Delegation(who.user, id)
	if err != nil {
		return unreadable
	}
	chain, err := x509.ParseCertificates(stored.Chain)
	if err != nil {
		return unreadable
	}
	if len(stored.Chain) <= maxRememberedChain {
		v.chains.Add(who, chain)
	}
	_, err = v.auth.Identity(chain, now)
	return err
}
