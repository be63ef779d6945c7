package groups

import (
	"context"
	"slices"
	"strings"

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

// Route is a group that shares the resource or, when the user has no access, something that nearly matches it.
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
		ids, err := ownAndOthers(tx, user, store.GroupQuery{Covering: what})
		if err != nil {
			return err
		}
		answer = Explanation{}
		answer.Native, answer.NativeReason = rules.Native(user, what)
		var working, blocked []Route
		err = eachSeen(tx, rules, ids, user, func(g *access.Group) error {
			if !rules.IsShared(g, what) {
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
		if err != nil || answer.Allowed || user != caller.User {
			return err
		}
		near, err := nearMisses(tx, rules, user, what)
		answer.Routes = append(answer.Routes, near...)
		return err
	})
	return answer, err
}

// nearMisses returns the groups in the user's sight that do not share a resource, but nearly do.
func nearMisses(tx *store.Tx, rules access.Rules, user gsi.DN, what resource.URL) (routes []Route, err error) {
	shortName, _, _ := strings.Cut(what.HostPort(), ".")
	shortName, _, _ = strings.Cut(shortName, ":")
	ids, err := ownAndOthers(tx, user, store.GroupQuery{SharesOn: shortName})
	if err != nil {
		return nil, err
	}
	err = eachSeen(tx, rules, ids, user, func(g *access.Group) error {
		if why, near := refusal.From(rules.NearMiss(g, what)); near {
			routes = append(routes, Route{Group: g.ID, GroupName: g.Name, Problem: why})
		}
		return nil
	})
	return routes, err
}

// ownAndOthers returns all of the user's groups that match a query, and then some others.
func ownAndOthers(tx *store.Tx, user gsi.DN, query store.GroupQuery) ([]access.GroupID, error) {
	query.Member = user
	own, err := tx.GroupIDs(query)
	if err != nil {
		return nil, err
	}
	query.Member, query.VisibleTo, query.Limit = gsi.DN{}, user, maxSuggestedGroups
	others, err := tx.GroupIDs(query)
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
	if err == nil && offer.Share.Terms.Gateway {
		if fault := rules.Trust.Storage(offer.Share.Resource); fault != nil {
			err = refusal.PeerUnreachable.Errorf("%s shares it, but its storage cannot be verified: %v", offer.Lender, fault)
		}
	}
	if why, refused := refusal.From(err); refused {
		route.Problem = why
		return route, nil
	}
	route.Lender, route.Gateway = offer.Lender, offer.Share.Terms.Gateway
	return route, err
}
