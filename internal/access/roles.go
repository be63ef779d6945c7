package access

import (
	"fmt"
	"slices"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// Role is what a member may do to the group.
type Role string

// The roles.
const (
	RoleMember  Role = "member"
	RoleManager Role = "manager" // admits and removes ordinary members, removes their shares, reads the ledger
	RoleOwner   Role = "owner"   // also sets the policy and roles, and deletes the group
)

func (g *Group) role(m *Member) Role {
	switch {
	case m.User == g.Owner:
		return RoleOwner
	case m.Manager:
		return RoleManager
	}
	return RoleMember
}

// UnknownGroup is the one answer for a group that never was, has ended, or is hidden from the caller.
func UnknownGroup() error {
	return refusal.UnknownGroup.Errorf("there is no such group; list those you can see with: gridshare group list")
}

// Exists reports whether the group has not yet reached its end.
func (r Rules) Exists(g *Group) bool { return !r.over(g.Ends) }

// Sees reports whether the group exists for the user.
func (r Rules) Sees(g *Group, user gsi.DN) bool { return r.Exists(g) && r.Knows(g, user) }

// Knows is Sees without regard to the group's end.
func (r Rules) Knows(g *Group, user gsi.DN) bool {
	switch {
	case r.Meta.IsAdministrator(user):
		return true
	case !g.admits(user):
		return false
	case !g.Policy.Unlisted:
		return true
	}
	m := r.place(g, user)
	return m != nil && (m.State == StateJoined || m.State == StateInvited)
}

// IsMember reports whether the user has joined the group. She may be suspended.
func (r Rules) IsMember(g *Group, user gsi.DN) bool { return r.member(g, user) != nil }

// Manages reports whether the user is the group's owner or one of its managers.
func (r Rules) Manages(g *Group, user gsi.DN) bool {
	m := r.member(g, user)
	return m != nil && g.role(m) != RoleMember && g.admits(user)
}

// Oversees reports whether the user may read the group's ledger, requests and bans.
func (r Rules) Oversees(g *Group, user gsi.DN) bool {
	return r.Manages(g, user) || r.Meta.IsAdministrator(user)
}

// mayRemoveFrom refuses unless the caller may take away the user's place or shares.
func (r Rules) mayRemoveFrom(g *Group, caller Caller, user gsi.DN) error {
	switch by := caller.User; {
	case by == user:
		return nil
	case by == g.Owner || r.Meta.IsAdministrator(by):
	case !r.Manages(g, by):
		return refusal.NotPermitted.Errorf("only the owner and managers of %s act on other users; ask %s", g.Name, g.Owner)
	case r.Manages(g, user):
		return refusal.NotPermitted.Errorf("a manager cannot act on the owner or another manager of %s; ask %s", g.Name, g.Owner)
	}
	return r.Meta.MayGrant(caller, "act on other users")
}

// roleChange is the event that tells a group's lenders of a change to its managers.
func roleChange(user gsi.DN, was, is Role) Event {
	return Event{Action: ActionGroupRole, User: user, Detail: fmt.Sprintf("%s -> %s", was, is)}
}

// Lends reports whether the user has a share in the group.
func (r Rules) Lends(g *Group, user gsi.DN) bool {
	m := r.member(g, user)
	return m != nil && slices.ContainsFunc(m.Shares, r.lasts)
}

func (g *Group) mustOwn(user gsi.DN, what string) error {
	if user != g.Owner {
		return refusal.NotPermitted.Errorf("only the owner of %s, %s, may %s", g.Name, g.Owner, what)
	}
	return nil
}

// mustBeMember returns the caller's membership, or tells her how to get one.
func (r Rules) mustBeMember(g *Group, user gsi.DN) (*Member, error) {
	m := r.place(g, user)
	switch {
	case m == nil && g.Policy.Admission == AdmissionInvite:
		return nil, refusal.NotMember.Errorf("not a member of %s; ask %s for an invitation", g.Name, g.Owner)
	case m == nil:
		return nil, refusal.NotMember.Errorf("not a member of %s; join with: gridshare join %s", g.Name, g.Name)
	case m.State == StateRequested:
		return nil, refusal.NotMember.Errorf("not a member of %s yet: the request to join waits for approval by %s", g.Name, g.Owner)
	case m.State == StateInvited:
		return nil, refusal.NotMember.Errorf("not a member of %s yet; accept the invitation with: gridshare join %s", g.Name, g.Name)
	case m.State == StateBanned:
		return nil, refusal.Banned.Errorf("banned from %s; its owner, %s, can lift the ban", g.Name, g.Owner)
	}
	return m, nil
}

// mustBeActive refuses a user who is no member, or is suspended.
func (r Rules) mustBeActive(g *Group, user gsi.DN) (*Member, error) {
	m, err := r.mustBeMember(g, user)
	if err != nil {
		return nil, err
	}
	if why, suspended := refusal.From(r.suspension(g, m)); suspended {
		return nil, why.Code.Errorf("suspended in %s: %s", g.Name, why.Message)
	}
	return m, nil
}
