package groups

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// Profile is a group as the caller may see it.
type Profile struct {
	access.View
	Joined []access.MemberView // the Members that have joined
}

// Powers says what the caller could do in a group now. Each is found by trying it on a copy.
type Powers struct {
	JoinProblem error // why she cannot join without a delegation
	Admit       bool
	Oversee     bool
	SetPolicy   bool // and give roles
	Delete      bool
	ActOn       map[access.Role]bool // take away the place or the shares of another user with this role
}

// Browse is Find for people: the text may be part of a group's name or of a shared URL, or a URL that a share covers.
func (s *Service) Browse(ctx context.Context, caller access.Caller, text string, mineOnly bool, page Page) (found []Profile, next PageToken, err error) {
	if page, err = page.complete(); err != nil {
		return nil, "", err
	}
	query := store.GroupQuery{VisibleTo: s.viewer(caller.User), After: access.GroupID(page.After)}
	if mineOnly {
		query.Member = caller.User
	}
	if text == "" {
		query.Limit = page.Size + 1
	}
	err = s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		ids, err := tx.GroupIDs(query)
		if err == nil && text != "" {
			ids, err = mentioning(tx, ids, text)
		}
		if err != nil {
			return err
		}
		ids, next = cut(ids, page, func(id access.GroupID) access.GroupID { return id })
		found = nil
		return eachSeen(tx, rules, ids, caller.User, func(g *access.Group) error {
			if profile := profileOf(rules, g, caller.User); !mineOnly || profile.Self != nil {
				found = append(found, profile)
			}
			return nil
		})
	})
	return found, next, err
}

func mentioning(tx *store.Tx, ids []access.GroupID, text string) ([]access.GroupID, error) {
	covered, err := resource.Parse(text)
	if err == nil {
		text = covered.String()
	}
	matches, err := tx.GroupIDsMentioning(strings.ToLower(text), covered)
	slices.Sort(matches)
	return slices.DeleteFunc(ids, func(id access.GroupID) bool {
		_, found := slices.BinarySearch(matches, id)
		return !found
	}), err
}

func profileOf(rules access.Rules, g *access.Group, viewer gsi.DN) Profile {
	view := rules.View(g, viewer)
	return Profile{view, joinedIn(view)}
}

// Profile is Show, with what the caller could do in the group.
func (s *Service) Profile(ctx context.Context, caller access.Caller, id access.GroupID) (profile Profile, powers Powers, err error) {
	err = s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		g, err := Visible(tx, rules, id, caller.User)
		if err != nil {
			return err
		}
		memberships, err := countMemberships(tx, rules, caller.User)
		profile = profileOf(rules, g, caller.User)
		permitted := func(err error) bool { return !errors.Is(err, refusal.NotPermitted) }
		powers = Powers{
			JoinProblem: rules.Edit(g, caller).Join(nil, memberships),
			Admit:       rules.Manages(g, caller.User),
			Oversee:     rules.Oversees(g, caller.User),
			SetPolicy:   permitted(rules.Edit(g, caller).SetPolicy(g.Policy)),
			Delete:      permitted(rules.Edit(g, caller).Delete()),
			ActOn:       map[access.Role]bool{},
		}
		if restricted := rules.Meta.MayGrant(caller, "join a group"); restricted != nil {
			powers = Powers{JoinProblem: restricted, Oversee: powers.Oversee}
			return err
		}
		for _, m := range profile.Members {
			if _, tried := powers.ActOn[m.Role]; !tried && m.User != caller.User {
				powers.ActOn[m.Role] = permitted(rules.Edit(g, caller).Remove(m.User, false))
			}
		}
		return err
	})
	return profile, powers, err
}

// Preview is what a removal would come to. Asking for one changes and records nothing.
type Preview struct {
	Profile                 // the group as it is now
	Outstanding Outstanding // as the removal would report it
	Heir        gsi.DN      // who would become the owner, if the owner would go
}

// PreviewRemoveUser refuses as RemoveUser would, or says what it would come to.
func (s *Service) PreviewRemoveUser(ctx context.Context, caller access.Caller, id access.GroupID, user gsi.DN) (Preview, error) {
	return s.preview(ctx, caller, id, user, resource.URL{}, func(c *access.Change) error { return c.Remove(user, false) })
}

// PreviewUnshare refuses as Unshare would, or says what it would come to.
func (s *Service) PreviewUnshare(ctx context.Context, caller access.Caller, id access.GroupID, lender gsi.DN, what resource.URL) (Preview, error) {
	return s.preview(ctx, caller, id, lender, what, func(c *access.Change) error { return c.Unshare(lender, what) })
}

// PreviewSetRole refuses as SetRole would.
func (s *Service) PreviewSetRole(ctx context.Context, caller access.Caller, id access.GroupID, user gsi.DN, role access.Role) error {
	_, err := s.preview(ctx, caller, id, user, resource.URL{}, func(c *access.Change) error { return c.SetRole(user, role) })
	return err
}

// PreviewDelete refuses as Delete would, or says what it would come to.
func (s *Service) PreviewDelete(ctx context.Context, caller access.Caller, id access.GroupID) (Preview, error) {
	return s.preview(ctx, caller, id, gsi.DN{}, resource.URL{}, (*access.Change).Delete)
}

func (s *Service) preview(ctx context.Context, caller access.Caller, id access.GroupID, user gsi.DN, share resource.URL,
	edit func(*access.Change) error,
) (preview Preview, err error) {
	err = s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		g, err := Visible(tx, rules, id, caller.User)
		if err != nil {
			return err
		}
		trial := rules.Edit(g, caller)
		if err := edit(trial); err != nil {
			return err
		}
		preview = Preview{Profile: profileOf(rules, g, caller.User)}
		if trial.Group.Owner != g.Owner {
			preview.Heir = trial.Group.Owner
		}
		preview.Outstanding, err = tx.Outstanding(id, user, g.SharedAs(user, share), rules.Now)
		return err
	})
	return preview, err
}
