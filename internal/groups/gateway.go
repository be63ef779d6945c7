package groups

import (
	"cmp"
	"context"
	"fmt"
	"runtime/debug"
	"slices"
	"strings"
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
	Target      Target
	Destination Target // of a MOVE or COPY
	Write       bool
	Removes     bool         // takes Target out of its directory
	Link        *access.Link // that it came by, if any
}

// Target is a path on storage. Storage can hold paths that are too long or too odd for a resource.URL. Such a path is
// decided, and entered in the ledger, as the nearest directory above it that has a URL.
type Target struct {
	Resource resource.URL
	Rest     string // the escaped names beneath Resource, if there are any
}

func (t Target) String() string {
	if t.Rest == "" {
		return t.Resource.String()
	}
	return strings.TrimSuffix(t.Resource.String(), "/") + "/" + t.Rest
}

// GatewayLoan is a request to the gateway that was allowed.
type GatewayLoan struct {
	Request GatewayRequest
	access.Loan
	Proxy *gsi.Credential // the stored proxy to carry it out under
	// Recorded waits until the loan is durable in the ledger, or returns why it will not be.
	Recorded func() error
}

// Locate returns the gateway share through which the caller would reach a resource, a writable one if there is one.
func (s *Service) Locate(ctx context.Context, caller access.Caller, id access.GroupID, what resource.URL) (offer access.Offer, err error) {
	attempt := GatewayRequest{Group: id, Target: Target{Resource: what}}.event()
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
//
// For a read it returns as soon as it has decided, so that the storage is asked while the row is flushed to disk.
// The member must be told nothing until the loan's Recorded has returned nil.
func (s *Service) OpenGatewayLoan(ctx context.Context, caller access.Caller, request GatewayRequest) (GatewayLoan, error) {
	decided, committed := make(chan GatewayLoan, 1), make(chan struct{})
	var failure error
	recorded := func() error {
		<-committed
		return failure
	}
	go func() {
		defer close(committed)
		defer close(decided)
		defer func() { // net/http does this only for its own goroutine
			if problem := recover(); problem != nil {
				failure = fmt.Errorf("panic: %v\n%s", problem, debug.Stack())
			}
		}()
		// A member who hangs up must not leave the storage asked and the ledger empty.
		failure = s.enterGatewayLoan(context.WithoutCancel(ctx), caller, request, decided)
	}()
	loan, allowed := <-decided
	loan.Recorded = recorded
	if !allowed || request.Write {
		return loan, recorded()
	}
	return loan, nil
}

// enterGatewayLoan sends the loan to decided once its row is written, and returns once that is committed.
func (s *Service) enterGatewayLoan(ctx context.Context, caller access.Caller, request GatewayRequest, decided chan<- GatewayLoan) error {
	attempt, id := request.event(), NewID[access.LoanID]()
	var sent *GatewayLoan
	err := s.DB.Update(ctx, func(tx *store.Tx) error {
		rules := s.Rules()
		ask := request.ask(caller)
		g, offers, err := request.decide(tx, rules, ask)
		if g != nil {
			attempt.GroupName = g.Name
		}
		if err != nil {
			return err
		}
		offer, lender, err := s.firstLive(tx, rules, offers)
		if err != nil {
			return err
		}
		loan := GatewayLoan{Request: request, Loan: rules.NewLoan(id, g, ask, offer), Proxy: lender}
		loan.Method = request.Method
		if sent != nil && (sent.Lender != loan.Lender || sent.Share != loan.Share) { // the transaction is being repeated
			return refusal.Unavailable.Errorf("the group's shares have just changed; try again")
		}
		if err := tx.AddLoan(loan.Loan); err != nil {
			return err
		}
		if detail := request.detail(); detail != "" {
			event := loan.event()
			event.Actor, event.From, event.Detail = caller.User, caller.From, detail
			if err := s.record(tx, rules, g, event); err != nil {
				return err
			}
		}
		if sent == nil {
			sent = &loan
			decided <- loan
		}
		return nil
	})
	s.auditRequest(ctx, caller, attempt, request.Method, err)
	return err
}

// detail returns what a row of the ledger, with its one URL, cannot say of the request.
func (r GatewayRequest) detail() (text string) {
	if r.Target.Rest != "" {
		text += " of " + r.Target.String()
	}
	if r.Destination != (Target{}) {
		text += " to " + r.Destination.String()
	}
	if text == "" {
		return ""
	}
	return r.Method + text
}

func (r GatewayRequest) ask(caller access.Caller) access.Ask {
	ask := access.Ask{Borrower: caller, Resource: r.Target.Resource, Use: access.UseGatewayRead, Lifetime: maxGatewayRequest}
	if r.Link != nil {
		ask.Use = access.UseLink
	} else if r.Write {
		ask.Use = access.UseGatewayWrite
	}
	return ask
}

// decide returns the shares that can serve the request. It returns the group even with a refusal, if the caller sees it.
func (r GatewayRequest) decide(tx *store.Tx, rules access.Rules, ask access.Ask) (*access.Group, []access.Offer, error) {
	if r.Link != nil {
		g, offer, err := r.linkOffer(tx, rules)
		return g, []access.Offer{offer}, err
	}
	g, err := Visible(tx, rules, r.Group, ask.Borrower.User)
	if err != nil {
		return nil, nil, err
	}
	offers, err := r.offers(rules, g, ask)
	return g, offers, err
}

// checkDecidable refuses a path that has no URL, where a condition would be asked about the wrong one.
func (r GatewayRequest) checkDecidable(rules access.Rules, g *access.Group) error {
	if r.Target.Rest+r.Destination.Rest != "" && (g.Policy.MayBorrow.MayReadResource() || rules.Meta.MayLend.MayReadResource()) {
		return refusal.ConditionFailed.Errorf(
			"a policy here has a condition on the resource's URL, and this path is too long or too odd to have one")
	}
	return nil
}

// offers returns the shares that hold all that the request touches. Removing or replacing a share's root would change
// the directory above it, which is not shared.
func (r GatewayRequest) offers(rules access.Rules, g *access.Group, ask access.Ask) ([]access.Offer, error) {
	offers, err := rules.Offers(g, ask)
	if err := cmp.Or(err, r.checkDecidable(rules, g)); err != nil {
		return nil, err
	}
	if r.Destination != (Target{}) {
		ask.Resource = r.Destination.Resource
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
		root := Target{Resource: offer.Share.Resource}
		return r.Destination == root || (r.Removes && r.Target == root)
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
	if err := loan.Recorded(); err != nil {
		return err
	}
	_, problem, err := s.standing(ctx, loan.ID)
	if err := cmp.Or(err, problem); err != nil {
		return err
	}
	return s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		ask := loan.Request.ask(caller)
		ask.Lender = loan.Lender
		_, offers, err := loan.Request.decide(tx, rules, ask)
		if err == nil && !includes(offers, ask.Lender, loan.Share) {
			return refusal.NotPermitted.Errorf("the share of %s no longer serves this request; try it again", loan.Share)
		}
		return err
	})
}

// CloseGatewayLoan writes a request's outcome into the ledger, even when ctx is over. That of a read rides on a later
// commit. If a refusal ended the request early, why is that refusal, and goes into the audit log.
func (s *Service) CloseGatewayLoan(ctx context.Context, caller access.Caller, loan GatewayLoan, httpStatus int, bytes int64, why error) {
	s.auditRequest(ctx, caller, loan.event(), loan.Method, why)
	ended := s.Now()
	finish := func(tx *store.Tx) error { return tx.FinishLoan(loan.ID, httpStatus, bytes, ended) }
	failed := func(err error) {
		s.Log.Error("the ledger lacks a request's outcome", "loan", loan.ID, "status", httpStatus, "bytes", bytes, "error", err)
	}
	if !loan.Request.Write {
		s.DB.UpdateLater(finish, failed)
	} else if err := s.DB.Update(context.WithoutCancel(ctx), finish); err != nil {
		failed(err)
	}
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
	event := access.Event{Action: access.ActionGatewayUse, Group: r.Group, Resource: r.Target.Resource}
	if r.Link != nil {
		event.User = r.Link.Lender // she sees what her link is refused, since its holder cannot
	}
	return event
}

func (l GatewayLoan) event() access.Event {
	event := l.Request.event()
	event.GroupName, event.User, event.Loan = l.GroupName, l.Lender, l.ID
	return event
}
