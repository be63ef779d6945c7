package access

import (
	"github.com/gridshare/gridshare/internal/access/condition"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/shell"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// A lender trusts a group's owner and managers to choose members by hand. She does not trust them to let in people
// whom nobody approves, beyond the policy that she shared under. So each change of policy that could do that is
// numbered as an opening. A member who joins without approval carries the number of the opening that let her in, and a
// share remembers the last opening that its lender agreed to.

// Consent is what a lender last agreed to, in a group that someone else has opened since. It is never changed.
type Consent struct {
	Opening   int
	MayBorrow condition.Condition
}

// AwaitsConfirmation reports whether the share turns some members away until its lender confirms it. One for named
// borrowers never does, since she chose them herself.
func (s Share) AwaitsConfirmation() bool { return s.Consent != nil && len(s.Terms.Borrowers) == 0 }

// opens reports whether the group's new policy may serve someone whom nobody approved, and whom the old one did not.
// Conditions cannot be compared, so any change to one counts.
func (c *Change) opens(old Policy) bool {
	g, now := c.Group, c.Group.Policy
	moreMayBorrow := now.MayBorrow.String() != old.MayBorrow.String() || easesRequirements(old, now)
	tokensLetIn := now.AdmitTokens && !old.AdmitTokens
	if now.Admission == AdmissionOpen {
		wasFull := old.MaxMembers > 0 && c.headcount() >= old.MaxMembers
		return old.Admission != AdmissionOpen || moreMayBorrow || tokensLetIn ||
			(wasFull && now.MaxMembers != old.MaxMembers) ||
			now.MayJoin.String() != old.MayJoin.String() || now.MayShare.String() != old.MayShare.String()
	}
	// Those who joined while the group was open are still in it.
	for _, m := range g.Members {
		if m.Opening > 0 && (moreMayBorrow || tokensLetIn && IsTokenUser(m.User)) {
			return true
		}
	}
	return false
}

// easesRequirements reports whether a member could meet the new policy's requirements, and not the old one's.
func easesRequirements(old, now Policy) bool {
	return now.MinShares < old.MinShares || (old.RequireProxy && !now.RequireProxy) ||
		(now.MinShares > 0 && now.MayShare.String() != old.MayShare.String())
}

// open numbers an opening, and tells the other lenders that their shares wait for them. The caller has agreed to her own
// change. That confirms someone else's earlier one only if she opens the admission, since otherwise she may be narrowing it.
func (c *Change) open(old Policy) {
	g := c.Group
	agreed := &Consent{Opening: g.Opening, MayBorrow: old.MayBorrow}
	before := *g
	before.Policy = old
	g.Opening++
	for _, m := range g.roster() {
		// No share served her, so the eased policy lets her in as it would a stranger.
		if m.Opening > 0 && (!before.admits(m.User) || easesRequirements(old, g.Policy) && c.suspension(&before, m) != nil) {
			m.Opening = g.Opening
		}
		waiting := false
		for i := range m.Shares {
			share := &m.Shares[i]
			switch own := m.User == c.Caller.User; {
			case own && old.Admission != AdmissionOpen && g.Policy.Admission == AdmissionOpen:
				share.Consent = nil
			case !own && share.Consent == nil:
				share.Consent = agreed
			}
			waiting = waiting || share.AwaitsConfirmation()
		}
		if waiting && m.User != c.Caller.User {
			c.notice(Event{Action: ActionShareUnconfirmed, User: m.User, Detail: "the policy now lets in more people whom nobody " +
				"approves, and your shares do not serve them; to serve them too, run: gridshare confirm " + string(g.Name)})
		}
	}
}

// consents refuses a member whom nobody approved, unless the lender has agreed to the policy that lets her borrow.
func (r Rules) consents(g *Group, lender, borrower *Member, share Share, ask Ask) error {
	if !share.AwaitsConfirmation() || borrower.Opening == 0 || borrower == lender {
		return nil
	}
	if borrower.Opening <= share.Consent.Opening && r.require(share.Consent.MayBorrow, "", ask.Borrower, ask.Resource) == nil {
		return nil
	}
	return refusal.NotConfirmed.Errorf("%s shares %s, but has not confirmed it for members whom nobody approved since the policy "+
		"of %s changed; ask the owner or a manager to approve you with gridshare member add, or the lender to run: %s",
		lender.User, share.Resource, g.Name, shell.Gridshare("confirm", string(g.Name), share.Resource.String()))
}

// A Confirmation is what a lender agrees to.
type Confirmation struct {
	Policy  Policy
	Opening int
	Shares  []resource.URL // those that were waiting
	// Members are those whom nobody approved, and whom a share may serve only now. They need not meet the present may_join.
	Members []gsi.DN
}

// Confirm has the caller's share of a resource, or with the zero URL all of her shares, serve the group under its
// present policy. If seen is not zero, it is the group's Opening when she read the policy, and a later one is refused.
func (c *Change) Confirm(what resource.URL, seen int) (Confirmation, error) {
	g := c.Group
	agreed := Confirmation{Policy: g.Policy, Opening: g.Opening}
	what = g.SharedAs(c.Caller.User, what)
	lender, err := c.mustBeMember(g, c.Caller.User)
	switch {
	case err != nil:
		return agreed, err
	case !what.IsZero() && lender.shareIndex(what) < 0:
		return agreed, c.noSuchShare(g, lender.User, what)
	case seen != 0 && seen != g.Opening:
		return agreed, refusal.NotConfirmed.Errorf("the policy of %s has changed again, so nothing was confirmed; read it first", g.Name)
	}
	servedUpTo := g.Opening // the last opening whose members all of these shares served
	for i := range lender.Shares {
		share := &lender.Shares[i]
		if !share.AwaitsConfirmation() || (!what.IsZero() && what != share.Resource) {
			continue
		}
		if servedUpTo = min(servedUpTo, share.Consent.Opening); share.Consent.MayBorrow.String() != g.Policy.MayBorrow.String() {
			servedUpTo = 0
		}
		share.Consent, agreed.Shares = nil, append(agreed.Shares, share.Resource)
		c.record(Event{Action: ActionShareConfirm, User: lender.User, Resource: share.Resource})
	}
	for _, m := range g.roster() {
		if m.Opening > servedUpTo && m != lender {
			agreed.Members = append(agreed.Members, m.User)
		}
	}
	return agreed, nil
}
