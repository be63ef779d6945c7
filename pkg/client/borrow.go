package client

import (
	"context"
	"crypto/rsa"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// BorrowOptions narrow a loan. The zero value asks for one hour, from whichever lender serves best.
type BorrowOptions struct {
	Lifetime time.Duration // the server cuts it to the lowest ceiling that applies
	Lender   gsi.DN
	ForJobs  bool // refuse unless the proxy can submit jobs

	// Key supplies the loan's key, for a caller that has one made ahead of time. The default is [gsi.NewKey].
	Key func() (*rsa.PrivateKey, error)
	// InDoubt is called when a request fails in a way that may have left a loan in the ledger, before any other group is
	// asked. The group is empty if the client's own server was to choose it.
	InDoubt func(group stubs.URI)
}

// A Loan is a lent proxy with its row in the ledger.
type Loan struct {
	stubs.Loan
	Credential *gsi.Credential `json:"-"`
}

// Borrow gets a proxy for a resource through any of the user's groups that serves it, trying the next when one refuses.
// When she is in none, the error is [ErrNoGroup] and says which she could join. The key never leaves this process.
func (c *Client) Borrow(ctx context.Context, what resource.URL, options BorrowOptions) (*Loan, error) {
	if options.Key == nil {
		options.Key = gsi.NewKey
	}
	options.Key = sync.OnceValues(options.Key) // one key, however many groups are asked
	if !what.IsZero() {
		// Letting the server choose the group saves it a call. The search below finds a group on another server, or
		// the reason for a refusal. It also serves an older server, which knows no group of this name.
		anyGroup := stubs.EndpointReference{Address: c.Endpoint(stubs.PortTypeDynamicGroup).Address + "/any"}
		loan, err := c.borrow(ctx, stubs.NewDynamicGroupClient(c.transport, anyGroup), "", what, options)
		if fault, refused := errors.AsType[*stubs.Fault](err); !refused || fault.Code != "NotShared" && fault.Code != "UnknownGroup" {
			return loan, err
		}
	}
	fits := func(share stubs.SharedResource) bool {
		return !share.Terms.Gateway && (share.Terms.AllowJobs || !options.ForJobs) &&
			(options.Lender.IsZero() || options.Lender == share.Lender)
	}
	return throughAnyGroup(ctx, c, what, fits, func(g *Group) (*Loan, error) { return g.Borrow(ctx, what, options) })
}

// Borrow is [Client.Borrow] through this group alone. It makes one call.
func (g *Group) Borrow(ctx context.Context, what resource.URL, options BorrowOptions) (*Loan, error) {
	if options.Key == nil {
		options.Key = gsi.NewKey
	}
	return g.client.borrow(ctx, g.service, g.Address, what, options)
}

func (c *Client) borrow(ctx context.Context, from *stubs.DynamicGroupClient, group stubs.URI, what resource.URL,
	options BorrowOptions,
) (*Loan, error) {
	key, err := options.Key()
	if err != nil {
		return nil, fmt.Errorf("make the loan's key: %w", err)
	}
	request, err := gsi.NewRequest(key)
	if err != nil {
		return nil, err
	}
	reply, err := from.AskPermission(ctx, &stubs.AskPermission{
		Resource: what, CertificateRequest: stubs.PEM(request),
		Lifetime: stubs.Duration(options.Lifetime), Lender: options.Lender, ForJobs: options.ForJobs, OmitReceipt: true,
	})
	// The server records a loan before it signs, so an error of its own may come after that.
	fault, refused := errors.AsType[*stubs.Fault](err)
	mayBeRecorded := err == nil || inDoubt(err) || refused && fault.Code == "InternalError"
	var loan *Loan
	if err == nil {
		loan, err = c.acceptLoan(reply, key, what)
	}
	if err != nil && mayBeRecorded && options.InDoubt != nil {
		options.InDoubt(group)
	}
	return loan, err
}

// acceptLoan checks that a reply holds the proxy that was asked for.
func (c *Client) acceptLoan(reply *stubs.AskPermissionResponse, key *rsa.PrivateKey, what resource.URL) (*Loan, error) {
	chain, err := gsi.ParseChain([]byte(reply.ProxyChain))
	if err != nil {
		return nil, fmt.Errorf("bad reply: the proxy of loan %s: %w", reply.Loan.ID, err)
	}
	if !key.PublicKey.Equal(chain[0].PublicKey) {
		return nil, fmt.Errorf("bad reply: the proxy of loan %s: %w", reply.Loan.ID, gsi.ErrKeyMismatch)
	}
	id, err := gsi.Describe(chain)
	if err != nil || id.User != reply.Loan.Lender || id.Loan == nil || id.Loan.Borrower != c.user || id.Loan.Resource != what {
		return nil, fmt.Errorf("bad reply: the proxy of loan %s is not marked as lent to you, for %s, by the lender named", reply.Loan.ID, what)
	}
	return &Loan{Loan: reply.Loan, Credential: &gsi.Credential{Chain: chain, Key: key}}, nil
}

// GatewayAddress returns where the user reaches a resource with her own credential, through any of her groups that
// shares it by the gateway. It chooses a group as [Client.Borrow] does.
func (c *Client) GatewayAddress(ctx context.Context, what resource.URL) (*stubs.GetGatewayAddressResponse, error) {
	fits := func(share stubs.SharedResource) bool { return share.Terms.Gateway }
	return throughAnyGroup(ctx, c, what, fits, func(g *Group) (*stubs.GetGatewayAddressResponse, error) {
		return g.GatewayAddress(ctx, what)
	})
}

// GatewayAddress is [Client.GatewayAddress] through this group alone.
func (g *Group) GatewayAddress(ctx context.Context, what resource.URL) (*stubs.GetGatewayAddressResponse, error) {
	return g.service.GetGatewayAddress(ctx, &stubs.GetGatewayAddress{Resource: what})
}

// seemsUsable reports whether the summary shows nothing that would make the group refuse the user.
func (g *Group) seemsUsable(fits func(stubs.SharedResource) bool) bool {
	user := g.client.user
	return g.hasStatus(stubs.MemberStatusActive) && slices.ContainsFunc(g.Matches, func(share stubs.SharedResource) bool {
		named := share.Terms.Borrowers
		return share.Available && fits(share) && (len(named) == 0 || share.Lender == user || slices.Contains(named, user))
	})
}
