package proxystore

import (
	"crypto/x509"
	"errors"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// Verifier returns a function that says why Open would refuse a stored proxy. It is good for as long as tx is.
//
// A listing may show thousands of proxies, so it asks about each CA once. It reads and verifies a proxy's own chain only
// if that settles nothing, or if Open has refused that very proxy.
func (v *Vault) Verifier(tx *store.Tx, now time.Time) func(gsi.DN, *access.Proxy) error {
	byIssuer, byRow := map[gsi.DN]error{}, map[openedRow]error{}
	return func(owner gsi.DN, proxy *access.Proxy) error {
		issuer, row := proxy.Certificate.Issuer, rowOf(owner, proxy)
		fault, known := byIssuer[issuer]
		if !known {
			fault = v.auth.Trust.CheckIssuer(issuer, now)
			byIssuer[issuer] = fault
		}
		if _, stopsAll := errors.AsType[*gsi.DirectoryError](fault); stopsAll || fault == nil && !v.refused.Contains(row) {
			return fault
		}
		if _, known := byRow[row]; !known {
			byRow[row] = v.verify(tx, row, now)
		}
		return byRow[row]
	}
}

var errUnreadable = errors.New("the server cannot read it just now")

func (v *Vault) verify(tx *store.Tx, row openedRow, now time.Time) error {
	stored, err := tx.Delegation(row.owner, row.id)
	if err != nil {
		return errUnreadable
	}
	chain, err := x509.ParseCertificates(stored.Chain)
	if err != nil {
		return errUnreadable
	}
	if _, err := v.auth.Identity(chain, now); err != nil {
		return err
	}
	v.refused.Remove(row)
	return nil
}
