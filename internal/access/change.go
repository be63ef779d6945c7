package access

import (
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// Change is one edit of a group in the making. After a method refuses, the change is to be thrown away.
type Change struct {
	Rules
	Caller    Caller
	Group     *Group  // a private copy, with the edits so far
	Events    []Event // one for each edit
	Ended     bool    // the group is to be destroyed
	Withdrawn gsi.DN  // whose loans are all to be revoked
	edited    bool
}

// Edit starts a change to a copy of the group, in which whatever has lapsed by now is already gone.
func (r Rules) Edit(g *Group, by Caller) *Change {
	c := &Change{Rules: r, Caller: by, Group: g.clone()}
	c.Settle()
	return c
}

// Settle writes down what the clock, the CRLs and the site model have already decided. Call it last.
func (c *Change) Settle() {
	if c.Ended {
		return
	}
	if !c.Exists(c.Group) {
		c.Ended = true
		c.notice(Event{Action: ActionGroupDelete, User: c.Group.Owner, Detail: "it reached its termination time"})
		return
	}
	for _, m := range c.Group.roster() {
		// An edit can suspend a member, but her grace period only starts with it.
		if !c.edited && c.place(c.Group, m.User) == nil {
			c.dropLapsed(m)
			continue
		}
		// The suspension goes first: it is dated from the shares and the proxy that are dropped next.
		c.settleSuspension(m)
		c.dropEndedShares(m)
		c.dropEndedInvitations(m)
		c.settleProxy(m)
	}
}

func (c *Change) dropLapsed(m *Member) {
	reason := "it expired"
	if !c.over(m.Ends) {
		reason = "the grace period ran out: " + c.suspension(c.Group, m).Error()
	}
	delete(c.Group.Members, m.User)
	c.notice(Event{Action: closing(m.State), User: m.User, Detail: reason})
	if m.Manager {
		c.notice(roleChange(m.User, RoleManager, "none"))
	}
}

func (c *Change) settleSuspension(m *Member) {
	if m.State != StateJoined {
		return
	}
	why := c.suspension(c.Group, m)
	if why == nil {
		if !m.Suspended.IsZero() {
			m.Suspended = time.Time{}
			c.notice(Event{Action: ActionMemberResume, User: m.User})
		}
		return
	}
	if since := c.suspendedSince(c.Group, m); !since.Equal(m.Suspended) {
		m.Suspended = since
		// A suspension that this very change causes begins now, whatever had expired before it.
		if c.edited {
			m.Suspended = c.Now
		}
		c.notice(Event{Action: ActionMemberSuspend, User: m.User, Detail: why.Error()})
	}
}

func (c *Change) dropEndedShares(m *Member) {
	m.Shares = slices.DeleteFunc(m.Shares, func(share Share) bool {
		ended := !c.lasts(share)
		if ended {
			c.notice(Event{Action: ActionShareRemove, User: m.User, Resource: share.Resource, Detail: "it reached its end date"})
		}
		return ended
	})
}

func (c *Change) settleProxy(m *Member) {
	if m.Renewal != nil && c.over(m.Renewal.Until) {
		m.Renewal = nil
		c.notice(Event{Action: ActionRenewalSet, User: m.User, Detail: "stopped: it reached its end date"})
	}
	if m.Proxy == nil {
		c.tellOfLostKey(m)
		return
	}
	if why := c.exclusion(m.User, m.Proxy.Certificate); why != nil {
		m.Proxy, m.Renewal, m.ProxyLost, m.Warned = nil, nil, c.Now, true
		c.notice(Event{Action: ActionProxyDestroy, User: m.User, Detail: why.Error()})
		return
	}
	c.hastenRenewal(m)
	c.settleWarning(m)
}

// Due returns the next instant at which the clock alone gives Settle something to do, or zero for never.
func (c *Change) Due() time.Time {
	due := c.Group.Ends
	consider := func(t time.Time) {
		if t.After(c.Now) {
			due = earliest(due, t)
		}
	}
	for _, m := range c.Group.Members {
		consider(c.placeEnds(c.Group, m))
		if m.Proxy != nil {
			consider(c.Lapses(m).warn)
			consider(c.ProxyEnds(m.Proxy))
		}
		if m.Renewal != nil {
			consider(m.Renewal.Until)
		}
		for _, invitation := range m.Invitations {
			consider(invitation.Ends)
		}
		for _, share := range m.Shares {
			consider(share.Terms.Until)
		}
	}
	return due
}

// record notes something that the caller did.
func (c *Change) record(e Event) {
	e.Actor, e.From = c.Caller.User, c.Caller.From
	c.notice(e)
	c.edited = true
}

// notice notes something that followed by itself.
func (c *Change) notice(e Event) {
	e.Time, e.Group, e.GroupName = c.Now, c.Group.ID, c.Group.Name
	// Users read the events that concern them, and a ban must not tell a stranger of a group that is hidden from her.
	if (c.Group.Policy.Unlisted || !c.Group.admits(e.User)) && (e.Action == ActionBanAdd || e.Action == ActionBanLift) {
		e.User, e.Detail = gsi.DN{}, e.User.String()
	}
	c.Events = append(c.Events, e)
}

// closing returns the action that ends a place in the given state.
func closing(state State) Action {
	switch state {
	case StateRequested:
		return ActionRequestClose
	case StateInvited:
		return ActionInviteClose
	case StateBanned:
		return ActionBanLift
	default:
		return ActionMemberRemove
	}
}

func noSuchMember(g *Group, user gsi.DN) error {
	return refusal.UnknownMember.Errorf("%s is not in %s; see who is with: gridshare group show %s", user, g.Name, g.Name)
}
