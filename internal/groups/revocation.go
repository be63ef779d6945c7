package groups

import (
	"context"
	"errors"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// Verdict is the answer to CheckLoan.
type Verdict struct {
	Loan    access.Loan
	Problem error // nil when the loan is in force
}

// CheckLoan decides afresh whether a lent proxy is in force. The ID is the only authority needed: it is in the proxy,
// like everything that the answer tells.
func (s *Service) CheckLoan(ctx context.Context, id access.LoanID) (Verdict, error) {
	loan, problem, err := s.standing(ctx, id)
	if err == nil && loan.Kind() != access.LoanProxy {
		err = unknownLoan()
	}
	return Verdict{Loan: loan, Problem: problem}, err
}

// standing returns a loan and why it is not in force. A loan found without grounds is revoked for good.
func (s *Service) standing(ctx context.Context, id access.LoanID) (loan access.Loan, problem, err error) {
	var unrecorded bool
	err = s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		var g *access.Group
		if loan, g, err = loanAndGroup(tx, id); err != nil {
			return err
		}
		problem = rules.Stands(g, loan)
		unrecorded = problem != nil && loan.Status(rules.Now) == access.LoanOutstanding
		return nil
	})
	if err != nil {
		return loan, nil, err
	}
	if unrecorded {
		s.recordRevocations(ctx, loan.Group)
	}
	for _, certificate := range []gsi.CertificateID{loan.LenderCertificate, loan.BorrowerCertificate} {
		if err := s.Trust.CheckRevocation(certificate); err != nil && problem == nil {
			problem = refusal.CRLUnavailable.Errorf("%v", err)
		}
	}
	return loan, problem, nil
}

// recordRevocations settles groups in which a reader has found loans without grounds, so that a loan once shown as
// revoked stays so when its grounds come back. The reader has her answer even if this fails.
func (s *Service) recordRevocations(ctx context.Context, ids ...access.GroupID) {
	if err := s.settle(context.WithoutCancel(ctx), ids); err != nil {
		s.Log.Error("a revocation could not be recorded", "error", err)
	}
}

// RevokeLoan ends a loan early. A loan that is over already stays as it is.
func (s *Service) RevokeLoan(ctx context.Context, caller access.Caller, id access.LoanID) (view LoanView, err error) {
	err = s.write(ctx, caller, &access.Event{Action: access.ActionLoanRevoke, Loan: id}, func(tx *store.Tx, rules access.Rules) error {
		loan, g, err := ownLoan(tx, rules, caller.User, id)
		if err != nil {
			return err
		}
		if err := rules.MayRevoke(loan, caller); err != nil {
			return err
		}
		if view = (LoanView{loan, loan.Status(rules.Now)}); view.Status != access.LoanOutstanding {
			return nil
		}
		view.Status, view.Revoked, view.RevocationReason = access.LoanRevoked, rules.Now, "revoked by "+revoker(loan, caller.User)
		if err := tx.RevokeLoan(id, view.RevocationReason, rules.Now); err != nil {
			return err
		}
		return s.record(tx, rules, g, access.Event{
			Action: access.ActionLoanRevoke, Actor: caller.User, From: caller.From, Group: loan.Group, GroupName: loan.GroupName,
			User: loan.Lender, Borrower: loan.Borrower, Resource: loan.Resource, Loan: id, Detail: "lent to " + loan.Borrower.String(),
		})
	})
	return view, err
}

// revoker gives a role and no name, since whoever holds the loan may read it. The audit log has the name.
func revoker(loan access.Loan, user gsi.DN) string {
	switch user {
	case loan.Lender:
		return "its lender"
	case loan.Borrower:
		return "its borrower"
	}
	return "a manager or administrator"
}

// ownLoan is loanAndGroup for a loan that the user may see.
func ownLoan(tx *store.Tx, rules access.Rules, user gsi.DN, id access.LoanID) (access.Loan, *access.Group, error) {
	loan, g, err := loanAndGroup(tx, id)
	if err == nil && !rules.SeesLoan(g, loan, user) {
		return access.Loan{}, nil, unknownLoan()
	}
	return loan, g, err
}

// loanAndGroup returns a loan with its group, which is nil when it has been deleted.
func loanAndGroup(tx *store.Tx, id access.LoanID) (access.Loan, *access.Group, error) {
	loan, err := tx.Loan(id)
	if errors.Is(err, store.ErrNotFound) {
		return loan, nil, unknownLoan()
	} else if err != nil {
		return loan, nil, err
	}
	g, err := Stored(tx, loan.Group)
	return loan, g, err
}

func unknownLoan() error {
	return refusal.UnknownLoan.Errorf("there is no such loan, or none of yours; list yours with: gridshare loans")
}
