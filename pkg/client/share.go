package client

import (
	"context"
	"fmt"

	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// Share offers a resource to the group, or replaces the terms of the user's share of it. It delegates only when the
// group holds no live proxy of hers; otherwise the Delegation is nil. If the share is then refused, a first proxy that
// nothing else needs is destroyed again.
//
// Unless the terms say Gateway, a borrower gets a proxy that is the user's whole identity on any unmodified service.
func (g *Group) Share(ctx context.Context, what resource.URL, terms stubs.Terms, options DelegateOptions) (*stubs.SharedResource, *Delegation, error) {
	g, err := g.Refresh(ctx)
	if err != nil {
		return nil, nil, err
	}
	var delegation *Delegation
	if g.Joined() && !g.holdsLiveProxy() && g.mayLend(ctx, what) {
		if delegation, err = g.delegate(ctx, options); err != nil {
			return nil, nil, err
		}
	}
	reply, err := g.service.AddResourceToGroup(ctx, &stubs.AddResourceToGroup{Resource: what, Terms: &terms})
	switch {
	case err == nil:
		return &reply.SharedResource, delegation, nil
	case delegation == nil:
		return nil, nil, err
	case g.Membership.ProxyExpires.IsZero() && !g.Policy.RequireProxy && !inDoubt(err):
		return nil, nil, g.takeBack(ctx, delegation.Member.DelegationID, err)
	}
	return nil, nil, fmt.Errorf("%w\n%s keeps the fresh proxy that was stored for this share", err, g.Name)
}

// mayLend is false when the site model is sure to refuse the share, so that nothing is signed in vain.
// The refusal itself is left to the server.
func (g *Group) mayLend(ctx context.Context, what resource.URL) bool {
	meta, err := g.client.metaPolicy(ctx, g.container)
	if err != nil || !meta.SiteModel || meta.AdmitUnlistedResources {
		return true
	}
	access, err := g.client.manager(g.container).CheckAccess(ctx, &stubs.CheckAccess{Resource: what})
	return err != nil || access.Native
}
