package access

import (
	"cmp"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// An Invitation names nobody: it admits the first user who presents its secret code. It is part of its maker's place in
// the group, and ends as soon as she could no longer make it. A used one is kept until its end, to show who used it.
type Invitation struct {
	Digest  InvitationDigest
	Created time.Time
	Ends    time.Time
	UsedBy  gsi.DN
	// Certificate is the one that it was made with, which need not be the one that its maker joined with.
	Certificate gsi.CertificateID
}

// InvitationDigest is the SHA-256 of an invitation's code, in hexadecimal.
type InvitationDigest string

// InvitationID names an invitation within its group. It is no secret.
type InvitationID string

// ID returns the start of the digest.
func (i Invitation) ID() InvitationID { return InvitationID(i.Digest[:12]) }

// InvitationView is an invitation with its maker and its group.
type InvitationView struct {
	Invitation
	Maker gsi.DN
	Group Charter
}

// UnknownInvitation is the one answer for a code that is wrong, or whose invitation is used or has ended.
func UnknownInvitation() error {
	return refusal.UnknownInvitation.Errorf("this invitation has been used, has expired or was taken back; ask for a new one")
}

// mayInvite reports whether a member's invitations still stand.
func (r Rules) mayInvite(g *Group, m *Member) bool {
	return r.Exists(g) && r.Manages(g, m.User) && !r.Meta.ShutsOut(m.User) && !r.Revoked(m.Certificate)
}

// Invitations returns those of a group that have not ended, used or not, oldest first.
func (r Rules) Invitations(g *Group) (views []InvitationView) {
	for _, m := range g.Members {
		if len(m.Invitations) == 0 || !r.mayInvite(g, m) {
			continue
		}
		for _, invitation := range m.Invitations {
			if !r.over(invitation.Ends) && !r.Revoked(invitation.Certificate) {
				views = append(views, InvitationView{invitation, m.User, g.Charter})
			}
		}
	}
	slices.SortFunc(views, func(a, b InvitationView) int {
		return cmp.Or(a.Created.Compare(b.Created), cmp.Compare(a.Digest, b.Digest))
	})
	return views
}

// OpenInvitations returns those that a user has made in a group, and that can still be used.
func (r Rules) OpenInvitations(g *Group, maker gsi.DN) []InvitationView {
	return slices.DeleteFunc(r.Invitations(g), func(i InvitationView) bool { return i.Maker != maker || !i.UsedBy.IsZero() })
}

// FindInvitation returns an invitation that can still be used, unless the group admits no user of this kind.
func (r Rules) FindInvitation(g *Group, digest InvitationDigest, user gsi.DN) (InvitationView, error) {
	for _, invitation := range r.Invitations(g) {
		if invitation.Digest == digest && invitation.UsedBy.IsZero() {
			return invitation, g.mustAdmit(user)
		}
	}
	return InvitationView{}, UnknownInvitation()
}

// Invite makes an invitation of the caller's. A zero lifetime is the default.
func (c *Change) Invite(digest InvitationDigest, lifetime time.Duration) (made InvitationView, err error) {
	g := c.Group
	m := g.Members[c.Caller.User]
	switch {
	case !c.Manages(g, c.Caller.User):
		return made, refusal.NotPermitted.Errorf("only the owner and managers of %s invite; ask %s", g.Name, g.Owner)
	case !c.mayInvite(g, m):
		return made, c.suspension(g, m)
	case lifetime < 0 || lifetime > PendingLifetime:
		return made, refusal.InvalidValue.Errorf("an invitation must end in the future, and within %s", duration.Format(PendingLifetime))
	case len(m.Invitations) >= MaxInvitationsPerMember:
		return made, refusal.QuotaExceeded.Errorf("you have the limit of %d invitations to %s; take one back with: gridshare member uninvite",
			MaxInvitationsPerMember, g.Name)
	}
	invitation := Invitation{
		Digest: digest, Created: c.Now, Ends: c.after(cmp.Or(lifetime, DefaultInvitationLifetime)), Certificate: c.Caller.Certificate,
	}
	m.Invitations = append(m.Invitations, invitation)
	c.record(Event{Action: ActionInvitationCreate, User: m.User, Detail: string(invitation.ID()) + ", until " + Stamp(invitation.Ends)})
	return InvitationView{invitation, m.User, g.Charter}, nil
}

// Accept lets the caller in by an invitation, as if its maker had added her. Where the policy requires a stored proxy,
// it leaves her invited by name, to join with one. An approved member does not use it up.
func (c *Change) Accept(digest InvitationDigest, memberships int) error {
	g, user := c.Group, c.Caller.User
	invitation, err := c.FindInvitation(g, digest, user)
	if err != nil {
		return err
	}
	m := g.Members[user]
	if m != nil && m.State == StateBanned {
		_, err := c.mustBeMember(g, user)
		return err
	} else if m != nil && m.State == StateJoined && m.Opening == 0 {
		return nil
	}
	if err := c.mayJoin(); err != nil {
		return err
	}
	made := g.Members[invitation.Maker].Invitations
	made[slices.Index(made, invitation.Invitation)].UsedBy = user
	c.record(Event{Action: ActionInvitationUse, User: invitation.Maker, Detail: string(invitation.ID())})

	switch {
	case m != nil && m.State == StateJoined:
		c.approve(m)
		return nil
	case m != nil && m.State == StateRequested:
		return c.admit(m)
	}
	if m, err = c.enrol(user, StateInvited); err != nil {
		return err
	}
	if !g.Policy.RequireProxy {
		return c.Join(nil, memberships)
	}
	m.Ends = invitation.Ends
	c.record(Event{Action: ActionInviteOpen, User: user})
	return nil
}

// Uninvite takes an invitation back. Whoever has used it stays a member.
func (c *Change) Uninvite(id InvitationID) error {
	g := c.Group
	all := c.Invitations(g)
	i := slices.IndexFunc(all, func(invitation InvitationView) bool { return invitation.ID() == id })
	if i < 0 || !c.Oversees(g, c.Caller.User) {
		return refusal.UnknownInvitation.Errorf("%s has no invitation %.40q; list them with: gridshare member invitations %[1]s", g.Name, id)
	}
	if err := c.mayRemoveFrom(g, c.Caller, all[i].Maker); err != nil {
		return err
	}
	maker := g.Members[all[i].Maker]
	maker.Invitations = slices.DeleteFunc(maker.Invitations, func(invitation Invitation) bool { return invitation.ID() == id })
	c.record(Event{Action: ActionInvitationEnd, User: maker.User, Detail: string(id) + ": taken back"})
	return nil
}

// withdrawInvitations ends those that a member has made and nobody has used.
func (c *Change) withdrawInvitations(m *Member) {
	m.Invitations = slices.DeleteFunc(m.Invitations, func(invitation Invitation) bool {
		if invitation.UsedBy.IsZero() {
			c.record(Event{Action: ActionInvitationEnd, User: m.User, Detail: string(invitation.ID()) + ": withdrawn"})
		}
		return invitation.UsedBy.IsZero()
	})
}

// dropEndedInvitations makes their end final, so that none comes back if its maker is made a manager again.
func (c *Change) dropEndedInvitations(m *Member) {
	m.Invitations = slices.DeleteFunc(m.Invitations, func(invitation Invitation) bool {
		var reason string
		switch {
		case c.over(invitation.Ends):
			reason = "it expired"
		case !c.mayInvite(c.Group, m):
			reason = "its maker may no longer invite"
		case c.Revoked(invitation.Certificate):
			reason = "the certificate that made it is revoked"
		default:
			return false
		}
		if invitation.UsedBy.IsZero() {
			c.notice(Event{Action: ActionInvitationEnd, User: m.User, Detail: string(invitation.ID()) + ": " + reason})
		}
		return true
	})
}
