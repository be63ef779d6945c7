package access

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/gridshare/gridshare/internal/duration"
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
	c.record(Event{Action: ActionShareAdd, User: m.User, Resource: what, Detail: terms.String()})
	return nil
}

func (r Rules) checkTerms(what resource.URL, terms Terms) error {
	invalid := refusal.InvalidValue.Errorf
	switch {
	case what.IsZero():
		return invalid("a share needs the URL of a resource")
	case terms.MaxLifetime < 0:
		return invalid("the longest loan cannot be negative")
	case r.over(terms.Until):
		return invalid("the share's end date, %s, has passed", Stamp(terms.Until))
	case len(terms.Borrowers) > MaxNamedBorrowers:
		return invalid("the terms name %d borrowers, and the limit is %d; make a group of them instead", len(terms.Borrowers), MaxNamedBorrowers)
	case slices.Contains(terms.Borrowers, gsi.DN{}):
		return invalid("a named borrower is empty")
	case terms.Writable && !terms.Gateway:
		return invalid("only a gateway share can be marked writable: a lent proxy always has all of the lender's rights")
	case terms.Gateway && terms.AllowJobs:
		return invalid("a gateway share lends no proxy, so it cannot allow jobs")
	case terms.Gateway && what.Scheme() != "https":
		return invalid("the gateway serves https and davs resources only, not %s", what.Scheme())
	}
	return nil
}

// String gives the terms in words.
func (t Terms) String() string {
	parts := []string{"limited proxies for up to " + duration.Format(t.MaxLifetime)}
	switch {
	case t.Writable:
		parts[0] = "read and write through the gateway"
	case t.Gateway:
		parts[0] = "read-only through the gateway"
	case t.AllowJobs:
		parts[0] = "full proxies for up to " + duration.Format(t.MaxLifetime)
	}
	if len(t.Borrowers) > 0 {
		parts = append(parts, fmt.Sprintf("only for %v", t.Borrowers))
	}
	if !t.Until.IsZero() {
		parts = append(parts, "until "+Stamp(t.Until))
	}
	return strings.Join(parts, ", ")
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
