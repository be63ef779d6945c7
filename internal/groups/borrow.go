package groups

import (
	"cmp"
	"context"
	"crypto/x509"
	"fmt"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/proxystore"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// Borrow is the paper's AskPermission: it returns a proxy of a lender over the key of a PEM certificate request.
// The ask's use is UseProxy or UseJobs. The loan is durable before anything is signed.
func (s *Service) Borrow(ctx context.Context, id access.GroupID, ask access.Ask, certificateRequest []byte) (LoanView, []*x509.Certificate, error) {
	attempt := access.Event{Action: access.ActionLoanOpen, Group: id, Resource: ask.Resource}
	request, err := proxystore.ParseLoanRequest(certificateRequest)
	if err != nil {
		return LoanView{}, nil, s.audit(ctx, ask.Borrower, &attempt, err)
	}
	var loan access.Loan
	var lender *gsi.Credential
	err = s.write(ctx, ask.Borrower, &attempt, func(tx *store.Tx, rules access.Rules) error {
		g, err := Visible(tx, rules, id, ask.Borrower.User)
		if err != nil {
			return err
		}
		attempt.GroupName = g.Name
		var offer access.Offer
		if offer, lender, err = s.decide(tx, rules, g, ask); err != nil {
			return err
		}
		loan = rules.NewLoan(NewID[access.LoanID](), g, ask, offer)
		request.Describe(&loan)
		if err := tx.AddLoan(loan); err != nil {
			return err
		}
		return s.record(tx, rules, g, access.Event{
			Action: access.ActionLoanOpen, Actor: loan.Borrower, From: loan.From, Group: id, GroupName: g.Name,
			User: loan.Lender, Borrower: loan.Borrower, Resource: loan.Resource, Loan: loan.ID,
		})
	})
	if err != nil {
		return LoanView{}, nil, err
	}
	chain, err := request.Sign(lender, loan, s.Base.Group(id))
	if err != nil {
		return LoanView{}, nil, fmt.Errorf("sign loan %s: %w", loan.ID, err)
	}
	return LoanView{Loan: loan, Status: access.LoanOutstanding}, chain, nil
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
