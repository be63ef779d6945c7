package access

import (
	"cmp"
	"slices"
	"strings"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/shell"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// Share offers a resource under the caller's own stored proxy, or replaces the terms of her share of it. Either way
// she agrees to the group's present policy.
func (c *Change) Share(what resource.URL, terms Terms) error {
	m, err := c.mustBeMember(c.Group, c.Caller.User)
	if err != nil {
		return err
	}
	// Shares with and without TLS stay apart, or the terms meant for one would widen the other.
	if stored := c.Group.SharedAs(m.User, what); stored.Scheme() == what.Scheme() {
		what = stored
	}
	share := Share{Resource: what, Terms: terms.complete(), Since: c.Now}
	if err := cmp.Or(c.checkTerms(what, share.Terms), c.mayOffer(m, share)); err != nil {
		return err
	}
	if m.shareIndex(what) < 0 && len(m.Shares) >= MaxSharesPerMember {
		return refusal.QuotaExceeded.Errorf("you have the limit of %d shares in %s; share a directory above some of them instead",
			MaxSharesPerMember, c.Group.Name)
	}
	c.putShare(m, share)
	return nil
}

// Amend changes some terms of the caller's share, and confirms nothing. She can always narrow them, even while the
// share cannot lend.
func (c *Change) Amend(what resource.URL, amendment Amendment) error {
	m, err := c.mustBeMember(c.Group, c.Caller.User)
	if err != nil {
		return err
	}
	scheme := what.Scheme()
	if what = c.Group.SharedAs(m.User, what); m.shareIndex(what) < 0 {
		return c.noSuchShare(c.Group, m.User, what)
	}
	old := m.Shares[m.shareIndex(what)]
	terms, err := amendment.applyTo(old.Terms)
	if err != nil {
		return err
	}
	share := old
	share.Terms = terms.complete()
	if err := c.checkTerms(what, share.Terms); err != nil {
		return err
	}
	if share.Terms.Gateway != old.Terms.Gateway || len(share.Terms.Widenings(old.Terms)) > 0 {
		if scheme != what.Scheme() { // as in Share
			return refusal.NotShared.Errorf("your share is of %s; to widen its terms, give that URL", what)
		}
		if err := c.mayOffer(m, share); err != nil {
			return err
		}
	}
	c.putShare(m, share)
	return nil
}

// mayOffer refuses a share that the policies forbid the caller, or that could not lend now.
func (c *Change) mayOffer(m *Member, share Share) error {
	g, what := c.Group, share.Resource
	if rule := c.forbidsProxyLoans(g); rule != "" && !share.Terms.Gateway && CheckGatewayScheme(what) == nil {
		return refusal.ProxyLoansOff.Errorf("%s; share it with --gateway", rule)
	}
	if err := c.proxyLoanProblem(g, share); err != nil {
		return err
	}
	if err := c.require(g.Policy.MayShare, "the group's may_share", c.Caller, what); err != nil {
		return err
	}
	// Native access and may_lend come before the proxy, so that nobody delegates only to be refused.
	if err := c.mayLendNatively(m.User, what); err != nil {
		return err
	}
	if err := c.proxyProblem(m); err != nil {
		return cmp.Or(c.mayLend(c.Caller, what), refusal.ProxyRequired.Errorf(
			"sharing needs a live proxy of yours in %s, but %v; pass a delegation to AddUserToGroup, or run: gridshare renew %[1]s", g.Name, err))
	}
	if share.Terms.AllowJobs && c.Caller.Limited {
		return refusal.NotPermitted.Errorf("a limited proxy cannot allow jobs; call with a full proxy")
	}
	if share.Terms.AllowJobs && m.Proxy.Limited {
		return refusal.UnusableDelegation.Errorf(
			"your stored proxy is a limited one, which cannot submit jobs; store a full one with: gridshare renew %s --lifetime 5d", g.Name)
	}
	return c.shareProblem(g, m, share, what)
}

func (c *Change) putShare(m *Member, share Share) {
	detail := share.Terms.inFull()
	if i := m.shareIndex(share.Resource); i < 0 {
		m.Shares = append(m.Shares, share)
	} else {
		old := m.Shares[i]
		if widened := share.Terms.Widenings(old.Terms); len(widened) > 0 {
			detail += "; wider than before: " + strings.Join(widened, "; ")
		}
		share.Since = old.Since
		m.Shares[i] = share
	}
	c.record(Event{Action: ActionShareAdd, User: m.User, Resource: share.Resource, Detail: detail})
}

// forbidsProxyLoans names the rule that allows only gateway shares in the group, or returns "".
func (r Rules) forbidsProxyLoans(g *Group) string {
	switch {
	case r.Meta.GatewayOnly:
		return "the meta policy allows gateway shares only (proxy_loans = false)"
	case g.Policy.GatewayOnly:
		return "the group's policy allows gateway shares only (proxy_loans = false)"
	}
	return ""
}

// proxyLoanProblem refuses a proxy share where a policy has since forbidden those, and says how to convert it.
func (r Rules) proxyLoanProblem(g *Group, share Share) error {
	rule := r.forbidsProxyLoans(g)
	if rule == "" || share.Terms.Gateway {
		return nil
	}
	if err := CheckGatewayScheme(share.Resource); err != nil {
		return refusal.ProxyLoansOff.Errorf("%s, and %v", rule, err)
	}
	return refusal.ProxyLoansOff.Errorf("%s; its lender can convert this one with: %s",
		rule, shell.Gridshare("share", string(g.Name), share.Resource.String(), "--amend", "--gateway"))
}

// Unshare ends one lender's share. The resource stays in the group if another member shares it too.
func (c *Change) Unshare(lender gsi.DN, what resource.URL) error {
	g := c.Group
	if err := c.mayRemoveFrom(g, c.Caller, lender); err != nil {
		return err
	}
	m := c.member(g, lender)
	if what = g.SharedAs(lender, what); m == nil || m.shareIndex(what) < 0 {
		return c.noSuchShare(g, lender, what)
	}
	i := m.shareIndex(what)
	m.Shares = slices.Delete(m.Shares, i, i+1)
	c.record(Event{Action: ActionShareRemove, User: lender, Resource: what})
	return nil
}

func (r Rules) noSuchShare(g *Group, lender gsi.DN, what resource.URL) error {
	return refusal.NotShared.Errorf("%s has no share of exactly %s in %s; %s", lender, what, g.Name,
		cmp.Or(r.nearShare(g, lender, what), "see the shares with: gridshare group show "+string(g.Name)))
}
