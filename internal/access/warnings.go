package access

import (
	"fmt"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/shell"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const (
	// failuresWorthWarning are half an hour of retries. Fewer may be no more than a server's restart.
	failuresWorthWarning = 6
	// endDateNotice is how early an end date is announced, so that a weekend does not hide it.
	endDateNotice = 3 * 24 * time.Hour
)

// A Warning is a Problem, present or coming, that is worth interrupting a member for.
type Warning struct {
	Key   string // the same for as long as it is the same trouble, so that she is told once
	Title string
	Problem
}

// Warnings returns why the user's shares in the group have stopped serving someone, or soon will.
func (r Rules) Warnings(g *Group, user gsi.DN) (warnings []Warning) {
	m := r.member(g, user)
	if m == nil || !r.Exists(g) || !r.NeedsProxy(g, m) {
		return nil
	}
	if warning, found := r.proxyWarning(g, m); found {
		warnings = append(warnings, warning)
	}
	if order := m.Renewal; order != nil && m.Proxy != nil {
		if loss := DescribeLoss(Missing(order.LostFQANs, m.Proxy.carried()), order.LostJobs && m.Proxy.Limited); loss != "" {
			warnings = append(warnings, Warning{fmt.Sprint("loss ", order.Since.Unix()), "your renewed proxy can do less",
				Problem{Text: "the proxy from " + order.Server.String() + ", which has replaced yours, lacks " + loss, Verb: "renew"}})
		}
	}
	for _, p := range r.Problems(g, user) {
		switch {
		case p.Verb == "confirm":
			key := fmt.Sprintf("confirm %s %d", p.Resource, g.Opening)
			warnings = append(warnings, Warning{key, "a change needs your consent", p})
		case !p.Resource.IsZero():
			warnings = append(warnings, Warning{p.Verb + " " + p.Resource.String(), "a share of yours has stopped", p})
		}
	}
	return append(warnings, r.endWarnings(g, m)...)
}

// proxyWarning is silent about a proxy that she destroyed herself, and about one that outlasts its use.
func (r Rules) proxyWarning(g *Group, m *Member) (Warning, bool) {
	ends := r.ProxyExpires(m)
	problem, found := r.membershipProblem(g, m)
	warn := func(key string, at time.Time, title string) (Warning, bool) {
		return Warning{fmt.Sprint(key, " ", at.Unix()), title, problem}, found
	}
	if m.Proxy == nil {
		found = found && !m.ProxyLost.IsZero()
		return warn("lost", m.ProxyLost, "your stored proxy was destroyed")
	}
	switch order, lapse := m.Renewal, r.Lapses(m); {
	case !m.Refresh().Refused.IsZero():
		return warn("refused", m.Refresh().Refused, "your VO has withdrawn your attributes")
	case r.over(m.Proxy.AttributesEnd) && m.Refresh().LastError == "" && !r.over(r.replacedBy(m.Proxy)): // a refresh is on its way
	case r.proxyProblem(m) != nil:
		return warn("stopped", ends, "your stored proxy no longer works")
	case !r.needsProxyAt(g, m, lapse.Time):
	case order != nil && order.LastError != "" && order.Failures >= failuresWorthWarning:
		problem, found = Problem{Verb: "renew", Text: fmt.Sprintf("your stored proxy expires at %s, and its renewal from %s keeps failing: %s",
			Stamp(ends), order.Server, order.LastError)}, true
		return warn("failing", m.Proxy.NotAfter, "the renewal of your proxy keeps failing")
	case !r.RunsOut(g, m) || lapse.What == renewalOrder: // which is among the endWarnings
	case lapse.What == myProxyCredential:
		problem, found = Problem{Text: lapse.Text, Verb: "renew", Args: lapse.Args}, true
		return warn("credential", lapse.Time, "your credential in MyProxy is about to expire")
	case m.Refresh().LastError != "" && lapse.What == storedAttributes:
		problem, found = Problem{Text: lapse.Text, Verb: "renew"}, true
		return warn("unrefreshed", lapse.Time, "the refresh of your VOMS attributes keeps failing")
	case order == nil || !order.Until.After(ends): // or else the next attempt may well work
		return warn("expiring", m.Proxy.NotAfter, "your stored proxy is about to expire")
	}
	return Warning{}, false
}

// needsProxyAt reports whether the group, her membership and her need of a proxy all last past an instant.
func (r Rules) needsProxyAt(g *Group, m *Member, instant time.Time) bool {
	then := r.at(instant)
	return then.Exists(g) && (m.User == g.Owner || !then.over(m.Ends)) && then.NeedsProxy(g, m)
}

// endWarnings announces each end date that will stop a share, when a fifth of its time or endDateNotice is left.
func (r Rules) endWarnings(g *Group, m *Member) (warnings []Warning) {
	warn := func(key string, since, ends time.Time, title string, p Problem) {
		near := ends.After(r.Now) && ends.Sub(r.Now) <= min(ends.Sub(since)/5, endDateNotice)
		if near && r.needsProxyAt(g, m, ends.Add(-time.Second)) {
			p.Text += " at " + Stamp(ends)
			warnings = append(warnings, Warning{fmt.Sprint(key, " ", ends.Unix()), title, p})
		}
	}
	for _, share := range m.Shares {
		what := share.Resource.String()
		warn("share "+what, share.Since, share.Terms.Until, "a share of yours is about to end",
			Problem{share.Resource, "it reaches the end date that you set", "share", []string{what, "--amend", "--until", "30d"}})
	}
	if order := m.Renewal; order != nil && r.needsProxyAt(g, m, order.Until) {
		warn("renewal", m.Since, order.Until, "the renewal of your proxy is about to end",
			Problem{Text: "your order to renew your stored proxy runs out", Verb: "renew", Args: order.again(r.Now)})
	}
	if !slices.ContainsFunc(m.Shares, r.lasts) {
		return warnings
	}
	if m.User != g.Owner {
		p := Problem{Text: "your membership ends, and your shares with it,", Verb: "join"}
		if g.Policy.Admission != AdmissionOpen {
			p = Problem{Text: "unless the owner or a manager runs `" + shell.Gridshare("member", "add", string(g.Name), m.User.String()) +
				"`, " + p.Text}
		}
		warn("membership", m.Since, m.Ends, "your membership is about to end", p)
	}
	warn("group", g.Created, g.Ends, "the group is about to end",
		Problem{Text: "to go on lending, share in another group, since this one ends, and your shares with it,"})
	return warnings
}
