package groups

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/proxystore"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// AnyGroup stands in Borrow for the first of the borrower's groups that serves her.
const AnyGroup access.GroupID = "any"

// maxGroupsTried bounds the decisions that a loan through AnyGroup makes while it holds up other writers.
const maxGroupsTried = 8

// errNoGroupServes ends a search. Like CheckAccess, a search is not audited: the client goes on to ask a group, and that is.
var errNoGroupServes = errors.New("no group serves")

// Borrow is the paper's AskPermission: it returns a proxy of a lender over the key of a PEM certificate request.
// The ask's use is UseProxy or UseJobs. The loan is durable before anything is signed.
func (s *Service) Borrow(ctx context.Context, id access.GroupID, ask access.Ask, certificateRequest []byte) (LoanView, []*x509.Certificate, error) {
	attempt := access.Event{Action: access.ActionLoanOpen, Resource: ask.Resource}
	if id != AnyGroup {
		attempt.Group = id
	}
	request, err := proxystore.ParseLoanRequest(certificateRequest)
	if err != nil {
		return LoanView{}, nil, s.audit(ctx, ask.Borrower, &attempt, err)
	}
	var loan access.Loan
	var lender *gsi.Credential
	err = s.write(ctx, ask.Borrower, &attempt, func(tx *store.Tx, rules access.Rules) (err error) {
		var g *access.Group
		var offer access.Offer
		if id == AnyGroup {
			g, offer, lender, err = s.decideInAny(tx, rules, ask)
		} else if g, err = Visible(tx, rules, id, ask.Borrower.User); err == nil {
			attempt.GroupName = g.Name
			offer, lender, err = s.decide(tx, rules, g, ask)
		}
		if err != nil {
			return err
		}
		loan = rules.NewLoan(NewID[access.LoanID](), g, ask, offer)
		request.Describe(&loan)
		if err := tx.AddLoan(loan); err != nil {
			return err
		}
		return s.record(tx, rules, g, access.Event{
			Action: access.ActionLoanOpen, Actor: loan.Borrower, From: loan.From, Group: g.ID, GroupName: g.Name,
			User: loan.Lender, Borrower: loan.Borrower, Resource: loan.Resource, Loan: loan.ID,
		})
	})
	if errors.Is(err, errNoGroupServes) {
		err = refusal.NotShared.Errorf("found no group of yours that lends %s; CheckAccess says why, or which one to ask", ask.Resource)
	}
	if err != nil {
		return LoanView{}, nil, err
	}
	chain, err := request.Sign(lender, loan, s.Base.Group(loan.Group))
	if err != nil {
		return LoanView{}, nil, fmt.Errorf("sign loan %s: %w", loan.ID, err)
	}
	return LoanView{Loan: loan, Status: access.LoanOutstanding}, chain, nil
}

// decideInAny is decide in the oldest of the borrower's groups that does not refuse.
func (s *Service) decideInAny(tx *store.Tx, rules access.Rules, ask access.Ask) (*access.Group, access.Offer, *gsi.Credential, error) {
	ids, err := tx.GroupIDs(store.GroupQuery{Covering: ask.Resource, Member: ask.Borrower.User, Limit: maxGroupsTried})
	if err != nil {
		return nil, access.Offer{}, nil, err
	}
	for _, id := range ids {
		var offer access.Offer
		var lender *gsi.Credential
		g, err := Visible(tx, rules, id, ask.Borrower.User)
		if err == nil {
			offer, lender, err = s.decide(tx, rules, g, ask)
		}
		if _, refused := refusal.From(err); !refused {
			return g, offer, lender, err
		}
	}
	return nil, access.Offer{}, nil, errNoGroupServes
}

// decide returns the best offer for an ask, with its lender's proxy.
func (s *Service) decide(tx *store.Tx, rules access.Rules, g *access.Group, ask access.Ask) (access.Offer, *gsi.Credential, error) {
	offers, err := rules.Offers(g, ask)
	if err != nil {
		return access.Offer{}, nil, err
	}
	return s.firstLive(tx, rules, offers)
}

// firstLive returns the first offer whose stored chain still verifies in full. There must be an offer.
func (s *Service) firstLive(tx *store.Tx, rules access.Rules, offers []access.Offer) (access.Offer, *gsi.Credential, error) {
	var firstProblem error
	for _, offer := range offers {
		credential, err := s.Vault.Open(tx, offer.Lender, offer.Proxy, rules.Now)
		if _, refused := refusal.From(err); !refused {
			return offer, credential, err
		}
		firstProblem = cmp.Or(firstProblem,
			refusal.NoLiveLender.Errorf("%s shares %s, but the stored proxy is not accepted: %v", offer.Lender, offer.Share.Resource, err))
	}
	return access.Offer{}, nil, firstProblem
}
