package groups

import (
	"context"
	"strings"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// Show returns all of a group that the caller may see.
func (s *Service) Show(ctx context.Context, caller access.Caller, id access.GroupID) (view access.View, err error) {
	err = s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		g, err := Visible(tx, rules, id, caller.User)
		if err == nil {
			view = rules.View(g, caller.User)
		}
		return err
	})
	return view, err
}

// Search selects groups. Every field that is set must match.
type Search struct {
	Covering     resource.URL
	Name         access.GroupName
	NameContains string
	MineOnly     bool
}

// Find returns a page of the groups that the caller may see, oldest first. A page may be short and still have a successor.
func (s *Service) Find(ctx context.Context, caller access.Caller, search Search, page Page) (found []access.Summary, next PageToken, err error) {
	if page, err = page.complete(); err != nil {
		return nil, "", err
	}
	query := store.GroupQuery{
		VisibleTo: s.viewer(caller.User), Covering: search.Covering, Name: search.Name,
		NameContains: strings.ToLower(search.NameContains), After: access.GroupID(page.After), Limit: page.Size + 1,
	}
	if search.MineOnly {
		query.Member = caller.User
	}
	err = s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		ids, err := tx.GroupIDs(query)
		if err != nil {
			return err
		}
		ids, next = cut(ids, page, func(id access.GroupID) access.GroupID { return id })
		found = nil
		return eachSeen(tx, rules, ids, caller.User, func(g *access.Group) error {
			summary := rules.Summarize(g, caller.User, search.Covering)
			if (search.Covering.IsZero() || len(summary.Matches) > 0) && (!search.MineOnly || summary.Self != nil) {
				found = append(found, summary)
			}
			return nil
		})
	})
	return found, next, err
}

// Each calls fn with every group that the user may see, oldest first, until fn fails. The zero DN sees listed groups.
// The groups are read in batches, so fn may take its time.
func (s *Service) Each(ctx context.Context, user gsi.DN, fn func(access.View) error) error {
	const batch = 200
	query := store.GroupQuery{VisibleTo: s.viewer(user), Limit: batch}
	for {
		var found []*access.Group
		var views []access.View
		err := s.read(ctx, func(tx *store.Tx, rules access.Rules) (err error) {
			if found, err = tx.Groups(query); err != nil {
				return err
			}
			views = nil
			for _, g := range found {
				if rules.Sees(g, user) {
					views = append(views, rules.View(g, user))
				}
			}
			return nil
		})
		for i := 0; err == nil && i < len(views); i++ {
			err = fn(views[i])
		}
		if err != nil || len(found) < batch {
			return err
		}
		query.After = found[batch-1].ID
	}
}

// viewer returns whose sight narrows a query: nobody's, for an administrator.
func (s *Service) viewer(user gsi.DN) gsi.DN {
	if s.Meta.IsAdministrator(user) {
		return gsi.DN{}
	}
	return user
}

func eachSeen(tx *store.Tx, rules access.Rules, ids []access.GroupID, user gsi.DN, fn func(*access.Group) error) error {
	for _, id := range ids {
		g, err := tx.Group(id)
		if err == nil && rules.Sees(g, user) {
			err = fn(g)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
