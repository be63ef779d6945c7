package groups

import (
	"context"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// AddUser is the paper's AddUserToGroup. For the caller herself it joins, asks to join or accepts an invitation, and
// hands the group a delegation if one is named. For another user it approves, extends or invites.
func (s *Service) AddUser(ctx context.Context, caller access.Caller, id access.GroupID, user gsi.DN,
	delegation access.DelegationID,
) (access.MemberView, error) {
	attempt := access.Event{Action: access.ActionMemberAdd, Group: id, User: user}
	var needsAttributes bool
	member, err := s.changeMember(ctx, caller, attempt, func(tx *store.Tx, c *access.Change) error {
		if user != caller.User {
			if delegation != "" {
				return refusal.NotPermitted.Errorf("only the user concerned can store her proxy; leave out the delegation ID")
			}
			return c.Add(user)
		}
		proxy, err := s.proxyFor(tx, c, delegation)
		if err != nil {
			return err
		}
		memberships, err := countMemberships(tx, c.Rules, user)
		if err != nil {
			return err
		}
		err = c.Join(proxy, memberships)
		needsAttributes = proxy != nil && c.RefreshIsDue(c.Group.Members[user])
		return err
	})
	if err != nil || !needsAttributes {
		return member, err
	}
	return s.attemptNow(ctx, caller, id, member, s.refresh)
}

// countMemberships counts the user's memberships and requests. Stored rows include what has lapsed but is not swept
// yet, so when they reach the quota each one is judged by the rules.
func countMemberships(tx *store.Tx, rules access.Rules, user gsi.DN) (int, error) {
	count, err := tx.CountMemberships(user)
	if err != nil || count < access.MaxMembershipsPerUser {
		return count, err
	}
	ids, err := tx.GroupIDs(store.GroupQuery{Member: user})
	if err != nil {
		return 0, err
	}
	count = 0
	err = eachSeen(tx, rules, ids, user, func(g *access.Group) error {
		if place := rules.ViewMember(g, user, user); place != nil && place.Status != access.StatusInvited {
			count++
		}
		return nil
	})
	return count, err
}

// proxyFor returns the caller's delegation if the group may take it, and nil for no ID.
func (s *Service) proxyFor(tx *store.Tx, c *access.Change, id access.DelegationID) (*access.Proxy, error) {
	if id == "" {
		return nil, nil
	}
	d, _, err := liveDelegation(tx, c.Rules, c.Caller, id)
	if err != nil {
		return nil, err
	}
	if d.Group != "" && d.Group != c.Group.ID {
		return nil, refusal.DelegationInUse.Errorf("delegation %q belongs to another group, and each group needs its own; make a new one", id)
	}
	if err := c.MayHold(d.Owner, &d.Proxy); err != nil || d.Group != "" {
		return &d.Proxy, err
	}
	return s.keepAttributes(tx, c, d)
}

// RemoveUser ends a membership, request or invitation, and with ban keeps the user from coming back.
func (s *Service) RemoveUser(ctx context.Context, caller access.Caller, id access.GroupID, user gsi.DN, ban bool) (left Outstanding, err error) {
	attempt := access.Event{Action: access.ActionMemberRemove, Group: id, User: user}
	_, err = s.change(ctx, caller, attempt, func(tx *store.Tx, c *access.Change) error {
		if err := c.Remove(user, ban); err != nil {
			return err
		}
		left, err = tx.Outstanding(id, user, resource.URL{}, c.Now)
		return err
	})
	return left, err
}

// LiftBan lets a banned user join again.
func (s *Service) LiftBan(ctx context.Context, caller access.Caller, id access.GroupID, user gsi.DN) error {
	_, err := s.change(ctx, caller, access.Event{Action: access.ActionBanLift, Group: id, User: user},
		func(_ *store.Tx, c *access.Change) error { return c.LiftBan(user) })
	return err
}

// SetRole appoints or dismisses a manager, or hands the group over.
func (s *Service) SetRole(ctx context.Context, caller access.Caller, id access.GroupID, user gsi.DN, role access.Role) (access.MemberView, error) {
	return s.changeMember(ctx, caller, access.Event{Action: access.ActionMemberRole, Group: id, User: user},
		func(_ *store.Tx, c *access.Change) error { return c.SetRole(user, role) })
}

// changeMember is change for an edit that leaves the attempt's user with a place, which it returns.
func (s *Service) changeMember(ctx context.Context, caller access.Caller, attempt access.Event,
	edit func(*store.Tx, *access.Change) error,
) (access.MemberView, error) {
	if attempt.User.IsZero() {
		return access.MemberView{}, refusal.InvalidValue.Errorf("the user's DN is empty")
	}
	c, err := s.change(ctx, caller, attempt, edit)
	if err != nil {
		return access.MemberView{}, err
	}
	return *c.ViewMember(c.Group, caller.User, attempt.User), nil
}
