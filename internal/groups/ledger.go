package groups

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// LoanView is a row of the ledger as it stands now.
type LoanView struct {
	access.Loan
	Status access.LoanStatus
}

// LoanFilter selects rows of the ledger. Every field that is set must match.
type LoanFilter struct {
	Group           access.GroupID
	Lender          gsi.DN
	Borrower        gsi.DN
	Under           resource.URL
	Kind            access.LoanKind
	OutstandingOnly bool
	IDPart          string // the start or the end of an ID
	Since, Before   time.Time
}

// Loans returns a page of the ledger, newest first: the caller's own rows, and those of the groups that she oversees.
func (s *Service) Loans(ctx context.Context, caller access.Caller, filter LoanFilter, page Page) (views []LoanView, next PageToken, err error) {
	if page, err = page.complete(); err != nil {
		return nil, "", err
	}
	var unrecorded []access.GroupID
	err = s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		reader, err := readerOf(tx, rules, caller.User)
		if err != nil {
			return err
		}
		query := store.LoanQuery{
			Group: filter.Group, Lender: filter.Lender, Borrower: filter.Borrower, Under: filter.Under, Kind: filter.Kind,
			IDPart: filter.IDPart, Window: page.window(filter.Since, filter.Before),
		}
		if filter.OutstandingOnly {
			query.OutstandingAt = rules.Now
		}
		loans, err := tx.Loans(reader, query)
		if err != nil {
			return err
		}
		loans, next = cut(loans, page, func(loan access.Loan) access.LoanID { return loan.ID })
		views = nil
		for _, loan := range loans {
			view, err := viewLoan(tx, rules, loan)
			if err != nil {
				return err
			}
			if view.Status != loan.Status(rules.Now) {
				unrecorded = append(unrecorded, loan.Group)
			}
			if !filter.OutstandingOnly || view.Status == access.LoanOutstanding || loan.Kind() == access.LoanProxy {
				views = append(views, view)
			}
		}
		return nil
	})
	s.recordRevocations(ctx, unrecorded...)
	return views, next, err
}

// Loan returns one row of the ledger that the caller may see.
func (s *Service) Loan(ctx context.Context, caller access.Caller, id access.LoanID) (view LoanView, err error) {
	var loan access.Loan
	err = s.read(ctx, func(tx *store.Tx, rules access.Rules) (err error) {
		if loan, _, err = ownLoan(tx, rules, caller.User, id); err == nil {
			view, err = viewLoan(tx, rules, loan)
		}
		return err
	})
	if view.Status == access.LoanRevoked && loan.Revoked.IsZero() {
		s.recordRevocations(ctx, loan.Group)
	}
	return view, err
}

// viewLoan shows a loan that has lost its grounds as revoked, whether or not that is recorded yet.
func viewLoan(tx *store.Tx, rules access.Rules, loan access.Loan) (LoanView, error) {
	view := LoanView{Loan: loan, Status: loan.Status(rules.Now)}
	if view.Status != access.LoanOutstanding {
		return view, nil
	}
	g, err := Stored(tx, loan.Group)
	if err != nil {
		return view, err
	}
	if why := rules.GrantProblem(g, loan.Grant); why != nil {
		view.Status, view.Revoked, view.RevocationReason = access.LoanRevoked, rules.Now, why.Error()
	}
	return view, nil
}

// EventFilter selects rows of the audit log. Every field that is set must match.
type EventFilter struct {
	Group         access.GroupID
	RefusalsOnly  bool
	Since, Before time.Time
}

// Events returns a page of the audit log, newest first: what concerns the caller, all of the groups that she
// oversees, and who decides by what rules in those where she lends. The detail of a repeated refusal has its count.
func (s *Service) Events(ctx context.Context, caller access.Caller, filter EventFilter, page Page) (events []access.Event, next PageToken, err error) {
	if page, err = page.complete(); err != nil {
		return nil, "", err
	}
	err = s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		reader, err := readerOf(tx, rules, caller.User)
		if err != nil {
			return err
		}
		if reader.LendsIn, err = groupsLentIn(tx, rules, caller.User); err != nil {
			return err
		}
		events, err = tx.Events(reader, store.EventQuery{
			Group: filter.Group, RefusalsOnly: filter.RefusalsOnly, Window: page.window(filter.Since, filter.Before),
		})
		for i, e := range events {
			events[i].Detail = e.CountedDetail()
			if !reader.Everything && e.Actor != caller.User && e.User != caller.User && !slices.Contains(reader.Groups, e.Group) {
				events[i].From = netip.Addr{} // a lender learns who changed the group, but not from where
			}
		}
		events, next = cut(events, page, func(event access.Event) access.EventID { return event.ID })
		return err
	})
	return events, next, err
}

func readerOf(tx *store.Tx, rules access.Rules, user gsi.DN) (store.Reader, error) {
	if rules.Meta.IsAdministrator(user) {
		return store.Reader{Everything: true}, nil
	}
	reader := store.Reader{User: user}
	ids, err := tx.ManagedGroupIDs(user)
	if err != nil {
		return reader, err
	}
	for _, id := range ids {
		g, err := tx.Group(id)
		if err != nil {
			return reader, err
		}
		if rules.Exists(g) && rules.Manages(g, user) {
			reader.Groups = append(reader.Groups, id)
		}
	}
	return reader, nil
}

func groupsLentIn(tx *store.Tx, rules access.Rules, user gsi.DN) (lentIn []access.GroupID, err error) {
	ids, err := tx.GroupIDsLentIn(user)
	if err != nil {
		return nil, err
	}
	err = eachSeen(tx, rules, ids, user, func(g *access.Group) error {
		if rules.Lends(g, user) {
			lentIn = append(lentIn, g.ID)
		}
		return nil
	})
	return lentIn, err
}
