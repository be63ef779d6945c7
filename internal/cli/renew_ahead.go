package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/resource"
)

// lookAhead warns of whatever will keep a share of hers in the group from working at the next run.
// It returns an error if the server's own renewal or refresh of her proxy is failing.
func (r *renewer) lookAhead(ctx context.Context, g *client.Group) error {
	a := r.app
	entry, err := g.Show(ctx)
	if err != nil || entry.Group.Membership == nil {
		return err
	}
	m, held := entry.Group.Membership, r.heldNow(ctx, g)
	warnOfEnd := func(what string, ends time.Time) {
		if ends.After(a.Now()) && !ends.After(a.Now().Add(r.interval)) {
			a.warn("%s: the end of %s comes at %s, before the next run", g.Name, what, a.moment(ends))
		}
	}
	if held != nil && held.Lapse != nil {
		warnOfEnd(held.Lapse.What, held.Lapse.Time)
	} else if m.Renewal == nil || !m.Renewal.Until.After(a.Now().Add(r.interval)) {
		warnOfEnd("your stored proxy", m.ProxyExpires)
	}
	warnOfEnd("the group", entry.Group.Ends)
	warnOfEnd("your membership", m.Ends)
	_, shares := ownShares(entry, a.connected.User(), resource.URL{})
	for _, share := range shares {
		if warnOfEnd("your share of "+share.Resource.String(), share.Terms.Until); !share.Available {
			a.warn("%s: your share of %s lends nothing: %s", g.Name, share.Resource, share.Reason)
		}
	}
	if held != nil && held.MyProxy != nil && held.MyProxy.Lacks != "" && r.order.Server == "" {
		a.warn("%s: the proxies from MyProxy lack %s", g.Name, held.MyProxy.Lacks)
	}

	var failures []error
	if m.Renewal != nil && m.Renewal.LastError != "" {
		failures = append(failures, fmt.Errorf("the automatic renewal is failing: %s", m.Renewal.LastError))
	}
	if held != nil && held.Refresh != nil && held.Refresh.LastError != "" {
		failures = append(failures, fmt.Errorf("the refresh of your VOMS attributes is failing: %s", held.Refresh.LastError))
	}
	return errors.Join(failures...)
}
