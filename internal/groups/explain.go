package groups

import (
	"context"
	"slices"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// maxSuggestedGroups bounds how many groups that the user is not in an explanation offers.
const maxSuggestedGroups = 20

// Explanation answers whether a user reaches a resource under the paper's GAC+, and how.
type Explanation struct {
	Allowed      bool
	Native       bool
	NativeReason string
	Routes       []Route // those that work first
}

// Route is a group that shares the resource.
type Route struct {
	Group     access.GroupID // empty, like the name and the lender, when the group is hidden from the caller
	GroupName access.GroupName
	Lender    gsi.DN
	Gateway   bool
	Problem   *refusal.Error // nil when the route works
}

// Explain is CheckAccess. It decides as a loan would, and lends nothing. About another user it knows no VOMS attributes.
func (s *Service) Explain(ctx context.Context, caller access.Caller, user gsi.DN, what resource.URL) (answer Explanation, err error) {
	if err := s.Meta.MayCheckAccess(caller.User, user); err != nil {
		return answer, s.audit(ctx, caller, &access.Event{Action: access.ActionAccessCheck, User: user, Resource: what}, err)
	}
	err = s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		ids, err := groupsSharing(tx, user, what)
		if err != nil {
			return err
		}
		answer = Explanation{}
		answer.Native, answer.NativeReason = rules.Native(user, what)
		var working, blocked []Route
		err = eachSeen(tx, rules, ids, user, func(g *access.Group) error {
			if len(rules.Summarize(g, user, what).Matches) == 0 {
				return nil
			}
			route, err := s.route(tx, rules, g, caller, user, what)
			switch hidden := !rules.Sees(g, caller.User); {
			case route.Problem == nil && hidden:
				working = append(working, Route{Gateway: route.Gateway})
			case route.Problem == nil:
				working = append(working, route)
			case !hidden:
				blocked = append(blocked, route)
			}
			return err
		})
		answer.Allowed, answer.Routes = answer.Native || len(working) > 0, slices.Concat(working, blocked)
		return err
	})
	return answer, err
}

// groupsSharing returns all of the user's groups that share a resource, and then some others.
func groupsSharing(tx *store.Tx, user gsi.DN, what resource.URL) ([]access.GroupID, error) {
	own, err := tx.GroupIDs(store.GroupQuery{Covering: what, Member: user})
	if err != nil {
		return nil, err
	}
	others, err := tx.GroupIDs(store.GroupQuery{Covering: what, VisibleTo: user, Limit: maxSuggestedGroups})
	return slices.Concat(own, slices.DeleteFunc(others, func(id access.GroupID) bool { return slices.Contains(own, id) })), err
}

func (s *Service) route(tx *store.Tx, rules access.Rules, g *access.Group, caller access.Caller, user gsi.DN, what resource.URL) (Route, error) {
	borrower := caller
	if user != caller.User {
		borrower = access.Caller{User: user}
		if m := g.Members[user]; m != nil {
			borrower.Certificate = m.Certificate
		}
	}
	route := Route{Group: g.ID, GroupName: g.Name}
	offer, _, err := s.decide(tx, rules, g, access.Ask{Borrower: borrower, Resource: what})
	if why, refused := refusal.From(err); refused {
		route.Problem = why
		return route, nil
	}
	route.Lender, route.Gateway = offer.Lender, offer.Share.Terms.Gateway
	return route, err
}
