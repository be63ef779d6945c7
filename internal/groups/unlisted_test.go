package groups_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// hidden is an unlisted group in which Alice shares data, and Bob has borrowed it.
func hidden(t *testing.T, options ...option) (*scene, testbed.Loan) {
	s := newScene(t, stubs.GroupPolicy{Unlisted: true}, options...)
	s.alice.lend(data)
	s.ok(s.alice.add(s.bob))
	s.ok(s.bob.join())
	return s, s.bob.loan(data, 0)
}

// sightings returns the routes by which a user is shown the group.
func sightings(a actor) (routes []string) {
	var entries int
	for _, entry := range testbed.Property(a.t, a.Index(), stubs.ElementEntry) {
		if entry.MemberServiceEPR.Address == a.group {
			entries++
		}
	}
	for route, shown := range map[string]bool{
		"list":        len(a.find(stubs.FindGroups{})) > 0,
		"name":        len(a.find(stubs.FindGroups{Name: "optics"})) > 0,
		"part":        len(a.find(stubs.FindGroups{NameContains: "PTI"})) > 0,
		"resource":    len(a.find(stubs.FindGroups{Resource: run1})) > 0,
		"ActiveGroup": len(testbed.Property(a.t, a.Manager(), stubs.ElementActiveGroup)) > 0,
		"index":       entries > 0,
		"properties":  a.look() == nil,
	} {
		if shown {
			routes = append(routes, route)
		}
	}
	return routes
}

func TestAnUnlistedGroupIsShownOnlyToItsOwn(t *testing.T) {
	t.Parallel()
	const everyRoute = 7
	s, _ := hidden(t)
	assert.Len(t, sightings(s.bob), everyRoute)
	assert.Len(t, sightings(s.admin), everyRoute)
	assert.Empty(t, sightings(s.carol))

	s.ok(s.alice.add(s.carol))
	assert.Len(t, sightings(s.carol), everyRoute)
	s.ok(s.alice.ban(s.bob))
	assert.Empty(t, sightings(s.bob))
	assert.Empty(t, s.bob.find(stubs.FindGroups{MineOnly: true}))

	s.Clock.Advance(access.PendingLifetime)
	assert.Empty(t, sightings(s.carol))
	assert.Empty(t, s.carol.find(stubs.FindGroups{MineOnly: true}))

	s.ok(s.alice.setPolicy(approval))
	assert.Len(t, sightings(s.carol), everyRoute)
}

func TestAnUnlistedGroupFaultsAsAMissingOneDoes(t *testing.T) {
	t.Parallel()
	s, _ := hidden(t)
	missing := s.carol.Create("gone", open)
	s.ok(s.carol.in(missing).deleteGroup())

	for name, call := range map[string]func(actor) error{
		"document":   func(a actor) error { return errorOf(a.calls().GetResourcePropertyDocument(t.Context(), nil)) },
		"look":       actor.look,
		"join":       actor.join,
		"leave":      actor.leave,
		"delete":     actor.deleteGroup,
		"bad proxy":  func(a actor) error { return a.joinWith("none") },
		"add":        func(a actor) error { return a.add(s.bob) },
		"remove":     func(a actor) error { return a.remove(s.bob) },
		"ban":        func(a actor) error { return a.ban(s.bob) },
		"unban":      func(a actor) error { return a.unban(s.bob) },
		"appoint":    func(a actor) error { return a.appoint(s.bob, stubs.RoleManager) },
		"policy":     func(a actor) error { return a.setPolicy(open) },
		"bad policy": func(a actor) error { return a.setPolicy(stubs.GroupPolicy{MayJoin: "("}) },
		"share":      func(a actor) error { return a.share(data, stubs.Terms{}) },
		"gateway": func(a actor) error {
			return a.share(resource.MustParse("https://se.example/"), stubs.Terms{Gateway: true})
		},
		"unshare":    func(a actor) error { return a.unshare(s.alice, data) },
		"borrow":     func(a actor) error { return a.borrow(data) },
		"reschedule": func(a actor) error { return a.reschedule(stubs.TerminateNever()) },
		"destroy":    func(a actor) error { return errorOf(a.calls().Destroy(t.Context(), nil)) },
		"renewal":    func(a actor) error { return errorOf(a.calls().SetRenewal(t.Context(), nil)) },
		"address": func(a actor) error {
			return errorOf(a.calls().GetGatewayAddress(t.Context(), &stubs.GetGatewayAddress{Resource: data}))
		},
	} {
		want := call(s.carol.in(missing))
		require.Error(t, want, name)
		assert.Equal(t, want, call(s.carol), name)
	}

	// Nor does the record of her attempts tell them apart.
	attempts := func(group stubs.URI) (events []stubs.Event) {
		for _, e := range s.carol.audit(stubs.ListEvents{Group: group, RefusalsOnly: true}) {
			e.ID, e.Group = "", ""
			events = append(events, e)
		}
		return events
	}
	assert.NotEmpty(t, attempts(missing))
	assert.Equal(t, attempts(missing), attempts(s.carol.group))
}

func TestTheLedgerAndTheAuditLogKeepAnUnlistedGroupHidden(t *testing.T) {
	t.Parallel()
	s, loan := hidden(t)
	s.ok(s.alice.share(data, stubs.Terms{Borrowers: []gsi.DN{s.bob.DN, s.carol.DN}}))
	s.refused(s.bob.add(s.carol), refusal.NotPermitted)
	s.ok(s.alice.ban(s.carol))
	s.ok(s.alice.unban(s.carol))

	assert.Empty(t, s.carol.audit(stubs.ListEvents{}))
	assert.Empty(t, s.carol.audit(stubs.ListEvents{Group: s.carol.group}))
	assert.Empty(t, s.carol.ledger(stubs.ListLoans{Group: s.carol.group}))
	assert.Equal(t, s.carol.DN.String(), s.alice.audit(stubs.ListEvents{})[0].Detail, "the owner's log has the name")

	s.ok(s.alice.remove(s.bob))
	assert.NotContains(t, fmt.Sprint(s.carol.check(loan)), "optics")
}

func TestCheckAccessKeepsAnUnlistedGroupHidden(t *testing.T) {
	t.Parallel()
	s, _ := hidden(t, metaPolicy(t, fmt.Sprintf(`access_checkers = ["%s"]`, toypki.UserDN("Carol"))))
	aboutBob := func() *stubs.CheckAccessResponse {
		answer, err := s.carol.Manager().CheckAccess(t.Context(), &stubs.CheckAccess{Resource: data, User: s.bob.DN})
		s.ok(err)
		return answer
	}
	assert.Empty(t, s.carol.why(data).Routes)
	assert.Equal(t, stubs.GroupName("optics"), s.bob.why(data).Routes[0].GroupName)
	assert.Equal(t, []stubs.Route{{Allowed: true}}, aboutBob().Routes)

	s.Clock.Advance(testbed.DelegationLifetime)
	assert.False(t, aboutBob().Allowed)
	assert.Empty(t, aboutBob().Routes)
}

func TestNoNameClashGivesAnUnlistedGroupAway(t *testing.T) {
	t.Parallel()
	s := newScene(t, stubs.GroupPolicy{Unlisted: true})
	s.refused(s.alice.create(stubs.CreateGroup{Name: "optics"}), refusal.NameTaken)
	s.ok(s.carol.create(stubs.CreateGroup{Name: "optics"}))
	s.refused(s.bob.create(stubs.CreateGroup{Name: "optics"}), refusal.NameTaken, s.carol.DN.String())
	s.refused(s.alice.setPolicy(open), refusal.NameTaken)

	page, err := s.carol.Index().FindGroups(t.Context(), &stubs.FindGroups{Name: "optics", PageSize: 1})
	s.ok(err)
	require.Len(t, page.Groups, 1)
	assert.Empty(t, page.NextPageToken, "nor does a page's length")
}
