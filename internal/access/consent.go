package access

import (
	"github.com/gridshare/gridshare/internal/access/condition"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/shell"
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
func opens(g *Group, old Policy) bool {
	now := g.Policy
	moreMayBorrow := now.MayBorrow.String() != old.MayBorrow.String() || easesRequirements(old, now)
	if now.Admission == AdmissionOpen {
		return old.Admission != AdmissionOpen || moreMayBorrow ||
			now.MayJoin.String() != old.MayJoin.String() || now.MayShare.String() != old.MayShare.String()
	}
	// Those who joined while the group was open are still in it.
	for _, m := range g.Members {
		if m.Opening > 0 {
			return moreMayBorrow
		}
	}
	return false
}

// easesRequirements reports whether a member could meet the new policy's requirements, and not the old one's.
func easesRequirements(old, now Policy) bool {
	return now.MinShares < old.MinShares || (old.RequireProxy && !now.RequireProxy) ||
		(now.MinShares > 0 && now.MayShare.String() != old.MayShare.String())
}

// open numbers an opening, confirms the caller's own shares, and tells the other lenders that theirs wait for them.
func (c *Change) open(old Policy) {
	g := c.Group
	agreed := &Consent{Opening: g.Opening, MayBorrow: old.MayBorrow}
	before := *g
	before.Policy = old
	g.Opening++
	for _, m := range g.roster() {
		// No share served her, so the eased policy lets her in as it would a stranger.
		if m.Opening > 0 && easesRequirements(old, g.Policy) && c.suspension(&before, m) != nil {
			m.Opening = g.Opening
		}
		waiting := false
		for i := range m.Shares {
			share := &m.Shares[i]
			if m.User == c.Caller.User {
				share.Consent = nil
			} else if share.Consent == nil {
				share.Consent = agreed
			}
			waiting = waiting || share.AwaitsConfirmation()
		}
		if waiting {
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

// Confirm has the caller's share of a resource, or with the zero URL all of her shares, serve the group under its
// present policy. It returns the shares that were waiting for that.
func (c *Change) Confirm(what resource.URL) (confirmed []resource.URL, err error) {
	m, err := c.mustBeMember(c.Group, c.Caller.User)
	if err != nil {
		return nil, err
	}
	if !what.IsZero() && m.shareIndex(what) < 0 {
		return nil, noSuchShare(c.Group, m.User, what)
	}
	for i := range m.Shares {
		if share := &m.Shares[i]; share.AwaitsConfirmation() && (what.IsZero() || what == share.Resource) {
			share.Consent, confirmed = nil, append(confirmed, share.Resource)
			c.record(Event{Action: ActionShareConfirm, User: m.User, Resource: share.Resource})
		}
	}
	return confirmed, nil
}
