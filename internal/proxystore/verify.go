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
// A listing may show thousands of proxies, so it judges each CA once. It reads a chain only to learn of a CA that is not
// installed, and for a proxy that Open has refused.
func (v *Vault) Verifier(tx *store.Tx, now time.Time) func(gsi.DN, *access.Proxy) error {
	byIssuer, byRow := map[gsi.DN]error{}, map[openedRow]error{}
	verify := func(row openedRow) error {
		if _, known := byRow[row]; !known {
			byRow[row] = v.verify(tx, row, now)
		}
		return byRow[row]
	}
	return func(owner gsi.DN, proxy *access.Proxy) error {
		issuer, row := proxy.Certificate.Issuer, rowOf(owner, proxy)
		fault, known := byIssuer[issuer]
		if !known {
			if fault = v.auth.Trust.CheckIssuer(issuer, now); fault != nil && !inDirectory(fault) {
				switch own := verify(row); {
				case own == nil || inDirectory(own):
					fault = own
				case !errors.Is(own, gsi.ErrUntrusted):
					return own // it says nothing of the CA's other users
				}
			}
			byIssuer[issuer] = fault
		}
		if fault == nil && v.refused.Contains(row) {
			return verify(row)
		}
		return fault
	}
}

func inDirectory(err error) bool {
	_, is := errors.AsType[*gsi.DirectoryError](err)
	return is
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
	if _, err := v.auth.Trust.Verify(chain, now); err != nil {
		return err
	}
	v.refused.Remove(row)
	return nil
}
