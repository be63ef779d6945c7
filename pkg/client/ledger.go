package client

import (
	"context"
	"errors"
	"iter"

	"github.com/gridshare/gridshare/pkg/stubs"
)

// Loans yields the rows of the ledger that the user may see, newest first. It fetches a page only when it needs one,
// and ends after an error. With a Group, which may have been deleted, it asks that group's own server.
func (c *Client) Loans(ctx context.Context, filter stubs.ListLoans) iter.Seq2[stubs.Loan, error] {
	return paged(filter.PageToken, func(token stubs.PageToken) ([]stubs.Loan, stubs.PageToken, error) {
		request := filter
		request.PageToken = token
		manager, err := c.managerOf(&request.Group)
		if err != nil {
			return nil, "", err
		}
		page, err := manager.ListLoans(ctx, &request)
		if err != nil {
			return nil, "", err
		}
		return page.Loans, page.NextPageToken, nil
	})
}

// Events is like [Client.Loans], for the audit log.
func (c *Client) Events(ctx context.Context, filter stubs.ListEvents) iter.Seq2[stubs.Event, error] {
	return paged(filter.PageToken, func(token stubs.PageToken) ([]stubs.Event, stubs.PageToken, error) {
		request := filter
		request.PageToken = token
		manager, err := c.managerOf(&request.Group)
		if err != nil {
			return nil, "", err
		}
		page, err := manager.ListEvents(ctx, &request)
		if err != nil {
			return nil, "", err
		}
		return page.Events, page.NextPageToken, nil
	})
}

// managerOf tidies a group's address and returns the factory beside it. For no address it returns the client's own.
func (c *Client) managerOf(group *stubs.URI) (*stubs.GroupManagerClient, error) {
	if *group == "" {
		return c.manager(c.home), nil
	}
	address, at, err := parseGroupAddress(*group)
	if err != nil {
		return nil, err
	}
	*group = address
	return c.manager(at), nil
}

// RevokeLoan ends a loan early, and returns it as it then stands. An unmodified service still accepts the lent proxy
// until it expires.
func (c *Client) RevokeLoan(ctx context.Context, id stubs.LoanID) (*stubs.Loan, error) {
	return c.revokeLoan(ctx, c.home, id)
}

// RevokeLoan is [Client.RevokeLoan] at the group's own server.
func (g *Group) RevokeLoan(ctx context.Context, id stubs.LoanID) (*stubs.Loan, error) {
	return g.client.revokeLoan(ctx, g.container, id)
}

func (c *Client) revokeLoan(ctx context.Context, at container, id stubs.LoanID) (*stubs.Loan, error) {
	reply, err := c.manager(at).RevokeLoan(ctx, &stubs.RevokeLoan{Loan: id})
	if err != nil {
		return nil, err
	}
	return &reply.Loan, nil
}

// CheckLoan asks whether a lent proxy is still in force.
func (c *Client) CheckLoan(ctx context.Context, id stubs.LoanID) (*stubs.CheckLoanResponse, error) {
	return c.manager(c.home).CheckLoan(ctx, &stubs.CheckLoan{Loan: id})
}

// paged yields the rows of one page after another. A page may be empty and still have a successor.
func paged[T any](first stubs.PageToken, fetch func(stubs.PageToken) ([]T, stubs.PageToken, error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for token := first; ; {
			rows, next, err := fetch(token)
			if next != "" && next == token {
				err = errors.New("bad reply: a page names itself as the next one")
			}
			if err != nil {
				var none T
				yield(none, err)
				return
			}
			for _, row := range rows {
				if !yield(row, nil) {
					return
				}
			}
			if token = next; token == "" {
				return
			}
		}
	}
}

// Receipt returns the signed receipt of a lent proxy, which says who held it and when. It can be fetched at any time.
func (c *Client) Receipt(ctx context.Context, id stubs.LoanID) (stubs.Receipt, error) {
	reply, err := c.manager(c.home).GetLoanReceipt(ctx, &stubs.GetLoanReceipt{Loan: id})
	if err != nil {
		return "", err
	}
	return reply.Receipt, nil
}
