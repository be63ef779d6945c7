package groups

import (
	"context"
	"errors"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

const maxRequestIDBytes = 128

// Outstanding counts the lent proxies that a change leaves unexpired.
type Outstanding = store.Outstanding

// Create makes a group. A request ID that the caller has used before returns the group that it made then.
func (s *Service) Create(ctx context.Context, caller access.Caller, proposal access.Proposal, requestID string) (made access.Summary, err error) {
	attempt := access.Event{Action: access.ActionGroupCreate}
	err = s.write(ctx, caller, &attempt, func(tx *store.Tx, rules access.Rules) error {
		g, err := madeBefore(tx, rules, caller.User, proposal.Name, requestID)
		if err == nil && g == nil {
			g, err = s.create(tx, rules, caller, proposal, requestID)
		}
		if err != nil {
			return err
		}
		made = rules.Summarize(g, caller.User, resource.URL{})
		return nil
	})
	return made, err
}

func madeBefore(tx *store.Tx, rules access.Rules, creator gsi.DN, name access.GroupName, requestID string) (*access.Group, error) {
	if requestID == "" {
		return nil, nil
	}
	if len(requestID) > maxRequestIDBytes {
		return nil, refusal.InvalidValue.Errorf("the request ID has %d bytes; the limit is %d", len(requestID), maxRequestIDBytes)
	}
	id, err := tx.GroupByRequest(creator, requestID)
	if errors.Is(err, store.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	g, err := tx.Group(id)
	switch {
	case err != nil || !rules.Sees(g, creator): // one that has ended, or is hidden from her, is as one that was deleted
		return nil, err
	case g.Name != name:
		return nil, refusal.InvalidValue.Errorf("that request ID made the group %s; use a new one for each group", g.Name)
	}
	return g, nil
}

func (s *Service) create(tx *store.Tx, rules access.Rules, caller access.Caller, proposal access.Proposal, requestID string) (*access.Group, error) {
	census, err := takeCensus(tx, rules, caller.User)
	if err != nil {
		return nil, err
	}
	c, err := rules.Create(NewID[access.GroupID](), caller, proposal, census)
	if err != nil {
		return nil, err
	}
	if err := nameIsFree(tx, rules, c.Group); err != nil {
		return nil, err
	}
	c.Settle()
	if err := tx.AddGroup(c.Group, requestID, c.Due()); err != nil {
		return nil, err
	}
	return c.Group, s.record(tx, rules, c.Group, c.Events...)
}

func takeCensus(tx *store.Tx, rules access.Rules, user gsi.DN) (census access.Census, err error) {
	if rules.Meta.MaxGroups > 0 { // the one count that grows with the whole VO
		if census.Groups, err = tx.CountGroups(gsi.DN{}, rules.Now); err != nil {
			return census, err
		}
	}
	if census.CreatedByCaller, err = tx.CountGroups(user, rules.Now); err != nil {
		return census, err
	}
	census.Memberships, err = countMemberships(tx, rules, user)
	return census, err
}

// Delete destroys a group with its shares and proxies. Its ledger stays.
func (s *Service) Delete(ctx context.Context, caller access.Caller, id access.GroupID) (left Outstanding, err error) {
	_, err = s.change(ctx, caller, access.Event{Action: access.ActionGroupDelete, Group: id}, func(tx *store.Tx, c *access.Change) error {
		if err := c.Delete(); err != nil {
			return err
		}
		left, err = tx.Outstanding(id, gsi.DN{}, resource.URL{}, c.Now)
		return err
	})
	return left, err
}

// Reschedule sets when a group ends: never for the zero time, and at once for one that has passed.
func (s *Service) Reschedule(ctx context.Context, caller access.Caller, id access.GroupID, ends time.Time) (time.Time, error) {
	ends = ends.UTC().Truncate(time.Second)
	_, err := s.change(ctx, caller, access.Event{Action: access.ActionGroupReschedule, Group: id},
		func(_ *store.Tx, c *access.Change) error { return c.Reschedule(ends) })
	return ends, err
}

// SetPolicy replaces a group's policy by what revise makes of it, and returns that with its defaults filled in.
func (s *Service) SetPolicy(ctx context.Context, caller access.Caller, id access.GroupID,
	revise func(old access.Policy) access.Policy,
) (access.Policy, error) {
	c, err := s.change(ctx, caller, access.Event{Action: access.ActionGroupPolicy, Group: id}, func(tx *store.Tx, c *access.Change) error {
		policy := revise(c.Group.Policy)
		comesIntoView := c.Group.Policy.Unlisted && !policy.Unlisted
		if err := c.SetPolicy(policy); err != nil || !comesIntoView {
			return err
		}
		return nameIsFree(tx, c.Rules, c.Group)
	})
	if err != nil {
		return access.Policy{}, err
	}
	return c.Group.Policy, nil
}
