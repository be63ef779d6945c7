package services

import (
	"context"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/receipt"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func (m *groupManager) GetLoanReceipt(ctx context.Context, in *stubs.GetLoanReceipt) (*stubs.GetLoanReceiptResponse, error) {
	id, err := loanID(in.Loan)
	if err != nil {
		return nil, err
	}
	loan, err := m.Groups.Loan(ctx, callerOf(ctx), id)
	if err != nil {
		return nil, err
	}
	if loan.Kind() != access.LoanProxy {
		return nil, refusal.InvalidValue.Errorf("%s is a request through the gateway, and only lent proxies have receipts", id)
	}
	signed, err := m.receipt(loan.Loan)
	return &stubs.GetLoanReceiptResponse{Receipt: signed}, err
}

func (c Config) receipt(loan access.Loan) (stubs.Receipt, error) {
	signed, err := receipt.Sign(receipt.Receipt{
		Loan: stubs.LoanID(loan.ID), Group: c.wire().group(loan.Group), Lender: loan.Lender, Borrower: loan.Borrower, Resource: loan.Resource,
		Serial: loan.Serial, KeyFingerprint: loan.KeyFingerprint, From: loan.From, Started: loan.Started, Ends: loan.Ends,
	}, c.Host())
	return stubs.Receipt(signed), err
}
