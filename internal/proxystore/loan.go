package proxystore

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"math/big"
	"net/url"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// loanPathLength allows one further proxy, which globus-url-copy delegates when it logs in.
const loanPathLength = 1

// LoanRequest is a borrower's checked certificate request, with the serial that its proxy will have.
type LoanRequest struct {
	key         *rsa.PublicKey
	serial      *big.Int
	fingerprint string
}

// ParseLoanRequest checks a PEM certificate request.
func ParseLoanRequest(pemText []byte) (*LoanRequest, error) {
	key, err := gsi.ParseRequest(pemText)
	switch {
	case errors.Is(err, gsi.ErrWeakKey):
		return nil, refusal.WeakRequestKey.Errorf("%v", err)
	case err != nil:
		return nil, refusal.BadCertificateRequest.Errorf("%v", err)
	}
	request := &LoanRequest{key: key}
	if request.fingerprint, err = fingerprint(key); err != nil {
		return nil, err
	}
	random := make([]byte, 8)
	_, _ = rand.Read(random)        // never fails
	random[0] = random[0]>>2 | 0x40 // positive, and within the 63 bits that every grid tool prints
	request.serial = new(big.Int).SetBytes(random)
	return request, nil
}

// Describe notes in a ledger row which proxy it stands for.
func (r *LoanRequest) Describe(loan *access.Loan) {
	loan.Serial, loan.KeyFingerprint = r.serial.String(), r.fingerprint
}

// Sign makes the marked proxy for a loan, which must be in the ledger already, and returns its chain.
func (r *LoanRequest) Sign(lender *gsi.Credential, loan access.Loan, group *url.URL) ([]*x509.Certificate, error) {
	options := gsi.ProxyOptions{
		NotAfter: loan.Ends, Limited: true, PathLength: loanPathLength, Serial: r.serial,
		// Over root://, XRootD takes the attributes in the leaf, or else the oldest in the chain.
		Attributes: gsi.SignedAttributesOf(lender.Chain),
		Loan:       &gsi.LoanMark{ID: string(loan.ID), Borrower: loan.Borrower, Group: group, Resource: loan.Resource},
	}
	if loan.Use == access.UseJobs {
		options.Limited, options.PathLength = false, gsi.Unlimited
	}
	return AsDelegated(lender).SignProxy(r.key, options, loan.Started)
}
