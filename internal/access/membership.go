package access

import (
	"cmp"
	"fmt"
	"time"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// Join lets the caller in, or files her request, and stores her proxy if she brings one. For a member it takes note of
// her present certificate, which with a fresh proxy is what readmits her. memberships counts her places in all groups.
func (c *Change) Join(proxy *Proxy, memberships int) error {
	g, user := c.Group, c.Caller.User
	m := g.Members[user]
	switch {
	case m != nil && m.State == StateBanned:
		_, err := c.mustBeMember(g, user)
		return err
	case m != nil && m.State == StateJoined:
		c.rejoin(m, proxy)
		return nil
	case m == nil && g.Policy.Admission == AdmissionInvite:
		return refusal.NotInvited.Errorf("%s takes members by invitation only; ask %s", g.Name, g.Owner)
	}
	if err := c.mayJoin(); err != nil {
		return err
	}
	if m == nil || m.State == StateInvited {
		if err := roomForMembership(memberships); err != nil {
			return err
		}
	}
	if m == nil {
		var err error
		if m, err = c.enrol(user, StateRequested); err != nil {
			return err
		}
	}
	m.Certificate = c.Caller.Certificate
	if m.State == StateInvited || g.Policy.Admission == AdmissionOpen {
		if m.State != StateInvited {
			m.Opening = g.Opening
		}
		if err := c.admit(m); err != nil {
			return err
		}
	} else {
		c.record(Event{Action: ActionRequestOpen, User: user})
	}
	if proxy != nil {
		c.holdProxy(m, proxy)
	}
	if g.Policy.RequireProxy && c.proxyProblem(m) != nil {
		return refusal.ProxyRequired.Errorf("members of %s must keep a proxy stored; delegate one and pass its DelegationID", g.Name)
	}
	return nil
}

func (c *Change) mayJoin() error {
	g, user := c.Group, c.Caller.User
	if err := g.mustAdmit(user); err != nil {
		return err
	}
	if g.Policy.RequireProxy && IsTokenUser(user) {
		return refusal.CertificateRequired.Errorf("members of %s must keep a proxy stored, which needs a certificate", g.Name)
	}
	return c.require(g.Policy.MayJoin, "the group's may_join", c.Caller, resource.URL{})
}

func (c *Change) rejoin(m *Member, proxy *Proxy) {
	policy := c.Group.Policy
	if m.Certificate != c.Caller.Certificate {
		m.Certificate = c.Caller.Certificate
		c.record(Event{Action: ActionMemberAdd, User: m.User, Detail: "with another certificate"})
	}
	if policy.Admission == AdmissionOpen && c.mayJoin() == nil {
		c.extend(m)
	}
	if proxy != nil {
		c.holdProxy(m, proxy)
	}
}

// Add invites another user, approves her request, or approves and extends her membership. Nobody becomes a member unasked.
func (c *Change) Add(user gsi.DN) error {
	g := c.Group
	if !c.Manages(g, c.Caller.User) {
		return refusal.NotPermitted.Errorf("only the owner and managers of %s add other users; ask %s", g.Name, g.Owner)
	}
	if err := cmp.Or(c.Meta.Admit(user), g.mustAdmit(user)); err != nil {
		return err
	}
	m := g.Members[user]
	switch {
	case m == nil || m.State == StateInvited:
		if _, err := c.enrol(user, StateInvited); err != nil {
			return err
		}
		c.record(Event{Action: ActionInviteOpen, User: user})
	case m.State == StateRequested:
		return c.admit(m)
	case m.State == StateBanned:
		return refusal.Banned.Errorf("%s is banned from %s; lift the ban first with: gridshare member unban", user, g.Name)
	default:
		c.approve(m)
		c.extend(m)
	}
	return nil
}

// approve vouches for a member who let herself in.
func (c *Change) approve(m *Member) {
	if m.Opening > 0 {
		m.Opening = 0
		c.record(Event{Action: ActionMemberAdd, User: m.User, Detail: "approved by hand"})
	}
}

// enrol gives the user a fresh place in any state but joined.
func (c *Change) enrol(user gsi.DN, state State) (*Member, error) {
	g := c.Group
	if g.Members[user] == nil && len(g.Members) >= MaxGroupRoster {
		return nil, refusal.GroupFull.Errorf("%s has the limit of %d members, requests, invitations and bans", g.Name, MaxGroupRoster)
	}
	m := &Member{User: user, State: state, Since: c.Now}
	if state != StateBanned {
		m.Ends = c.after(PendingLifetime)
	}
	g.Members[user] = m
	return m, nil
}

func (c *Change) admit(m *Member) error {
	g := c.Group
	if limit := g.Policy.MaxMembers; limit > 0 && c.headcount() >= limit {
		return refusal.GroupFull.Errorf("%s has its limit of %d members; its owner, %s, can raise it", g.Name, limit, g.Owner)
	}
	m.State, m.Since, m.Ends = StateJoined, c.Now, c.after(g.Policy.MembershipLifetime)
	c.record(Event{Action: ActionMemberAdd, User: m.User})
	return nil
}

func (c *Change) extend(m *Member) {
	if ends := c.after(c.Group.Policy.MembershipLifetime); ends.After(m.Ends) && m.User != c.Group.Owner {
		m.Ends = ends
		c.record(Event{Action: ActionMemberAdd, User: m.User, Detail: "extended until " + Stamp(ends)})
	}
}

func roomForMembership(memberships int) error {
	if memberships >= MaxMembershipsPerUser {
		return refusal.QuotaExceeded.Errorf("you are in the limit of %d groups; leave one first", MaxMembershipsPerUser)
	}
	return nil
}

// Remove ends the user's membership, request or invitation. Her own shares and proxy go with her, and no others.
func (c *Change) Remove(user gsi.DN, ban bool) error {
	g, self := c.Group, user == c.Caller.User
	if err := c.mayRemoveFrom(g, c.Caller, user); err != nil {
		return err
	}
	m := g.Members[user]
	present := m != nil && m.State != StateBanned
	switch {
	case ban && self:
		return refusal.InvalidValue.Errorf("you cannot ban yourself; leave instead")
	case !present && !ban:
		return noSuchMember(g, user)
	case user == g.Owner:
		if err := c.replaceOwner(); err != nil {
			return err
		}
	}
	if present {
		delete(g.Members, user)
		c.record(Event{Action: closing(m.State), User: user})
		if m.Manager {
			c.record(roleChange(user, RoleManager, "none"))
		}
	}
	if ban && g.Members[user] == nil {
		if _, err := c.enrol(user, StateBanned); err != nil {
			return err
		}
		c.record(Event{Action: ActionBanAdd, User: user})
	}
	return nil
}

// replaceOwner lets an administrator remove an owner: the group passes to its longest-standing manager, or else member.
// It never passes to the administrator herself, who could then set a policy that lets her borrow, or to anyone shut out.
func (c *Change) replaceOwner() error {
	g := c.Group
	if c.Caller.User == g.Owner {
		return refusal.OwnerMustStay.Errorf("the owner cannot leave %s: hand it over with gridshare group transfer, or delete it", g.Name)
	}
	var heir *Member
	for _, m := range g.roster() {
		fit := m.State == StateJoined && m.User != g.Owner && m.User != c.Caller.User &&
			g.admits(m.User) && c.exclusion(m.User, m.Certificate) == nil
		if fit && (heir == nil || (m.Manager && !heir.Manager)) {
			heir = m
		}
	}
	if heir == nil {
		return refusal.OwnerMustStay.Errorf("%s has no member to take over from its owner; delete the group instead", g.Name)
	}
	c.handOver(heir)
	return nil
}

// LiftBan lets a banned user join again.
func (c *Change) LiftBan(user gsi.DN) error {
	g := c.Group
	if !c.Oversees(g, c.Caller.User) {
		return refusal.NotPermitted.Errorf("only the owner and managers of %s lift bans; ask %s", g.Name, g.Owner)
	}
	if m := g.Members[user]; m == nil || m.State != StateBanned {
		return refusal.UnknownMember.Errorf("%s is not banned from %s", user, g.Name)
	}
	if user == c.Caller.User {
		return refusal.NotPermitted.Errorf("an administrator cannot lift her own ban from %s; ask %s", g.Name, g.Owner)
	}
	delete(g.Members, user)
	c.record(Event{Action: ActionBanLift, User: user})
	return nil
}

// SetRole appoints or dismisses a manager, or hands the group over.
func (c *Change) SetRole(user gsi.DN, role Role) error {
	g := c.Group
	if err := g.mustOwn(c.Caller.User, "give roles"); err != nil {
		return err
	}
	m := c.member(g, user)
	switch {
	case m == nil:
		return noSuchMember(g, user)
	case g.role(m) == role:
	case user == g.Owner:
		return refusal.OwnerMustStay.Errorf("%s needs an owner; give that role to another member instead", g.Name)
	case role == RoleOwner:
		if err := cmp.Or(c.exclusion(m.User, m.Certificate), g.mustAdmit(user)); err != nil {
			return refusal.OwnerMustStay.Errorf("%s could not run %s: %v; choose another member", user, g.Name, err)
		}
		m.Opening = 0 // to give her a role is to approve her
		c.handOver(m)
	case role == RoleManager || role == RoleMember:
		c.record(roleChange(user, g.role(m), role))
		m.Manager, m.Opening = role == RoleManager, 0
		c.record(Event{Action: ActionMemberRole, User: user, Detail: string(role)})
	default:
		return refusal.InvalidValue.Errorf("role %q: want member, manager or owner", role)
	}
	return nil
}

// handOver leaves the old owner a manager, with the term and grace period that she was exempt from starting now.
func (c *Change) handOver(heir *Member) {
	g := c.Group
	old := g.Members[g.Owner]
	old.Manager, old.Ends = true, c.after(g.Policy.MembershipLifetime)
	if !old.Suspended.IsZero() {
		old.Suspended = c.Now
	}
	g.Owner, heir.Manager, heir.Ends = heir.User, false, time.Time{}
	change := fmt.Sprintf("owner: %s -> %s; the old owner becomes a manager", old.User, heir.User)
	c.record(Event{Action: ActionGroupRole, User: heir.User, Detail: change})
	c.record(Event{Action: ActionMemberRole, User: heir.User, Detail: string(RoleOwner)})
}
