package access

import (
	"slices"
	"time"

	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// Status is where a user stands in a group, as shown to people.
type Status string

// The statuses.
const (
	StatusActive    Status = "active"
	StatusSuspended Status = "suspended"
	StatusRequested Status = "requested"
	StatusInvited   Status = "invited"
	StatusBanned    Status = "banned"
)

// MemberView is a place in a group, as one viewer may see it now.
type MemberView struct {
	User         gsi.DN
	Role         Role
	Status       Status
	Reason       string // of a suspension
	Unapproved   bool   // she let herself in, and nobody has approved her since
	Since        time.Time
	Ends         time.Time
	ProxyExpires time.Time    // past, for one that a revocation has ended
	ProxyNeeded  bool         // the viewer's own only
	Delegation   DelegationID // the viewer's own only
	Renewal      *Renewal     // the viewer's own only
}

// ShareView is a share as it stands now.
type ShareView struct {
	Share
	Lender   gsi.DN
	Verified bool
	Problem  string // empty when it is available
}

// Summary is a group in brief, as one viewer may see it now.
type Summary struct {
	Charter
	Self    *MemberView // nil when the viewer has no place in it
	Matches []ShareView // the shares that cover the resource asked about
}

// View is all of a group that one viewer may see now.
type View struct {
	Summary
	Members []MemberView
	Shares  []ShareView
}

// Summarize returns the group in brief, with the shares that cover what, if that is not zero. The viewer must see it.
func (r Rules) Summarize(g *Group, viewer gsi.DN, what resource.URL) Summary {
	summary := Summary{Charter: g.Charter, Self: r.ViewMember(g, viewer, viewer)}
	if !what.IsZero() {
		summary.Matches = r.viewShares(g, r.covering(g, what))
	}
	return summary
}

// IsShared reports whether any of the group's shares covers a resource, be it available or not.
func (r Rules) IsShared(g *Group, what resource.URL) bool { return len(r.covering(g, what)) > 0 }

// View returns the whole group. The viewer must see it.
func (r Rules) View(g *Group, viewer gsi.DN) View {
	view := View{
		Summary: r.Summarize(g, viewer, resource.URL{}),
		Shares:  r.viewShares(g, r.shares(g, func(Share) bool { return true })),
	}
	view.Members = slices.Grow(view.Members, len(g.Members))
	for _, m := range g.roster() {
		if member := r.ViewMember(g, viewer, m.User); member != nil {
			view.Members = append(view.Members, *member)
		}
	}
	return view
}

// ViewMember returns the user's place, or nil when she has none that the viewer may see. Requests, invitations and
// bans are between their user and those who oversee the group.
func (r Rules) ViewMember(g *Group, viewer, user gsi.DN) *MemberView {
	m := r.place(g, user)
	if m == nil || (m.State != StateJoined && viewer != user && !r.Oversees(g, viewer)) {
		return nil
	}
	view := &MemberView{
		User: user, Role: g.role(m), Status: Status(m.State), Since: m.Since, Ends: r.placeEnds(g, m), Unapproved: m.Opening > 0,
		ProxyExpires: earliest(r.ProxyExpires(m), m.ProxyLost),
	}
	if m.Proxy != nil && r.exclusion(user, m.Proxy.Certificate) != nil {
		view.ProxyExpires = earliest(view.ProxyExpires, r.Now)
	}
	if m.State == StateJoined {
		view.Status = StatusActive
		if why := r.suspension(g, m); why != nil {
			view.Status, view.Reason = StatusSuspended, why.Error()
		}
	}
	view.ProxyNeeded = viewer == user && r.NeedsProxy(g, m)
	if viewer == user && m.Proxy != nil {
		view.Delegation, view.Renewal = m.Proxy.ID, m.Renewal
	}
	return view
}

// ViewShare returns a lender's share of this very resource, in any spelling, or nil.
func (r Rules) ViewShare(g *Group, lender gsi.DN, what resource.URL) *ShareView {
	m := r.member(g, lender)
	if what = g.SharedAs(lender, what); m == nil || m.shareIndex(what) < 0 {
		return nil
	}
	return &r.viewShares(g, []heldShare{{m, m.Shares[m.shareIndex(what)]}})[0]
}

func (r Rules) viewShares(g *Group, shares []heldShare) []ShareView {
	var views []ShareView
	for _, held := range shares {
		view := ShareView{Share: held.share, Lender: held.lender.User, Verified: r.verified(held.lender.User, held.share)}
		if err := r.unavailability(g, held.lender, held.share); err != nil {
			view.Problem = err.Error()
		}
		views = append(views, view)
	}
	return views
}
