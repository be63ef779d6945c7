package access

import (
	"cmp"
	"fmt"
	"time"

	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const (
	minRenewalLifetime = 10 * time.Minute // keeps one member from hammering a MyProxy server
	firstRetry         = time.Minute      // doubles with each failure
	longestRetry       = time.Hour
)

// MayHold refuses a delegation that could never be lent from.
func (r Rules) MayHold(owner gsi.DN, proxy *Proxy) error {
	if err := cmp.Or(r.exclusion(owner, proxy.Certificate), r.proxyProblem(&Member{Proxy: proxy})); err != nil {
		return refusal.UnusableDelegation.Errorf("%v", err)
	}
	return nil
}

// Holds reports whether the group holds a proxy of the user, live or expired, that is not due to be destroyed.
func (r Rules) Holds(g *Group, user gsi.DN) bool {
	m := r.place(g, user)
	return r.Exists(g) && m != nil && m.Proxy != nil && r.exclusion(user, m.Proxy.Certificate) == nil
}

// ReplaceProxy puts a fresh proxy in the place of the one that the group Holds of the caller.
func (c *Change) ReplaceProxy(proxy *Proxy) { c.holdProxy(c.Group.Members[c.Caller.User], proxy) }

func (c *Change) holdProxy(m *Member, proxy *Proxy) {
	if m.Proxy != nil && m.Proxy.ID == proxy.ID && m.Proxy.Fingerprint == proxy.Fingerprint {
		return
	}
	m.Proxy, m.Certificate, m.Warned, m.ProxyLost = proxy, proxy.Certificate, false, time.Time{}
	if m.Renewal != nil {
		m.Renewal = c.scheduled(*m.Renewal, proxy)
	}
	c.record(Event{Action: ActionProxyStore, User: m.User, Detail: "it expires at " + Stamp(c.ProxyEnds(proxy))})
}

// DropProxy destroys the proxy that the group holds of the caller, and stops its renewal. Her shares stay listed.
func (c *Change) DropProxy() {
	if m := c.Group.Members[c.Caller.User]; m != nil && m.Proxy != nil {
		m.Proxy, m.Renewal = nil, nil
		c.record(Event{Action: ActionProxyDestroy, User: m.User})
	}
}

// SetRenewal starts, changes or, with nil, stops the renewal of the caller's proxy. The first attempt is due at once,
// so that a mistake shows while she is still looking.
func (c *Change) SetRenewal(order *Renewal) error {
	m, err := c.mustBeMember(c.Group, c.Caller.User)
	if err != nil {
		return err
	}
	if order == nil {
		m.Renewal = nil
		c.record(Event{Action: ActionRenewalSet, User: m.User, Detail: "stopped"})
		return nil
	}
	renewal := Renewal{
		Server: order.Server, Username: order.Username, CredentialName: order.CredentialName, Until: order.Until.UTC().Truncate(time.Second),
		Lifetime: order.Lifetime, NextAttempt: c.Now,
	}
	if renewal.Lifetime == 0 {
		renewal.Lifetime = min(DefaultRenewalLifetime, cmp.Or(c.Meta.MaxDelegationLifetime, DefaultRenewalLifetime))
	}
	if err := c.checkRenewal(renewal); err != nil {
		return err
	}
	if c.Caller.Limited {
		return refusal.NotPermitted.Errorf("a limited proxy cannot order renewals, which may be full proxies; call with a full proxy")
	}
	if m.Proxy == nil {
		return refusal.ProxyRequired.Errorf("renewal needs a proxy to start from; store one with: gridshare renew %s", c.Group.Name)
	}
	m.Renewal = &renewal
	c.record(Event{Action: ActionRenewalSet, User: m.User, Detail: fmt.Sprintf("from %s, for %s each time, until %s",
		renewal.Server, duration.Format(renewal.Lifetime), Stamp(renewal.Until))})
	return nil
}

func (r Rules) checkRenewal(order Renewal) error {
	invalid := refusal.InvalidValue.Errorf
	switch ceiling := r.Meta.MaxDelegationLifetime; {
	case !order.Until.After(r.Now):
		return invalid("renewal needs an end date in the future")
	case order.Lifetime < minRenewalLifetime:
		return invalid("each renewed proxy must last %s at least", duration.Format(minRenewalLifetime))
	case ceiling > 0 && order.Lifetime > ceiling:
		return refusal.OverCeiling.Errorf("this service stores no proxy for more than %s; ask for shorter renewals", duration.Format(ceiling))
	}
	return nil
}

// ConfineRenewed refuses a renewed proxy that lasts longer than was ordered, and has its use end with the order.
func (r Rules) ConfineRenewed(renewed *Proxy, order Renewal) error {
	if renewed.NotAfter.After(r.Now.Add(order.Lifetime + clockSkew)) {
		return refusal.OverCeiling.Errorf("%s gave a proxy for %s, where %s was asked for",
			order.Server, duration.Approx(renewed.NotAfter.Sub(r.Now)), duration.Approx(order.Lifetime))
	}
	renewed.NotAfter = earliest(renewed.NotAfter, order.Until)
	return r.MayStore(renewed.NotAfter)
}

// scheduled returns the order with its next attempt set for when a third of the proxy's life is left, or a third of a
// renewed proxy's if that is less: an attempt before then would gain nothing.
func (r Rules) scheduled(order Renewal, proxy *Proxy) *Renewal {
	ends := r.ProxyEnds(proxy)
	order.Failures, order.LastError = 0, ""
	left := ends.Sub(r.Now)
	order.NextAttempt = r.Now.Add(max(left-min(left, order.Lifetime)/3, firstRetry)).Truncate(time.Second)
	if !ends.Before(order.Until) {
		order.NextAttempt = order.Until // nothing is left to renew
	}
	return &order
}

// hastenRenewal makes an attempt due when a lowered ceiling ends the proxy before the one that was planned.
func (c *Change) hastenRenewal(m *Member) {
	order, ends := m.Renewal, c.ProxyEnds(m.Proxy)
	if order == nil || order.Failures > 0 || c.over(order.NextAttempt) || !order.NextAttempt.After(ends.Add(firstRetry)) {
		return
	}
	hastened := *order
	hastened.NextAttempt = c.Now
	m.Renewal = &hastened
	c.notice(Event{Action: ActionRenewalSet, User: m.User, Detail: "brought forward, since the proxy now expires at " + Stamp(ends)})
}

// ClaimRenewal returns the user's renewal if it is due, and books the retry in advance. So only one replica makes the
// attempt, and a crash in the middle counts as a failure.
func (c *Change) ClaimRenewal(user gsi.DN) *Renewal {
	m := c.member(c.Group, user)
	if m == nil || m.Renewal == nil || m.Renewal.NextAttempt.After(c.Now) {
		return nil
	}
	claimed := *m.Renewal
	claimed.NextAttempt = c.Now.Add(min(firstRetry<<min(claimed.Failures, 10), longestRetry))
	claimed.Failures++
	m.Renewal = &claimed
	c.notice(Event{Action: ActionRenewalAttempt, User: user, Detail: "from " + claimed.Server.String()})
	return &claimed
}

// StillOrders reports whether a claimed renewal is still what the user wants.
func (c *Change) StillOrders(user gsi.DN, claimed *Renewal) bool {
	m := c.member(c.Group, user)
	if m == nil || m.Renewal == nil {
		return false
	}
	order := m.Renewal
	return order.Server == claimed.Server && order.Username == claimed.Username && order.CredentialName == claimed.CredentialName &&
		order.Lifetime == claimed.Lifetime && order.Until.Equal(claimed.Until) && order.Failures == claimed.Failures &&
		order.NextAttempt.Equal(claimed.NextAttempt)
}

// CompleteRenewal takes a renewed proxy, and reports whether it replaces the one held: it does when it lasts longer.
// The user must have a renewal.
func (c *Change) CompleteRenewal(user gsi.DN, renewed *Proxy) (replaces bool) {
	m := c.Group.Members[user]
	held, offered := c.ProxyEnds(m.Proxy), c.ProxyEnds(renewed)
	switch wanted := earliest(c.after(m.Renewal.Lifetime), m.Renewal.Until); {
	case c.proxyProblem(m) != nil || offered.After(held):
		c.holdProxy(m, renewed)
		return true
	case offered.Equal(held) && offered.Add(clockSkew).Before(wanted):
		c.FailRenewal(user, "the credential in MyProxy expires at "+Stamp(offered)+"; store a new one with myproxy-init")
	default:
		m.Renewal = c.scheduled(*m.Renewal, m.Proxy)
		c.notice(Event{Action: ActionRenewalSet, User: user, Detail: "it works, and the stored proxy lasts long enough for now"})
	}
	return false
}

// FailRenewal keeps the cause of a failed attempt for the user to see. The user must have a renewal.
func (c *Change) FailRenewal(user gsi.DN, cause string) {
	m := c.Group.Members[user]
	failed := *m.Renewal
	failed.LastError = cause
	m.Renewal = &failed
	c.notice(Event{Action: ActionRenewalFail, User: user, Detail: cause})
}
