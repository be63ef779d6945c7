package groups

import (
	"context"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// longestPassage bounds one request through the gateway. The lender's terms and the policies may cut it shorter.
const longestPassage = 24 * time.Hour

// PassageRequest is one request to the gateway.
type PassageRequest struct {
	Group       access.GroupID
	Method      string
	Resource    resource.URL
	Destination resource.URL // of a MOVE or COPY
	Write       bool
}

// Passage is a request to the gateway that was allowed, and is in the ledger.
type Passage struct {
	Loan   access.Loan
	Lender *gsi.Credential // the stored proxy to forward it under
}

// Locate returns the gateway share through which the caller would reach a resource, a writable one if there is one.
func (s *Service) Locate(ctx context.Context, caller access.Caller, id access.GroupID, what resource.URL) (offer access.Offer, err error) {
	err = s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		g, err := visible(tx, rules, id, caller.User)
		if err != nil {
			return err
		}
		offer, _, err = s.decide(tx, rules, g, access.Ask{Borrower: caller, Resource: what, Use: access.UseGatewayWrite})
		if _, refused := refusal.From(err); refused {
			offer, _, err = s.decide(tx, rules, g, access.Ask{Borrower: caller, Resource: what, Use: access.UseGatewayRead})
		}
		return err
	})
	return offer, err
}

// OpenPassage decides a request to the gateway and enters it in the ledger. Close the passage when the request ends.
func (s *Service) OpenPassage(ctx context.Context, caller access.Caller, request PassageRequest) (passage Passage, err error) {
	ask := access.Ask{Borrower: caller, Resource: request.Resource, Use: access.UseGatewayRead, Lifetime: longestPassage}
	if request.Write {
		ask.Use = access.UseGatewayWrite
	}
	attempt := access.Event{Action: access.ActionGatewayUse, Group: request.Group, Resource: request.Resource}
	err = s.write(ctx, caller, &attempt, func(tx *store.Tx, rules access.Rules) error {
		g, err := visible(tx, rules, request.Group, caller.User)
		if err != nil {
			return err
		}
		attempt.GroupName = g.Name
		offers, err := rules.Offers(g, ask)
		if err == nil && !request.Destination.IsZero() {
			offers, err = alsoServing(rules, g, ask, request.Destination, offers)
		}
		if err != nil {
			return err
		}
		offer, lender, err := s.firstLive(tx, rules, offers)
		if err != nil {
			return err
		}
		passage = Passage{Loan: rules.NewLoan(newID[access.LoanID](), g, ask, offer), Lender: lender}
		passage.Loan.Method = request.Method
		return tx.AddLoan(passage.Loan)
	})
	return passage, err
}

// alsoServing keeps the offers whose share serves the destination too.
func alsoServing(rules access.Rules, g *access.Group, ask access.Ask, destination resource.URL, offers []access.Offer) ([]access.Offer, error) {
	ask.Resource = destination
	others, err := rules.Offers(g, ask)
	if err != nil {
		return nil, err
	}
	offers = slices.DeleteFunc(offers, func(offer access.Offer) bool {
		return !slices.ContainsFunc(others, func(other access.Offer) bool {
			return other.Lender == offer.Lender && other.Share.Resource == offer.Share.Resource
		})
	})
	if len(offers) == 0 {
		return nil, refusal.OutsideTerms.Errorf("the source and the destination must lie within one writable share")
	}
	return offers, nil
}

// CheckPassage returns a refusal once a running request is no longer allowed.
func (s *Service) CheckPassage(ctx context.Context, passage Passage) error {
	_, problem, err := s.standing(ctx, passage.Loan.ID)
	if err != nil {
		return err
	}
	return problem
}

// ClosePassage writes a request's outcome into the ledger, even when ctx is over.
func (s *Service) ClosePassage(ctx context.Context, passage Passage, httpStatus int, bytes int64) error {
	return s.DB.Update(context.WithoutCancel(ctx), func(tx *store.Tx) error {
		return tx.FinishLoan(passage.Loan.ID, httpStatus, bytes, s.Now())
	})
}

// AuditPassage records a request that the gateway refused before it came to OpenPassage.
func (s *Service) AuditPassage(ctx context.Context, caller access.Caller, id access.GroupID, why error) {
	_ = s.audit(ctx, caller, &access.Event{Action: access.ActionGatewayUse, Group: id}, why) // it returns why
}
