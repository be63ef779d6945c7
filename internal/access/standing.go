package access

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// place returns the user's place in the group, or nil when she has none or it has lapsed.
func (r Rules) place(g *Group, user gsi.DN) *Member {
	m := g.Members[user]
	if m == nil || r.over(r.placeEnds(g, m)) {
		return nil
	}
	return m
}

// member returns the user's place if she has joined. She may be suspended.
func (r Rules) member(g *Group, user gsi.DN) *Member {
	if m := r.place(g, user); m != nil && m.State == StateJoined {
		return m
	}
	return nil
}

// placeEnds returns when a place lapses: by its term, or at the end of a grace period. The owner's never does.
func (r Rules) placeEnds(g *Group, m *Member) time.Time {
	switch {
	case m.User == g.Owner:
		return time.Time{}
	case m.State == StateJoined && g.Policy.OnViolation == SanctionRemove && r.suspension(g, m) != nil:
		return earliest(m.Ends, r.suspendedSince(g, m).Add(g.Policy.GracePeriod))
	}
	return m.Ends
}

// NeedsProxy reports whether a stored proxy of the member's serves any purpose.
func (r Rules) NeedsProxy(g *Group, m *Member) bool {
	return (g.Policy.RequireProxy && (m.State == StateJoined || m.State == StateRequested)) || slices.ContainsFunc(m.Shares, r.lasts)
}

// suspension says why a member may not borrow, or returns nil when she is in good standing.
func (r Rules) suspension(g *Group, m *Member) error {
	if !g.admits(m.User) {
		return refusal.Suspended.Errorf("the group no longer admits token users")
	}
	if err := r.exclusion(m.User, m.Certificate); errors.Is(err, refusal.CredentialRevoked) {
		command := "join"
		if r.NeedsProxy(g, m) {
			command = "renew"
		}
		return refusal.Suspended.Errorf("%v; with a new certificate, this restores the membership: gridshare %s %s", err, command, g.Name)
	} else if err != nil {
		return refusal.Suspended.Errorf("%v", err)
	}
	if g.Policy.RequireProxy || (g.Policy.MinShares > 0 && slices.ContainsFunc(m.Shares, r.lasts)) {
		if err := r.proxyProblem(m); err != nil {
			return refusal.Suspended.Errorf("%v; store a fresh one with: gridshare renew %s", err, g.Name)
		}
	}
	if g.Policy.MinShares == 0 {
		return nil
	}
	if lending, trouble := r.countShares(g, m); lending < g.Policy.MinShares {
		if trouble != nil {
			return refusal.TooFewShares.Errorf("lending %d of the %d resources that the group requires: %v", lending, g.Policy.MinShares, trouble)
		}
		return refusal.TooFewShares.Errorf("lending %d of the %d resources that the group requires; add one with: gridshare share %s URL",
			lending, g.Policy.MinShares, g.Name)
	}
	return nil
}

// exclusion says why a user or her certificate is shut out of the whole service.
func (r Rules) exclusion(user gsi.DN, certificate gsi.CertificateID) error {
	if r.Meta.Bans(user) {
		return refusal.Banned.Errorf("the user is banned from this service")
	}
	if r.Revoked(certificate) {
		return refusal.CredentialRevoked.Errorf("the user's certificate is revoked")
	}
	return nil
}

// suspendedSince returns when a suspended member's suspension began. What the clock caused began at its own instant,
// whenever we look. What a CRL, the meta policy or the site model caused begins when it is first recorded.
func (r Rules) suspendedSince(g *Group, m *Member) time.Time {
	// A recorded cause can go away unnoticed, as when an edit of the site model is undone. It then dates no later one.
	if then := r.at(m.Suspended); !m.Suspended.IsZero() && then.suspension(g, m) != nil {
		return m.Suspended
	}
	clockOnly := Rules{Meta: &MetaPolicy{}, Revoked: func(gsi.CertificateID) bool { return false }}
	instants := []time.Time{clockOnly.ProxyEnds(m.Proxy)}
	for _, share := range m.Shares {
		instants = append(instants, share.Terms.Until)
	}
	slices.SortFunc(instants, time.Time.Compare)
	for _, instant := range instants {
		if r.over(instant) && clockOnly.at(instant).suspension(g, m) != nil {
			return instant
		}
	}
	return r.Now
}

// ProxyEnds returns when a stored proxy stops being lent from unless its attributes are refreshed, or zero for no proxy.
func (r Rules) ProxyEnds(p *Proxy) time.Time {
	if p == nil {
		return time.Time{}
	}
	return earliest(r.chainEnds(p), p.AttributesEnd)
}

// proxyProblem says why the group holds no live proxy of a member.
func (r Rules) proxyProblem(m *Member) error {
	p := m.Proxy
	if p == nil && !m.ProxyLost.IsZero() {
		return refusal.ProxyRequired.Errorf(
			"no proxy is stored: a revoked certificate, a ban or the loss of the service's master key ended it at %s", Stamp(m.ProxyLost))
	} else if p == nil {
		return refusal.ProxyRequired.Errorf("no proxy is stored")
	}
	switch ends := r.ProxyEnds(p); {
	case !m.Refresh().Refused.IsZero():
		return refusal.ProxyRequired.Errorf("the stored proxy's VOMS attributes are withdrawn: %s", m.Refresh().LastError)
	case r.over(p.AttributesEnd) && m.Refresh().LastError != "" && !r.over(r.chainEnds(p)):
		return refusal.ProxyRequired.Errorf("the stored proxy's VOMS attributes expired at %s, and fresh ones could not be had: %s",
			Stamp(ends), m.Refresh().LastError)
	case r.over(ends) && ends.Equal(p.AttributesEnd) && ends.Before(p.NotAfter):
		return refusal.ProxyRequired.Errorf("the stored proxy's VOMS attributes expired at %s", Stamp(ends))
	case r.over(ends):
		return refusal.ProxyRequired.Errorf("the stored proxy expired at %s", Stamp(ends))
	case r.Revoked(p.Certificate):
		return refusal.ProxyRequired.Errorf("the certificate behind the stored proxy is revoked")
	}
	return nil
}

// lasts reports whether a share has yet to reach its end date.
func (r Rules) lasts(share Share) bool { return !r.over(share.Terms.Until) }

// shareProblem says why a share cannot serve a request for what, which it covers.
func (r Rules) shareProblem(g *Group, m *Member, share Share, what resource.URL) error {
	if !r.lasts(share) {
		return refusal.NotShared.Errorf("the share of %s ended at %s", share.Resource, Stamp(share.Terms.Until))
	}
	if err := cmp.Or(r.proxyLoanProblem(g, share), r.exclusion(m.User, m.Certificate), r.proxyProblem(m)); err != nil {
		return err
	}
	// The site model may list something beneath the share with needs of its own.
	lender := Caller{User: m.User, Certificate: m.Proxy.Certificate, FQANs: m.Proxy.FQANs}
	for _, lent := range slices.Compact([]resource.URL{share.Resource, what}) {
		if err := r.mayLendNatively(m.User, lent); err != nil {
			return err
		}
		if err := r.mayLend(lender, lent); err != nil {
			return err
		}
	}
	return nil
}

// countShares counts the distinct resources that a member is lending, and gives the trouble with one that she is not.
// A directory adds nothing to a share beneath it, and neither does a second spelling.
func (r Rules) countShares(g *Group, m *Member) (count int, trouble error) {
	var live []resource.URL
	for _, share := range m.Shares {
		err := r.shareProblem(g, m, share, share.Resource)
		if err == nil && len(share.Terms.Borrowers) > 0 { // or she could name only herself
			err = refusal.TooFewShares.Errorf("%s is for named borrowers, and only shares with the whole group count", share.Resource)
		}
		if err == nil {
			live = append(live, slices.MinFunc(share.Resource.Spellings(), byText))
		} else if r.lasts(share) {
			trouble = err
		}
	}
	slices.SortFunc(live, byText)
	live = slices.Compact(live)
	for _, outer := range live {
		if !slices.ContainsFunc(live, func(inner resource.URL) bool { return inner != outer && outer.Covers(inner) }) {
			count++
		}
	}
	return count, trouble
}
