package access

import (
	"errors"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// A Problem is something that a member should mend in one group.
type Problem struct {
	Resource resource.URL // zero unless it concerns one share
	Text     string
	// The command that mends it is: gridshare Verb GROUP Args.
	Verb string
	Args []string
}

// Problems returns what the user should mend in the group.
func (r Rules) Problems(g *Group, user gsi.DN) (problems []Problem) {
	m := r.member(g, user)
	if m == nil {
		return nil
	}
	lendable := r.exclusion(user, m.Certificate) == nil && r.proxyProblem(m) == nil
	if problem, found := r.membershipProblem(g, m); found {
		problems = append(problems, problem)
	}
	if lendable && slices.ContainsFunc(m.Shares, r.lasts) {
		if err := r.storedProxyDistrust(m); err != nil {
			problems = append(problems, Problem{Verb: "renew", Text: "your shares lend nothing, since " + err.Error() +
				". You can also store a proxy of the certificate that you are using now"})
		}
	}
	for _, share := range m.Shares {
		if !r.lasts(share) {
			continue
		}
		add := func(text, verb string, args ...string) {
			problems = append(problems, Problem{share.Resource, text, verb, append([]string{share.Resource.String()}, args...)})
		}
		switch rule := r.forbidsProxyLoans(g); {
		case rule != "" && !share.Terms.Gateway && CheckGatewayScheme(share.Resource) == nil:
			add("it lends nothing, since "+rule, "share", "--amend", "--gateway")
		case lendable && r.shareProblem(g, m, share, share.Resource) != nil:
			add("it lends nothing: "+r.shareProblem(g, m, share, share.Resource).Error(), "unshare")
		case share.AwaitsConfirmation():
			add("someone else opened the group to people whom nobody approves, and it serves them only if you confirm it", "confirm")
		}
	}
	return problems
}

// membershipProblem returns the first problem with the member's certificate, stored proxy or standing.
func (r Rules) membershipProblem(g *Group, m *Member) (Problem, bool) {
	renew := func(text string) (Problem, bool) { return Problem{Text: text, Verb: "renew"}, true }
	needed := r.NeedsProxy(g, m)
	switch {
	case r.Revoked(m.Certificate) && needed:
		return renew("the certificate that the group knows you by is revoked, so you can neither lend nor borrow")
	case r.Revoked(m.Certificate):
		return Problem{Text: "the certificate that you joined with is revoked, so you cannot borrow", Verb: "join"}, true
	case needed && r.proxyProblem(m) != nil && r.suspension(g, m) != nil:
		return renew(r.proxyProblem(m).Error() + ", so you can neither lend nor borrow")
	case needed && r.proxyProblem(m) != nil:
		return renew(r.proxyProblem(m).Error() + ", so your shares lend nothing")
	case errors.Is(r.suspension(g, m), refusal.TooFewShares):
		return Problem{Text: "you lend fewer resources than the group requires, so you cannot borrow", Verb: "share", Args: []string{"URL"}}, true
	case m.Renewal != nil && m.Renewal.LastError != "":
		return renew("renewal from " + m.Renewal.Server.String() + " failed: " + m.Renewal.LastError)
	case m.Proxy != nil && m.Refresh().LastError != "":
		return renew("your VOMS attributes expire at " + Stamp(m.Proxy.AttributesEnd) + ", and their refresh failed: " + m.Refresh().LastError)
	case r.RunsOut(g, m):
		lapse := r.Lapses(m)
		return Problem{Text: lapse.Text, Verb: "renew", Args: lapse.Args}, true
	case m.Renewal != nil && m.Renewal.Loss() != "":
		return renew("the proxies from " + m.Renewal.Server.String() + " lack " + m.Renewal.Loss() + ", which the one that you stored had")
	}
	return Problem{}, false
}

// RunsOut reports whether a proxy that the group needs is near its end or past it, with no renewal to save it.
func (r Rules) RunsOut(g *Group, m *Member) bool {
	return m.Proxy != nil && r.NeedsProxy(g, m) && r.exclusion(m.User, m.Proxy.Certificate) == nil && r.deservesWarning(m)
}

// A Lapse is something of a member's that will end unless someone acts.
type Lapse struct {
	Time time.Time
	What string
}

// NextLapse returns what of the user's will end first in the group, or the zero value.
func (r Rules) NextLapse(g *Group, user gsi.DN) (next Lapse) {
	m := r.member(g, user)
	if m == nil {
		return next
	}
	consider := func(t time.Time, what string) {
		if t.After(r.Now) && (next.Time.IsZero() || t.Before(next.Time)) {
			next = Lapse{t, what}
		}
	}
	consider(g.Ends, "the group")
	consider(r.placeEnds(g, m), "your membership")
	for _, share := range m.Shares {
		consider(share.Terms.Until, "your share of "+share.Resource.String())
	}
	if m.Proxy != nil && (m.Renewal != nil || r.NeedsProxy(g, m)) {
		lapse := r.Lapses(m)
		consider(lapse.Time, lapse.What)
	}
	return next
}
