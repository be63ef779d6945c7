package access

import (
	"time"

	"github.com/gridshare/gridshare/pkg/gsi"
)

// WithoutProxy returns a copy of the group that has lost a member's proxy, because its key can no longer be opened.
// Her order to renew from MyProxy needs a proxy, so it rests until she stores another. The next Settle tells her.
func (g *Group) WithoutProxy(user gsi.DN, now time.Time) *Group {
	edited := g.clone()
	m := edited.Members[user]
	m.Proxy, m.ProxyLost, m.Warned = nil, now, false
	if m.Renewal != nil {
		resting := *m.Renewal
		resting.NextAttempt = resting.Until
		m.Renewal = &resting
	}
	return edited
}

// tellOfLostKey asks a member once to replace a proxy that was destroyed while no server was there to tell her.
func (c *Change) tellOfLostKey(m *Member) {
	if m.ProxyLost.IsZero() || m.Warned || !c.NeedsProxy(c.Group, m) || c.exclusion(m.User, m.Certificate) != nil {
		return
	}
	m.Warned = true
	c.notice(Event{Action: ActionProxyExpiring, User: m.User,
		Detail: "the service lost it at " + Stamp(m.ProxyLost) + "; store a fresh one with: gridshare renew " + string(c.Group.Name)})
}
