package groups

import (
	"context"
	"fmt"
	"slices"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
)

// change applies the caller's edit to the group that the attempt names, and returns the change as committed.
func (s *Service) change(ctx context.Context, caller access.Caller, attempt access.Event,
	edit func(*store.Tx, *access.Change) error,
) (c *access.Change, err error) {
	err = s.write(ctx, caller, &attempt, func(tx *store.Tx, rules access.Rules) error {
		loaded, err := Visible(tx, rules, attempt.Group, caller.User)
		if err != nil {
			return err
		}
		attempt.GroupName = loaded.Name
		c = rules.Edit(loaded, caller)
		if err := edit(tx, c); err != nil {
			return err
		}
		return s.commit(tx, loaded, c)
	})
	return c, err
}

// maintain applies an edit of the service's own to a group, if that still exists. With a nil edit it only settles it.
func (s *Service) maintain(ctx context.Context, id access.GroupID, edit func(*store.Tx, *access.Change) error) error {
	return s.DB.Update(ctx, func(tx *store.Tx) error {
		loaded, err := Stored(tx, id)
		if loaded == nil {
			return err
		}
		c := s.Rules().Edit(loaded, access.Caller{})
		if edit != nil && !c.Ended {
			if err := edit(tx, c); err != nil {
				return err
			}
		}
		return s.commit(tx, loaded, c)
	})
}

// commit stores a change, ends the links and loans that it leaves without grounds, and records all that happened.
func (s *Service) commit(tx *store.Tx, loaded *access.Group, c *access.Change) error {
	c.Settle()
	revocations, err := revokeGroundless(tx, loaded, c)
	if err != nil {
		return err
	}
	endedLinks, err := endGroundlessLinks(tx, loaded, c)
	if err != nil {
		return err
	}
	for user, was := range loaded.Members {
		if is := c.Group.Members[user]; was.Proxy != nil && (c.Ended || is == nil || is.Proxy != was.Proxy) {
			s.Vault.Forget(user, was.Proxy)
		}
	}
	if c.Ended {
		err = tx.DeleteGroup(loaded.ID)
	} else {
		err = tx.SaveGroup(loaded, c.Group, c.Due())
	}
	if err != nil {
		return err
	}
	return s.record(tx, c.Rules, c.Group, slices.Concat(c.Events, endedLinks, revocations)...)
}

// revokeGroundless revokes the loans that a change finds or leaves without grounds.
func revokeGroundless(tx *store.Tx, before *access.Group, c *access.Change) ([]access.Event, error) {
	grants, err := tx.OpenGrants(before.ID, c.Now)
	if err != nil {
		return nil, err
	}
	var events []access.Event
	for _, grant := range grants {
		why := c.Revokes(before, grant)
		if why == nil {
			continue
		}
		count, err := tx.RevokeGrant(before.ID, grant, why.Error(), c.Now)
		if err != nil {
			return nil, err
		}
		events = append(events, access.Event{
			Action: access.ActionLoanRevoke, Group: before.ID, GroupName: before.Name, User: grant.Lender, Resource: grant.Share,
			Borrower: grant.Borrower, Detail: fmt.Sprintf("%d lent to %s: %v", count, grant.Borrower, why),
		})
	}
	return events, nil
}

// nameIsFree refuses a name that clashes with another group's.
func nameIsFree(tx *store.Tx, rules access.Rules, g *access.Group) error {
	query := store.GroupQuery{Name: g.Name}
	if !access.IsTokenUser(g.Owner) { // from whom listed groups can be hidden too
		query.VisibleTo = g.Owner
	}
	namesakes, err := tx.GroupIDs(query)
	if err != nil {
		return err
	}
	for _, id := range namesakes {
		other, err := tx.Group(id)
		if err != nil {
			return err
		}
		if rules.Clashes(g, other) && !rules.Sees(other, g.Owner) {
			return refusal.NameTaken.Errorf("the name %s is taken; choose another", g.Name)
		} else if rules.Clashes(g, other) {
			return refusal.NameTaken.Errorf("a group named %s exists already, owned by %s; choose another name", g.Name, other.Owner)
		}
	}
	return nil
}
