package client

import (
	"context"
	"errors"
	"fmt"

	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// Status returns, in one call, where the user stands in all of her groups on the client's server.
func (c *Client) Status(ctx context.Context) (*stubs.Status, error) {
	reply, err := c.manager(c.home).GetStatus(ctx, nil)
	if err != nil {
		return nil, explainOlderServer(err)
	}
	return &reply.Status, nil
}

// Withdraw ends, in one transaction, all that acts in a user's name on the client's server: her shares, stored proxies,
// pending delegations, renewals, console sign-ins and loans. The zero DN means the caller; only an administrator may
// name another user. With dryRun it changes nothing, and says what would end.
func (c *Client) Withdraw(ctx context.Context, user gsi.DN, dryRun bool) (*stubs.Withdrawal, error) {
	reply, err := c.manager(c.home).Withdraw(ctx, &stubs.Withdraw{User: user, DryRun: dryRun})
	if err != nil {
		return nil, explainOlderServer(err)
	}
	return &reply.Withdrawal, nil
}

// Amend gives the named terms of the user's share their values in terms, and leaves the others as they are.
// A named term that terms leaves zero returns to its default.
func (g *Group) Amend(ctx context.Context, what resource.URL, terms stubs.Terms, change ...stubs.Term) (*stubs.AmendShareResponse, error) {
	reply, err := g.service.AmendShare(ctx, &stubs.AmendShare{Resource: what, Changes: change, Terms: &terms})
	return reply, explainOlderServer(err)
}

// Confirm has the user's shares serve those whom the group lets in without approval. To confirm only what the user has
// seen, make a dry run first, and pass its Opening on.
func (g *Group) Confirm(ctx context.Context, request stubs.ConfirmShares) (*stubs.ConfirmSharesResponse, error) {
	reply, err := g.service.ConfirmShares(ctx, &request)
	return reply, explainOlderServer(err)
}

// WholePolicy returns the group's policy as it is now, with the keys that a summary leaves out, such as ProxyLoans.
func (g *Group) WholePolicy(ctx context.Context) (*stubs.GroupPolicy, error) {
	reply, err := g.client.manager(g.container).GetPolicies(ctx, &stubs.GetPolicies{Group: g.Address})
	switch {
	case isOlderServer(err):
		return property(ctx, g.service.ResourcePropertiesClient, stubs.ElementGroupPolicy)
	case err != nil:
		return nil, err
	case reply.GroupPolicy == nil:
		return nil, errors.New("bad reply: it has no group policy")
	}
	return reply.GroupPolicy, nil
}

func isOlderServer(err error) bool {
	fault, refused := errors.AsType[*stubs.Fault](err)
	return refused && fault.Code == "UnknownOperation"
}

func explainOlderServer(err error) error {
	if isOlderServer(err) {
		return fmt.Errorf("the server runs an older gridshare, which cannot do this; ask its administrator to upgrade it\n%w", err)
	}
	return err
}
