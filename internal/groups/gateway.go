package groups

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// maxGatewayRequest bounds one request through the gateway. The lender's terms and the policies may cut it shorter.
const maxGatewayRequest = 24 * time.Hour

// GatewayRequest is one request to the gateway.
type GatewayRequest struct {
	Group       access.GroupID
	Method      string
	Resource    resource.URL
	Destination resource.URL // of a MOVE or COPY
	Write       bool
	Removes     bool // takes Resource out of its directory
}

// GatewayLoan is a request to the gateway that was allowed, and is in the ledger.
type GatewayLoan struct {
	Request GatewayRequest
	access.Loan
	Proxy *gsi.Credential // the stored proxy to forward it under
}

// Locate returns the gateway share through which the caller would reach a resource, a writable one if there is one.
func (s *Service) Locate(ctx context.Context, caller access.Caller, id access.GroupID, what resource.URL) (offer access.Offer, err error) {
	attempt := GatewayRequest{Group: id, Resource: what}.event()
	err = s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		g, err := Visible(tx, rules, id, caller.User)
		if err != nil {
			return err
		}
		attempt.GroupName = g.Name
		offer, _, err = s.decide(tx, rules, g, access.Ask{Borrower: caller, Resource: what, Use: access.UseGatewayWrite})
		if _, refused := refusal.From(err); refused {
			offer, _, err = s.decide(tx, rules, g, access.Ask{Borrower: caller, Resource: what, Use: access.UseGatewayRead})
		}
		return err
	})
	return offer, s.audit(ctx, caller, &attempt, err)
}

// OpenGatewayLoan decides a request to the gateway and enters it in the ledger, or its refusal in the audit log.
// Close the loan when the request ends.
func (s *Service) OpenGatewayLoan(ctx context.Context, caller access.Caller, request GatewayRequest) (loan GatewayLoan, err error) {
	attempt := request.event()
	err = s.DB.Update(ctx, func(tx *store.Tx) error {
		rules := s.Rules()
		g, err := Visible(tx, rules, request.Group, caller.User)
		if err != nil {
			return err
		}
		attempt.GroupName = g.Name
		ask := request.ask(caller)
		offers, err := request.offers(rules, g, ask)
		if err != nil {
			return err
		}
		offer, lender, err := s.firstLive(tx, rules, offers)
		if err != nil {
			return err
		}
		loan = GatewayLoan{Request: request, Loan: rules.NewLoan(NewID[access.LoanID](), g, ask, offer), Proxy: lender}
		loan.Method = request.Method
		if err := tx.AddLoan(loan.Loan); err != nil || request.Destination.IsZero() {
			return err
		}
		// A row of the ledger has room for one path.
		event := loan.event()
		event.Actor, event.From, event.Detail = caller.User, caller.From, request.Method+" to "+request.Destination.String()
		return s.record(tx, rules, g, event)
	})
	s.auditRequest(ctx, caller, attempt, request.Method, err)
	return loan, err
}

func (r GatewayRequest) ask(caller access.Caller) access.Ask {
	ask := access.Ask{Borrower: caller, Resource: r.Resource, Use: access.UseGatewayRead, Lifetime: maxGatewayRequest}
	if r.Write {
		ask.Use = access.UseGatewayWrite
	}
	return ask
}

// offers returns the shares that hold all that the request touches. Removing or replacing a share's root would change
// the directory above it, which is not shared.
func (r GatewayRequest) offers(rules access.Rules, g *access.Group, ask access.Ask) ([]access.Offer, error) {
	offers, err := rules.Offers(g, ask)
	if err != nil {
		return nil, err
	}
	if !r.Destination.IsZero() {
		ask.Resource = r.Destination
		others, err := rules.Offers(g, ask)
		if err != nil {
			return nil, err
		}
		offers = slices.DeleteFunc(offers, func(offer access.Offer) bool { return !includes(others, offer.Lender, offer.Share.Resource) })
		if len(offers) == 0 {
			return nil, refusal.OutsideShare.Errorf("the source and the destination must lie within one writable share; download and upload instead")
		}
	}
	root := offers[0].Share.Resource
	offers = slices.DeleteFunc(offers, func(offer access.Offer) bool {
		return offer.Share.Resource == r.Destination || (r.Removes && offer.Share.Resource == r.Resource)
	})
	if len(offers) == 0 {
		return nil, refusal.OutsideShare.Errorf("%s is the share itself, which only its lender can remove or replace; name something beneath it", root)
	}
	return offers, nil
}

func includes(offers []access.Offer, lender gsi.DN, share resource.URL) bool {
	return slices.ContainsFunc(offers, func(offer access.Offer) bool { return offer.Lender == lender && offer.Share.Resource == share })
}

// CheckGatewayLoan returns a refusal once a running request's loan no longer stands, or its share would no longer serve it.
func (s *Service) CheckGatewayLoan(ctx context.Context, caller access.Caller, loan GatewayLoan) error {
	_, problem, err := s.standing(ctx, loan.ID)
	if err := cmp.Or(err, problem); err != nil {
		return err
	}
	return s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		g, err := Visible(tx, rules, loan.Group, caller.User)
		if err != nil {
			return err
		}
		ask := loan.Request.ask(caller)
		ask.Lender = loan.Lender
		offers, err := loan.Request.offers(rules, g, ask)
		if err == nil && !includes(offers, ask.Lender, loan.Share) {
			return refusal.NotPermitted.Errorf("the share of %s no longer serves this request; try it again", loan.Share)
		}
		return err
	})
}

// CloseGatewayLoan writes a request's outcome into the ledger, even when ctx is over. If a refusal ended the request early,
// why is that refusal, and goes into the audit log.
func (s *Service) CloseGatewayLoan(ctx context.Context, caller access.Caller, loan GatewayLoan, httpStatus int, bytes int64, why error) error {
	s.auditRequest(ctx, caller, loan.event(), loan.Method, why)
	return s.DB.Update(context.WithoutCancel(ctx), func(tx *store.Tx) error {
		return tx.FinishLoan(loan.ID, httpStatus, bytes, s.Now())
	})
}

// AuditGatewayRefusal records a request that the gateway refused before it came to OpenGatewayLoan, as far as it could be read.
func (s *Service) AuditGatewayRefusal(ctx context.Context, caller access.Caller, request GatewayRequest, why error) {
	s.auditRequest(ctx, caller, request.event(), request.Method, why)
}

// auditRequest is audit with the method added, for which an event has no field.
func (s *Service) auditRequest(ctx context.Context, caller access.Caller, attempt access.Event, method string, err error) {
	if why, refused := refusal.From(err); refused {
		_ = s.audit(ctx, caller, &attempt, why.Code.Errorf("%.20s: %s", method, why.Message)) // it returns its argument
	}
}

func (r GatewayRequest) event() access.Event {
	return access.Event{Action: access.ActionGatewayUse, Group: r.Group, Resource: r.Resource}
}

func (l GatewayLoan) event() access.Event {
	event := l.Request.event()
	event.GroupName, event.User, event.Loan = l.GroupName, l.Lender, l.ID
	return event
}
