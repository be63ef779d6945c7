package access

import (
	"cmp"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/duration"
)

// chainEnds returns when a stored proxy ends, whatever its attributes.
func (r Rules) chainEnds(p *Proxy) time.Time {
	if ceiling := r.Meta.MaxDelegationLifetime; ceiling > 0 {
		return earliest(p.NotAfter, p.Stored.Add(ceiling))
	}
	return p.NotAfter
}

// replacedBy returns the time by which another proxy must take this one's place.
func (r Rules) replacedBy(p *Proxy) time.Time {
	if r.Refreshes(p) {
		return r.chainEnds(p)
	}
	return r.ProxyEnds(p)
}

// ProxyExpires returns when the member's present proxy is expected to stop lending, or zero if she has none.
// Attributes that are being refreshed do not limit it.
func (r Rules) ProxyExpires(m *Member) time.Time {
	switch {
	case m.Proxy == nil:
		return time.Time{}
	case m.Refresh().LastError == "" && !r.over(m.Proxy.AttributesEnd):
		return r.replacedBy(m.Proxy)
	}
	return earliest(r.ProxyEnds(m.Proxy), m.Refresh().Refused)
}

// A ProxyLapse is when the group will have no live proxy of a member, after all the refreshes and renewals that work.
type ProxyLapse struct {
	Lapse
	Text string   // says what happens, and when
	Args []string // with which gridshare renew puts it off
	warn time.Time
}

// What a ProxyLapse can be of.
const (
	storedProxy       = "your stored proxy"
	storedAttributes  = "the VOMS attributes in your stored proxy"
	renewalOrder      = "the renewal of your stored proxy"
	myProxyCredential = "your credential in MyProxy"
)

// Lapses returns the lapse of the member's proxy. She must have one.
func (r Rules) Lapses(m *Member) ProxyLapse {
	p, order, refresh := m.Proxy, m.Renewal, m.Refresh()
	// She is warned when a fifth of the time is left: a day, of the default five.
	lapse := func(since, ends time.Time, what, verb, rest string) ProxyLapse {
		warn := ends.Add(-ends.Sub(since) / 5).Truncate(time.Second)
		return ProxyLapse{Lapse: Lapse{ends, what}, Text: what + " " + verb + " at " + Stamp(ends) + rest, warn: warn}
	}

	next := lapse(p.Stored, r.replacedBy(p), storedProxy, "expires", "")
	if next.Time.Before(r.chainEnds(p)) {
		next = lapse(p.Stored, next.Time, storedAttributes, "expire", ", and this server cannot refresh them")
	}
	if order != nil {
		last := earliest(order.Until, order.CredentialEnds)
		if last.Equal(next.Time) || (last.After(next.Time) && order.LastError == "") {
			next = lapse(order.Since, last, renewalOrder, "ends", ", as you ordered")
			if last.Before(order.Until) {
				next = lapse(order.Since, last, myProxyCredential, "expires", "; store a new one with: "+order.InitCommand)
			}
			if next.Args = order.again(r.Now); last.Sub(next.warn) > endDateNotice {
				next.warn = last.Add(-endDateNotice)
			}
		}
	}
	switch {
	case !refresh.Refused.IsZero():
		return lapse(refresh.Refused, refresh.Refused, storedAttributes, "were withdrawn", ", so your shares lend nothing: "+refresh.LastError)
	case refresh.LastError != "" && r.Refreshes(p) && p.AttributesEnd.Before(next.Time):
		return lapse(cmp.Or(refresh.Since, p.Stored), p.AttributesEnd, storedAttributes, "expire",
			", unless one of the server's attempts to refresh them succeeds: "+refresh.LastError)
	}
	return next
}

// again returns the flags that give the order again, for a month at least.
func (order *Renewal) again(now time.Time) []string {
	until := "30d"
	if order.Until.Sub(now) > 30*24*time.Hour {
		until = order.Until.Format(time.RFC3339)
	}
	args := []string{"--myproxy", order.Server.String(), "--myproxy-user", order.Username, "--until", until}
	if order.CredentialName != "" {
		args = append(args, "--myproxy-credential", order.CredentialName)
	}
	if order.Lifetime != DefaultRenewalLifetime {
		args = append(args, "--lifetime", duration.Format(order.Lifetime))
	}
	return args
}

func (r Rules) deservesWarning(m *Member) bool { return r.over(r.Lapses(m).warn) }

// settleWarning announces a lapse once as it draws near, and again only if it was put off in between.
func (c *Change) settleWarning(m *Member) {
	warned := m.Warned
	if m.Warned = c.deservesWarning(m); !m.Warned || warned {
		return
	}
	lapse := c.Lapses(m)
	if lapse.What == storedProxy {
		lapse.Text = "it expires at " + Stamp(lapse.Time)
	}
	c.notice(Event{Action: ActionProxyExpiring, User: m.User, Detail: lapse.Text})
}

// DescribeLoss names what one proxy lacks of another, or returns "".
func DescribeLoss(fqans []string, jobs bool) string {
	var lost []string
	if len(fqans) > 0 {
		lost = append(lost, "the VOMS attributes "+strings.Join(fqans, ", "))
	}
	if jobs {
		lost = append(lost, "the right to submit jobs")
	}
	return strings.Join(lost, " and ")
}
