package access

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gridshare/gridshare/pkg/gsi"
)

const (
	// attributesLifetime is the least that is asked of VOMS, and what most VOs grant.
	attributesLifetime = 12 * time.Hour
	// longestRefreshInterval bounds how long a share outlives its lender's place in a VO whose servers answer.
	longestRefreshInterval = 8 * time.Hour
)

// Refresh is how the fetching of fresh VOMS attributes for a member's proxy stands. The zero value is due at once.
type Refresh struct {
	Lifetime    time.Duration // to ask for: as long as those that she stored
	Since       time.Time     // when the present attributes came
	NextAttempt time.Time
	Failures    int // in a row
	LastError   string
	Refused     time.Time // when the VO denied her the attributes; LastError has its words
}

// Refresh returns how the refresh of her attributes stands.
func (m *Member) Refresh() Refresh {
	if m.refresh == nil {
		return Refresh{}
	}
	return *m.refresh
}

// SetRefresh replaces that. Most members have none, and then it takes no room in the cache of groups.
func (m *Member) SetRefresh(r Refresh) {
	if m.refresh = nil; r != (Refresh{}) {
		m.refresh = new(r)
	}
}

// VOsOf returns the VOs of some FQANs, in their order.
func VOsOf(fqans []string) (vos []string) {
	for _, fqan := range fqans {
		if vo := voOf(fqan); !slices.Contains(vos, vo) {
			vos = append(vos, vo)
		}
	}
	return vos
}

// FQANsIn returns the FQANs of one VO, in their order.
func FQANsIn(vo string, fqans []string) []string {
	return slices.DeleteFunc(slices.Clone(fqans), func(fqan string) bool { return voOf(fqan) != vo })
}

func voOf(fqan string) string {
	vo, _, _ := strings.Cut(strings.TrimPrefix(fqan, "/"), "/")
	return vo
}

// Missing returns the wanted FQANs that are not among those had.
func Missing(wanted, had []string) (missing []string) {
	for _, fqan := range wanted {
		if !slices.Contains(had, fqan) && !slices.Contains(missing, fqan) {
			missing = append(missing, fqan)
		}
	}
	return missing
}

// Gained returns the first fresh FQAN that adds a role or a VO to the stored ones. A further plain group does not count,
// since VOMS lists all of a user's groups whatever she asks for.
func Gained(stored, fresh []string) (fqan string, found bool) {
	for _, fqan := range Missing(fresh, stored) {
		if strings.Contains(fqan, "=") || !slices.Contains(VOsOf(stored), voOf(fqan)) {
			return fqan, true
		}
	}
	return "", false
}

// CheckGranted refuses fresh attributes that lack a stored FQAN, have another primary one, or add a role or a VO.
func CheckGranted(stored, granted []string) error {
	if fqan, found := Gained(stored, granted); found {
		return fmt.Errorf("the answer adds %.100s, which was not asked for", fqan)
	}
	if missing := Missing(stored, granted); len(missing) > 0 {
		return fmt.Errorf("the answer lacks %s", strings.Join(missing, ", "))
	}
	if len(stored) > 0 && granted[0] != stored[0] {
		return fmt.Errorf("the answer puts %.100s first, in place of %s", granted[0], stored[0])
	}
	return nil
}

// CanRefresh reports whether there are FQANs, and the service knows a VOMS server for each.
func (r Rules) CanRefresh(fqans []string) bool {
	unknown := func(fqan string) bool { return !r.HasVOMSServer(voOf(fqan)) }
	return len(fqans) > 0 && r.HasVOMSServer != nil && !slices.ContainsFunc(fqans, unknown)
}

// Refreshes reports whether the service keeps a proxy's attributes fresh. It does so for all of them, or for none.
func (r Rules) Refreshes(p *Proxy) bool {
	return p != nil && len(p.UnverifiedFQANs) == 0 && r.CanRefresh(p.FQANs)
}

// PassesOnAttributes reports whether a proxy that the member stores takes over the attributes of her present one.
func (r Rules) PassesOnAttributes(g *Group, m *Member, heir *Proxy) bool {
	return m != nil && r.Refreshes(m.Proxy) && m.Refresh().Refused.IsZero() && r.NeedsProxy(g, m) && heir.AttributesEnd.IsZero()
}

// RefreshIsDue reports whether fresh attributes should be fetched for the member now.
func (r Rules) RefreshIsDue(m *Member) bool {
	return m != nil && r.Refreshes(m.Proxy) && !m.Refresh().NextAttempt.After(r.Now) && !r.over(r.chainEnds(m.Proxy))
}

// freshlyGranted plans the next refresh for when a third of the attributes' life is left.
func (r Rules) freshlyGranted(p *Proxy, lifetime time.Duration) Refresh {
	wait := min(max(p.AttributesEnd.Sub(r.Now), 0)/3*2, longestRefreshInterval)
	return Refresh{Lifetime: lifetime, Since: r.Now, NextAttempt: r.Now.Add(wait).Truncate(time.Second)}
}

// refreshFor returns how the refresh stands once a proxy replaces the member's. Attributes that are no newer than the
// old ones do not undo what VOMS has said since.
func (r Rules) refreshFor(m *Member, p *Proxy) Refresh {
	if len(p.FQANs) == 0 {
		return Refresh{}
	}
	next := r.freshlyGranted(p, p.AttributesEnd.Sub(r.Now).Round(time.Hour))
	if old := m.Proxy; old != nil && r.Refreshes(p) && slices.Equal(old.FQANs, p.FQANs) && !p.AttributesEnd.After(old.AttributesEnd) {
		planned := earliest(m.Refresh().NextAttempt, next.NextAttempt)
		next = m.Refresh()
		next.NextAttempt = planned
	}
	if m.Refresh().LastError != "" {
		next.NextAttempt = r.Now
	}
	return next
}

// ClaimRefresh reports whether a refresh is due for the user, and books the retry in advance, as ClaimRenewal does.
func (c *Change) ClaimRefresh(user gsi.DN) (claimed Refresh, due bool) {
	m := c.place(c.Group, user)
	if !c.RefreshIsDue(m) {
		return Refresh{}, false
	}
	claimed = m.Refresh()
	claimed.Lifetime = max(claimed.Lifetime, attributesLifetime)
	claimed.NextAttempt = c.retryTime(claimed.Failures)
	claimed.Failures++
	m.SetRefresh(claimed)
	c.notice(Event{Action: ActionRenewalAttempt, User: user, Detail: "of the VOMS attributes " + strings.Join(m.Proxy.FQANs, ", ")})
	return claimed, true
}

// StillRefreshes reports whether a claimed refresh has been overtaken by nothing.
func (c *Change) StillRefreshes(user gsi.DN, claimed Refresh) bool {
	m := c.place(c.Group, user)
	return m != nil && c.Refreshes(m.Proxy) && m.Refresh().Failures == claimed.Failures && m.Refresh().NextAttempt.Equal(claimed.NextAttempt)
}

// CompleteRefresh takes the user's proxy with its fresh attributes.
func (c *Change) CompleteRefresh(user gsi.DN, refreshed *Proxy) {
	m := c.Group.Members[user]
	m.Proxy = refreshed
	m.SetRefresh(c.freshlyGranted(refreshed, m.Refresh().Lifetime))
	c.notice(Event{Action: ActionProxyStore, User: user, Detail: "its fresh VOMS attributes expire at " + Stamp(refreshed.AttributesEnd)})
}

// FailRefresh keeps the cause of a failed attempt. If the VO refused her, the proxy lends nothing until an attempt
// succeeds. After any other failure the old attributes count until they end.
func (c *Change) FailRefresh(user gsi.DN, cause string, refused bool) {
	m := c.Group.Members[user]
	refresh := m.Refresh()
	if refused || refresh.Refused.IsZero() {
		refresh.LastError = cause
	}
	if refused {
		m.Warned = m.Warned && !refresh.Refused.IsZero()
		refresh.Refused = cmp.Or(refresh.Refused, c.Now)
	}
	m.SetRefresh(refresh)
	c.notice(Event{Action: ActionRenewalFail, User: user, Detail: "no fresh VOMS attributes: " + cause})
}
