// Package auth turns a certificate chain, a token or a sign-in into a caller, by the same rules for every way in.
package auth

import (
	"crypto/x509"
	"errors"
	"net/netip"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/peers/issuer"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// Authenticator checks chains. It caches no result, so call it on every request.
type Authenticator struct {
	Trust   *gsi.Trust
	VOMSDir string
	Host    string // the service's own name, for attributes that are targeted
	Meta    *access.MetaPolicy
	Issuers issuer.List
	DB      *store.DB // holds sign-ins, and the signed messages that have been seen
}

// Caller returns who holds a chain, leaf first. That she holds its key must be known already, from TLS or a signature.
func (a *Authenticator) Caller(chain []*x509.Certificate, from netip.Addr, now time.Time) (access.Caller, error) {
	id, err := a.Identity(chain, now)
	if err != nil {
		return access.Caller{}, err
	}
	caller := access.Caller{User: id.User, Certificate: id.Certificate, Expires: id.NotAfter, Limited: id.Limited, From: from}
	caller.FQANs, caller.AttributeProblem = a.FQANs(id, now)
	caller.Email, caller.EmailIssued = certifiedEmail(id)
	return caller, nil
}

// Identity verifies a chain, and refuses a lent one, a banned user's, and one that names a token user.
func (a *Authenticator) Identity(chain []*x509.Certificate, now time.Time) (*gsi.Identity, error) {
	if len(chain) == 0 {
		return nil, refusal.NoCredential.Errorf("no client certificate was presented; make a proxy with grid-proxy-init or voms-proxy-init")
	}
	id, err := a.Trust.Verify(chain, now)
	if err != nil {
		return nil, chainCode(err).Errorf("%v", err)
	}
	if access.IsTokenUser(id.User) {
		return nil, refusal.OutsideNamespace.Errorf("%s is a name reserved for token users, so no certificate counts for it", id.User)
	}
	if id.Loan != nil {
		return nil, refusal.CredentialBorrowed.Errorf(
			"this proxy is on loan from %s, and a loan can do nothing on gridshare; use your own credential", id.User)
	}
	if err := a.Meta.Admit(id.User); err != nil {
		return nil, err
	}
	return id, nil
}

// FQANs returns an identity's verified VOMS attributes. An error says why others do not count; the identity stands.
func (a *Authenticator) FQANs(id *gsi.Identity, now time.Time) ([]string, error) {
	attributes, err := a.Trust.VerifyAttributes(id, a.VOMSDir, now, a.Host)
	var fqans []string
	for _, vo := range attributes {
		for _, fqan := range vo.FQANs {
			fqans = append(fqans, string(fqan))
		}
	}
	return fqans, err
}

// RemoteAddr returns the address in an http.Request's RemoteAddr, or the zero address.
func RemoteAddr(hostPort string) netip.Addr {
	address, _ := netip.ParseAddrPort(hostPort) // zero on error
	return address.Addr().Unmap()
}

var chainCodes = []struct {
	cause error
	code  refusal.Code
}{
	{gsi.ErrCRLUnavailable, refusal.CRLUnavailable},
	{gsi.ErrRevoked, refusal.CredentialRevoked},
	{gsi.ErrBadSignature, refusal.CredentialForged},
	{gsi.ErrExpired, refusal.CredentialExpired},
	{gsi.ErrNotYetValid, refusal.CredentialNotYet},
	{gsi.ErrUntrusted, refusal.CredentialUntrusted},
	{gsi.ErrNamespace, refusal.OutsideNamespace},
	{gsi.ErrWeakKey, refusal.CredentialWeak},
	{gsi.ErrWeakSignature, refusal.CredentialWeak},
}

func chainCode(err error) refusal.Code {
	for _, known := range chainCodes {
		if errors.Is(err, known.cause) {
			return known.code
		}
	}
	return refusal.CredentialInvalid
}
