package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/gridshare/gridshare/internal/cli/dav"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// A gateway is how one run of ls or cp reaches storage.
type gateway struct {
	*dav.Client
	app *app
	via source
}

// openGateway goes through the named group, or any of the user's.
func (a *app) openGateway(ctx context.Context, group string) (*gateway, error) {
	c, err := a.client(ctx)
	if err != nil {
		return nil, err
	}
	via, err := a.source(ctx, group)
	return &gateway{Client: &dav.Client{HTTP: c.HTTPClient(), Sleep: dav.Sleep, Retrying: a.noteRetries()}, app: a, via: via}, err
}

// noteRetries returns a function that says why nothing is happening, at most once in ten seconds.
func (a *app) noteRetries() func(cause error) {
	seldom := &rate.Sometimes{Interval: 10 * time.Second}
	return func(cause error) { seldom.Do(func() { a.note("%v\ntrying again", cause) }) }
}

// locate returns the gateway's address for a URL.
func (g *gateway) locate(ctx context.Context, what storageURL, toWrite bool) (dav.Address, error) {
	var found *stubs.GetGatewayAddressResponse
	err := g.Retry(ctx, func() (err error) {
		found, err = g.via.GatewayAddress(ctx, what.start)
		if fault, ok := errors.AsType[*stubs.Fault](err); ok && string(fault.Code) == refusal.RateLimited.Name {
			return dav.Passing(err)
		}
		return err
	})
	// This refusal shares its code with others.
	if fault, ok := errors.AsType[*stubs.Fault](err); ok && strings.Contains(fault.Description, "not through the gateway") {
		return "", fmt.Errorf("%s is shared by lending proxies, and ls and cp need the gateway\n"+
			"run your own tool with a lent proxy: gridshare borrow %[1]s -- COMMAND\n"+
			"or ask its lender for: gridshare share GROUP URL --gateway", what)
	} else if err != nil {
		return "", err
	}
	if toWrite && !found.Writable {
		if found, err = g.findWritable(ctx, what, found); err != nil {
			return "", err
		}
	}
	if !strings.HasPrefix(string(found.Address), "https://") {
		return "", fmt.Errorf("bad reply: the gateway's address %.200q is not an https URL", found.Address)
	}
	address := dav.Address(strings.TrimSuffix(string(found.Address), "/"))
	for _, name := range what.rest {
		address = address.Child(name)
	}
	return address, nil
}

// findWritable looks for a share that takes uploads. Having none, it returns the refusal.
func (g *gateway) findWritable(ctx context.Context, what storageURL, first *stubs.GetGatewayAddressResponse) (*stubs.GetGatewayAddressResponse, error) {
	named, isNamed := g.via.(*client.Group)
	for group, err := range g.app.connected.Groups(ctx, stubs.FindGroups{Resource: what.start, MineOnly: true}) {
		if err != nil {
			return nil, err
		}
		writable := slices.ContainsFunc(group.Matches, func(share stubs.SharedResource) bool { return share.Terms.Writable })
		if writable && (!isNamed || named.Address == group.Address) {
			if found, err := group.GatewayAddress(ctx, what.start); err == nil {
				return found, nil
			}
		}
	}
	return nil, fmt.Errorf("%s is shared read-only; ask %s to share it with --writable", what, first.Lender)
}
