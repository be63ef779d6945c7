package access

import (
	"net/netip"
	"time"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// LoanID names a row of the ledger. IDs sort by time, and cannot be guessed.
type LoanID string

// LoanKind tells the two sorts of ledger row apart.
type LoanKind string

// The kinds of loan.
const (
	LoanProxy   LoanKind = "proxy"
	LoanGateway LoanKind = "gateway" // one request
)

// LoanStatus says whether a loan is in force.
type LoanStatus string

// The statuses of a loan.
const (
	LoanOutstanding LoanStatus = "outstanding"
	LoanEnded       LoanStatus = "ended"
	LoanRevoked     LoanStatus = "revoked"
)

// Grant is what a loan rests on. Loans with the same grant stand or fall together.
type Grant struct {
	Lender   gsi.DN
	Borrower gsi.DN
	Share    resource.URL
	Use      Use
	// The certificates behind the loan, which stay the same when their users move on to new ones.
	LenderCertificate   gsi.CertificateID
	BorrowerCertificate gsi.CertificateID
}

// Loan is a row of the ledger.
type Loan struct {
	ID        LoanID
	Group     GroupID
	GroupName GroupName
	Grant
	Resource resource.URL
	From     netip.Addr
	Started  time.Time
	Ends     time.Time // of a gateway request that is still running: the latest that it may end

	Serial         string // of a lent proxy, in decimal
	KeyFingerprint string

	Method     string // of a gateway request
	HTTPStatus int    // zero until the request has finished
	Bytes      int64

	Revoked          time.Time
	RevocationReason string
}

// Kind tells a lent proxy from a request through the gateway.
func (g Grant) Kind() LoanKind {
	if g.Use == UseGatewayRead || g.Use == UseGatewayWrite || g.Use == UseLink {
		return LoanGateway
	}
	return LoanProxy
}

// Status says whether the loan, as recorded, is in force at the given time.
func (l Loan) Status(now time.Time) LoanStatus {
	switch {
	case !l.Revoked.IsZero():
		return LoanRevoked
	case now.Before(l.Ends):
		return LoanOutstanding
	}
	return LoanEnded
}

// NewLoan returns the ledger row for taking up an offer.
func (r Rules) NewLoan(id LoanID, g *Group, ask Ask, offer Offer) Loan {
	use := ask.Use
	if offer.Jobs {
		use = UseJobs
	}
	return Loan{
		ID: id, Group: g.ID, GroupName: g.Name, Resource: ask.Resource, From: ask.Borrower.From, Started: r.Now, Ends: offer.Ends,
		Grant: Grant{
			Lender: offer.Lender, Borrower: ask.Borrower.User, Share: offer.Share.Resource, Use: use,
			LenderCertificate: offer.Proxy.Certificate, BorrowerCertificate: ask.Borrower.Certificate,
		},
	}
}

// GrantProblem says why loans under a grant no longer stand, or returns nil. A nil group has been deleted.
// The reason names neither the group nor its other members, since whoever holds the loan may read it.
func (r Rules) GrantProblem(g *Group, grant Grant) error {
	ended := refusal.NotPermitted.Errorf
	if g == nil || !r.Exists(g) {
		return ended("the group no longer exists")
	}
	if grant.Use == UseLink { // a link reads as its lender would
		grant.Borrower, grant.Use = grant.Lender, UseGatewayRead
	}
	borrower, lender := r.member(g, grant.Borrower), r.member(g, grant.Lender)
	switch {
	case r.Revoked(grant.LenderCertificate):
		return ended("the lender's certificate is revoked")
	case r.Revoked(grant.BorrowerCertificate):
		return ended("the borrower's certificate is revoked")
	case borrower == nil:
		return ended("the borrower is no longer a member")
	case r.suspension(g, borrower) != nil:
		return ended("the borrower is suspended")
	case lender == nil:
		return ended("the lender is no longer a member")
	case lender.shareIndex(grant.Share) < 0:
		return ended("the resource is no longer shared")
	}
	share := lender.Shares[lender.shareIndex(grant.Share)]
	if r.proxyLoanProblem(g, share) != nil {
		return ended("%s", r.forbidsProxyLoans(g))
	}
	return r.serves(g, lender, share, Ask{Borrower: Caller{User: grant.Borrower}, Resource: grant.Share, Use: grant.Use})
}

// Stands says why a loan is no longer in force, deciding afresh from the group as it is now, or returns nil.
func (r Rules) Stands(g *Group, loan Loan) error {
	switch loan.Status(r.Now) {
	case LoanRevoked:
		return refusal.NotPermitted.Errorf("the loan was revoked at %s: %s", Stamp(loan.Revoked), loan.RevocationReason)
	case LoanEnded:
		return refusal.NotPermitted.Errorf("the loan ended at %s", Stamp(loan.Ends))
	default:
		return r.GrantProblem(g, loan.Grant)
	}
}

// SeesLoan reports whether the user may read and revoke the loan. A nil group has been deleted.
func (r Rules) SeesLoan(g *Group, loan Loan, user gsi.DN) bool {
	return user == loan.Lender || user == loan.Borrower || r.Meta.IsAdministrator(user) || (g != nil && r.Exists(g) && r.Manages(g, user))
}

// MayRevoke refuses a restricted caller any loan but her own. She must see the loan.
func (r Rules) MayRevoke(loan Loan, caller Caller) error {
	if caller.User == loan.Lender || caller.User == loan.Borrower {
		return nil
	}
	return r.Meta.MayGrant(caller, "revoke other users' loans")
}
