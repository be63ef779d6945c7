package access

import (
	"cmp"
	"fmt"
	"slices"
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

// holdProxy takes a proxy that the member herself has stored.
func (c *Change) holdProxy(m *Member, proxy *Proxy) {
	if m.Proxy != nil && m.Proxy.ID == proxy.ID && m.Proxy.Fingerprint == proxy.Fingerprint {
		return
	}
	if m.Renewal != nil {
		order := *m.Renewal
		order.LostFQANs, order.LostJobs = nil, false // the next attempt compares with this proxy
		m.Renewal = &order
	}
	c.swapProxy(m, proxy)
}

func (c *Change) swapProxy(m *Member, proxy *Proxy) {
	var lapsed time.Time
	if m.Proxy != nil {
		lapsed = c.Lapses(m).Time
	}
	m.SetRefresh(c.refreshFor(m, proxy))
	m.Proxy, m.Certificate, m.ProxyLost = proxy, proxy.Certificate, time.Time{}
	if m.Renewal != nil {
		m.Renewal = c.scheduled(*m.Renewal, proxy)
	}
	m.Warned = m.Warned && c.Lapses(m).Time.Equal(lapsed)
	c.record(Event{Action: ActionProxyStore, User: m.User, Detail: "it expires at " + Stamp(c.replacedBy(proxy))})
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
		Lifetime: order.Lifetime, NextAttempt: c.Now, Since: c.Now,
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
	ends := r.replacedBy(proxy)
	order.Failures, order.LastError = 0, ""
	left := ends.Sub(r.Now)
	order.NextAttempt = r.Now.Add(max(left-min(left, order.Each())/3, firstRetry)).Truncate(time.Second)
	if !ends.Before(order.Until) {
		order.NextAttempt = order.Until // nothing is left to renew
	}
	return &order
}

// hastenRenewal makes an attempt due when a lowered ceiling ends the proxy before the one that was planned.
func (c *Change) hastenRenewal(m *Member) {
	order, ends := m.Renewal, c.replacedBy(m.Proxy)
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
	claimed.NextAttempt = c.retryTime(claimed.Failures)
	claimed.Failures++
	m.Renewal = &claimed
	c.notice(Event{Action: ActionRenewalAttempt, User: user, Detail: "from " + claimed.Server.String()})
	return &claimed
}

func (r Rules) retryTime(failures int) time.Time {
	return r.Now.Add(min(firstRetry<<min(failures, 10), longestRetry))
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

// Each returns how long each renewed proxy really lasts.
func (order *Renewal) Each() time.Duration { return cmp.Or(order.Granted, order.Lifetime) }

// Loss names what the renewed proxies lack of the one that the member stored, or returns "".
func (order *Renewal) Loss() string { return DescribeLoss(order.LostFQANs, order.LostJobs) }

// NoteCredential keeps what a renewed proxy shows of the user's credential in MyProxy. asked is the lifetime that
// was asked for. The user must have a renewal.
func (c *Change) NoteCredential(user gsi.DN, asked time.Duration, proxyEnds, credentialEnds time.Time, initCommand string) {
	m := c.Group.Members[user]
	order := *m.Renewal
	order.CredentialEnds, order.InitCommand = credentialEnds, initCommand
	switch granted := proxyEnds.Sub(c.Now); {
	case granted+clockSkew >= order.Lifetime:
		order.Granted = 0
	case granted+clockSkew < asked && !proxyEnds.Equal(credentialEnds):
		order.Granted = max(granted.Round(time.Minute), time.Minute)
	}
	m.Renewal = &order
}

// CompleteRenewal takes a renewed proxy, and reports whether it replaces the one held: it does when it lasts longer.
// One that can do less waits until the held one is near its end. The user must have a renewal.
func (c *Change) CompleteRenewal(user gsi.DN, renewed *Proxy) (replaces bool) {
	m := c.Group.Members[user]
	held, offered := c.replacedBy(m.Proxy), c.replacedBy(renewed)
	if c.over(offered) {
		c.FailRenewal(user, "the credential in MyProxy, or its VOMS attributes, expired at "+Stamp(offered)+
			"; store a new one with: "+m.Renewal.InitCommand)
		return false
	}
	order := *m.Renewal
	fqans, jobs := Missing(m.Proxy.carried(), renewed.carried()), renewed.Limited && !m.Proxy.Limited
	order.LostFQANs = Missing(slices.Concat(order.LostFQANs, fqans), renewed.carried())
	order.LostJobs = jobs || (order.LostJobs && renewed.Limited)
	m.Renewal = &order
	loss := DescribeLoss(fqans, jobs)
	nearItsEnd := held.Sub(c.Now) <= max(min(held.Sub(m.Proxy.Stored), order.Each())/3+time.Second, firstRetry)

	switch wanted := earliest(c.after(order.Each()), order.Until); {
	case offered.After(held) && (loss == "" || nearItsEnd):
		c.swapProxy(m, renewed)
		if loss != "" {
			c.notice(Event{Action: ActionProxyExpiring, User: user, Detail: "the proxy from " + order.Server.String() +
				" that has replaced it lacks " + loss})
		}
		return true
	case (offered.Equal(held) && offered.Add(clockSkew).Before(wanted)) || (nearItsEnd && offered.Equal(order.CredentialEnds)):
		c.FailRenewal(user, "the credential in MyProxy expires at "+Stamp(offered)+"; store a new one with: "+order.InitCommand)
	default:
		m.Renewal = c.scheduled(order, m.Proxy)
		c.notice(Event{Action: ActionRenewalSet, User: user, Detail: "it works, and the stored proxy lasts long enough for now"})
	}
	return false
}

// carried returns all the FQANs that loans from the proxy carry.
func (p *Proxy) carried() []string { return slices.Concat(p.FQANs, p.UnverifiedFQANs) }

// FailRenewal keeps the cause of a failed attempt for the user to see. The user must have a renewal.
func (c *Change) FailRenewal(user gsi.DN, cause string) {
	m := c.Group.Members[user]
	failed := *m.Renewal
	failed.LastError = cause
	m.Renewal = &failed
	c.notice(Event{Action: ActionRenewalFail, User: user, Detail: cause})
}
