package access

import (
	"cmp"
	"slices"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// Share offers a resource under the caller's own stored proxy, or replaces the terms of her share of it.
func (c *Change) Share(what resource.URL, terms Terms) error {
	g := c.Group
	m, err := c.mustBeMember(g, c.Caller.User)
	if err != nil {
		return err
	}
	// The default is written into the share, so that no later release or policy widens it.
	terms.MaxLifetime = cmp.Or(terms.MaxLifetime, DefaultTermsLifetime)
	if err := c.checkTerms(what, terms); err != nil {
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
		return cmp.Or(c.mayLend(c.Caller, what),
			refusal.ProxyRequired.Errorf("sharing needs a live proxy of yours in %s, but %v; pass a delegation to AddUserToGroup", g.Name, err))
	}
	if terms.AllowJobs && c.Caller.Limited {
		return refusal.NotPermitted.Errorf("a limited proxy cannot allow jobs; call with a full proxy")
	}
	if terms.AllowJobs && m.Proxy.Limited {
		return refusal.UnusableDelegation.Errorf(
			"your stored proxy is a limited one, which cannot submit jobs; store a full one with: gridshare renew %s --lifetime 5d", g.Name)
	}
	share := Share{Resource: what, Terms: terms, Since: c.Now}
	if err := c.shareProblem(m, share, what); err != nil {
		return err
	}
	switch i := m.shareIndex(what); {
	case i >= 0:
		m.Shares[i].Terms = terms
	case len(m.Shares) >= MaxSharesPerMember:
		return refusal.QuotaExceeded.Errorf("you have the limit of %d shares in %s; share a directory above some of them instead",
			MaxSharesPerMember, g.Name)
	default:
		m.Shares = append(m.Shares, share)
	}
	c.record(Event{Action: ActionShareAdd, User: m.User, Resource: what, Detail: terms.inFull()})
	return nil
}

// Unshare ends one lender's share. The resource stays in the group if another member shares it too.
func (c *Change) Unshare(lender gsi.DN, what resource.URL) error {
	g := c.Group
	if err := c.mayRemoveFrom(g, c.Caller.User, lender); err != nil {
		return err
	}
	m := c.member(g, lender)
	if m == nil || m.shareIndex(what) < 0 {
		return refusal.NotShared.Errorf("%s has no share of exactly %s in %s; see the shares with: gridshare group show %s",
			lender, what, g.Name, g.Name)
	}
	i := m.shareIndex(what)
	m.Shares = slices.Delete(m.Shares, i, i+1)
	c.record(Event{Action: ActionShareRemove, User: lender, Resource: what})
	return nil
}
