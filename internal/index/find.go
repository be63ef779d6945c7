package index

import (
	"cmp"
	"context"
	"strings"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const (
	defaultPageSize = 100
	// remotePrefix begins the token of a page that follows the last local group.
	remotePrefix = "remote-"
)

var errPageToken = refusal.InvalidValue.Errorf("the page token is not one that this service gave")

// Found is a page of groups. It may be short and still have a successor.
type Found struct {
	Local  []access.Summary
	Remote []stubs.GroupSummary
	Next   groups.PageToken
}

// Find pages through the local groups that the caller may see, and then through those of registered containers.
func (s *Service) Find(ctx context.Context, caller access.Caller, search groups.Search, page groups.Page) (found Found, err error) {
	size, err := pageSize(page, groups.MaxPageSize)
	if err != nil {
		return found, err
	}
	query := store.RemoteQuery{
		Now: s.now(), Covering: search.Covering, Name: search.Name, NameContains: strings.ToLower(search.NameContains),
	}
	if search.MineOnly {
		query.Member = caller.User
	}
	if after, isRemote := strings.CutPrefix(string(page.After), remotePrefix); isRemote {
		if query.After = store.RemoteGroupID(after); after != "" && !groups.IsID(after) {
			return found, errPageToken
		}
	} else {
		found.Local, found.Next, err = s.Groups.Find(ctx, caller, search, groups.Page{Size: size, After: page.After})
		if err != nil || found.Next != "" {
			return found, err
		}
	}
	if access.IsTokenUser(caller.User) { // no other container's group is known to admit her
		return found, nil
	}
	err = s.DB.View(ctx, func(tx *store.Tx) (err error) {
		found.Remote, found.Next, err = s.findRemote(tx, caller.User, query, min(size-len(found.Local), batchGroups))
		return err
	})
	return found, err
}

func pageSize(page groups.Page, most int) (int, error) {
	if page.Size < 0 {
		return 0, refusal.InvalidValue.Errorf("the page size cannot be negative")
	}
	return min(cmp.Or(page.Size, defaultPageSize), most), nil
}

func (s *Service) findRemote(tx *store.Tx, user gsi.DN, query store.RemoteQuery, room int) (found []stubs.GroupSummary, next groups.PageToken, err error) {
	containers, err := tx.RegisteredContainers(query.Now)
	for _, r := range containers {
		if s.listsGroupsOf(r) {
			query.Of = append(query.Of, r.ID)
		}
	}
	if err != nil || len(query.Of) == 0 {
		return nil, "", err
	}
	batch, more, err := remoteBatch(tx, query, room)
	if err != nil {
		return nil, "", err
	}
	for _, g := range batch {
		summary, err := summarize(tx, g, user, query)
		if err != nil {
			return nil, "", err
		}
		found, query.After = append(found, summary), g.ID
	}
	if more {
		next = groups.PageToken(remotePrefix + query.After)
	}
	return found, next, nil
}

func summarize(tx *store.Tx, g store.RemoteGroup, user gsi.DN, query store.RemoteQuery) (summary stubs.GroupSummary, err error) {
	if summary, err = decode[groupRecord](g.Record); err != nil {
		return summary, err
	}
	summary.Remote = true
	if !query.Covering.IsZero() {
		if summary.Matches, err = decodeAll[shareRecord](tx.RemoteShares(g.ID, query.Covering)); err != nil {
			return summary, err
		}
	}
	// A client that looks up a name is about to act on the group. Leave out its membership, which may have changed
	// since the poll, so that it asks the group itself.
	if query.Name != "" && query.Member.IsZero() {
		return summary, nil
	}
	members, err := decodeAll[memberRecord](tx.RemoteMembers(g.ID, user))
	if len(members) > 0 {
		summary.Membership = &members[0]
	}
	return summary, err
}

// Export returns a page of the container's own listed groups, as a stranger sees them. A token user gets only those
// that admit her.
func (s *Service) Export(ctx context.Context, caller access.Caller, page groups.Page) (views []access.View, next groups.PageToken, err error) {
	size, err := pageSize(page, defaultPageSize)
	if err != nil {
		return nil, "", err
	}
	if page.After != "" && !groups.IsID(string(page.After)) {
		return nil, "", errPageToken
	}
	err = s.DB.View(ctx, func(tx *store.Tx) error {
		// The query keeps to what the caller may see, so that a token gives no hidden group away.
		ids, err := tx.GroupIDs(store.GroupQuery{VisibleTo: caller.User, After: access.GroupID(page.After), Limit: size + 1})
		if err != nil {
			return err
		}
		if views, next = nil, ""; len(ids) > size {
			ids, next = ids[:size], groups.PageToken(ids[size-1])
		}
		rules := s.Groups.RulesForShowing(tx)
		for _, id := range ids {
			g, err := tx.Group(id)
			if err != nil {
				return err
			}
			if rules.Sees(g, gsi.DN{}) && rules.Sees(g, caller.User) {
				views = append(views, rules.View(g, gsi.DN{}))
			}
		}
		return nil
	})
	return views, next, err
}
