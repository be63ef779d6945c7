package groups_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestTheMetaPolicyIsPublished(t *testing.T) {
	t.Parallel()
	s := newScene(t, open, metaPolicy(t, `
		max_groups = 7
		may_lend = '"optics" in vos'
		only_creator_deletes = true
		max_group_lifetime = "90d"
		banned_users = ["/CN=Mallory"]`))

	want := stubs.MetaPolicy{
		MaxGroups: 7, MaxGroupsPerUser: 100, MayLend: `"optics" in vos`, OnlyCreatorDeletes: true, Administrators: []gsi.DN{s.admin.DN},
		MaxDelegationLifetime: span(30 * day), MaxLoanLifetime: span(day), MaxGroupLifetime: span(90 * day),
	}
	assert.Equal(t, want, testbed.Property(t, s.bob.Manager(), stubs.ElementMetaPolicy)[0])
	want.BannedUsers = []gsi.DN{gsi.MustParseDN("/CN=Mallory")}
	assert.Equal(t, want, testbed.Property(t, s.admin.Manager(), stubs.ElementMetaPolicy)[0])
}

func TestMostActiveGroups(t *testing.T) {
	sweptOrNot(t, func(t *testing.T, sweep func(*scene)) {
		s := newScene(t, open, metaPolicy(t, "max_groups = 3\nmax_groups_per_user = 2"))
		s.ok(s.alice.create(stubs.CreateGroup{Name: "workshop", Lifetime: span(day)}))
		s.refused(s.alice.create(stubs.CreateGroup{Name: "third"}), refusal.QuotaExceeded, "your limit of 2")
		lasers := s.bob.Create("lasers", open)
		s.refused(s.carol.create(stubs.CreateGroup{Name: "fourth"}), refusal.QuotaExceeded, "its limit of 3")

		s.ok(s.bob.in(lasers).deleteGroup())
		s.ok(s.bob.join())
		s.ok(s.alice.appoint(s.bob, stubs.RoleOwner))
		s.refused(s.alice.create(stubs.CreateGroup{Name: "third"}), refusal.QuotaExceeded, "your limit of 2")

		s.Clock.Advance(day)
		sweep(s)
		s.ok(s.alice.create(stubs.CreateGroup{Name: "workshop"}))
		s.ok(s.carol.create(stubs.CreateGroup{Name: "fourth"}))
	})
}

func TestWhoMayCreate(t *testing.T) {
	t.Parallel()
	s := newScene(t, open, metaPolicy(t, `may_create = 'dn.endsWith("/CN=Alice Example")'`))
	s.refused(s.bob.create(stubs.CreateGroup{Name: "lasers"}), refusal.ConditionFailed, "the meta policy's may_create")
	s.refused(s.admin.create(stubs.CreateGroup{Name: "lasers"}), refusal.ConditionFailed)
	s.ok(s.alice.create(stubs.CreateGroup{Name: "lasers"}))
}

func TestWhoMayLend(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	robot := actor{s.As(s.CA.Issue(gsi.MustParseDN("/DC=org/DC=example/OU=Robots/CN=Robot: Optics"))), t, s.alice.group}
	s.reconfigure(`may_lend = 'dn.under("/DC=org/DC=example/OU=Robots")'`)

	s.refused(s.bob.borrow(data), refusal.NoLiveLender, "may_lend")
	s.refused(s.alice.share(scratch, stubs.Terms{}), refusal.ConditionFailed, "may_lend")
	// Bob is not first told to store a proxy that could never be lent.
	s.refused(s.bob.share(scratch, stubs.Terms{}), refusal.ConditionFailed, "may_lend")

	s.ok(robot.join())
	s.refused(robot.share(data, stubs.Terms{}), refusal.ProxyRequired)
	robot.lend(data)
	assert.Equal(t, robot.DN, s.bob.loan(data, 0).Lender)
}

func TestOnlyTheCreatorDeletes(t *testing.T) {
	t.Parallel()
	s := newScene(t, open, metaPolicy(t, "only_creator_deletes = true"))
	s.ok(s.bob.join())
	s.ok(s.alice.appoint(s.bob, stubs.RoleOwner))

	s.refused(s.bob.deleteGroup(), refusal.NotPermitted, "only a group's creator")
	s.refused(errorOf(s.bob.calls().Destroy(t.Context(), nil)), refusal.NotPermitted)
	s.refused(s.bob.reschedule(stubs.TerminateAfter(time.Second)), refusal.NotPermitted)
	s.refused(s.alice.deleteGroup(), refusal.NotPermitted, "only the owner")

	s.ok(s.bob.appoint(s.alice, stubs.RoleOwner))
	s.ok(s.alice.deleteGroup())
	s.refused(s.bob.look(), refusal.UnknownGroup)
}

func TestDeleteOnlyWhenNoOtherMemberRemains(t *testing.T) {
	t.Parallel()
	s := newScene(t, open, metaPolicy(t, "delete_only_when_empty = true"))
	s.ok(s.alice.reschedule(stubs.TerminateAfter(10 * day)))
	s.ok(s.bob.join())
	s.ok(s.alice.add(s.carol))

	s.refused(s.alice.deleteGroup(), refusal.GroupNotEmpty, "optics has 1")
	s.refused(s.alice.reschedule(stubs.TerminateAfter(day)), refusal.GroupNotEmpty)
	s.ok(s.alice.reschedule(stubs.TerminateAfter(20 * day)))

	s.ok(s.bob.leave())
	s.ok(s.alice.deleteGroup()) // Carol was only invited
}

func TestTheCeilingOnDelegations(t *testing.T) {
	t.Parallel()
	s := newScene(t, open, metaPolicy(t, `max_delegation_lifetime = "5d"`))
	request, err := s.alice.Delegation().GetProxyReq(t.Context(), &stubs.GetProxyReq{DelegationID: "mine"})
	s.ok(err)
	put := func(lifetime time.Duration) error {
		return errorOf(s.alice.Delegation().PutProxy(t.Context(), &stubs.PutProxy{DelegationID: "mine", Proxy: s.alice.Sign(request.Return, lifetime)}))
	}
	s.refused(put(6*day), refusal.OverCeiling, "more than 5d")
	s.ok(put(5 * day))
	s.ok(s.alice.joinWith("mine"))
	s.alice.lend(data)

	s.reconfigure(`max_delegation_lifetime = "2h"`)
	assert.Equal(t, s.after(2*hour), s.alice.loan(data, 12*hour).Ends, "it binds a proxy that was stored before")
	s.Clock.Advance(2 * hour)
	s.refused(s.alice.borrow(data), refusal.NoLiveLender, "expired")
}

func TestTheCeilingOnLoans(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	s.ok(s.alice.setPolicy(stubs.GroupPolicy{MaxLoanLifetime: span(6 * hour)}))
	assert.Equal(t, s.after(6*hour), s.bob.loan(data, day).Ends)

	s.reconfigure(`max_loan_lifetime = "2h"`)
	assert.Equal(t, s.after(2*hour), s.bob.loan(data, day).Credential.NotAfter(), "no group policy overrides it")
	s.refused(s.alice.setPolicy(stubs.GroupPolicy{MaxLoanLifetime: span(3 * hour)}), refusal.OverCeiling)
}

func TestTheCeilingOnGroups(t *testing.T) {
	sweptOrNot(t, func(t *testing.T, sweep func(*scene)) {
		s := sharing(t, metaPolicy(t, `max_group_lifetime = "2d"`))
		assert.Equal(t, s.after(2*day), s.bob.Show(s.bob.group).Group.Ends)
		s.refused(s.bob.create(stubs.CreateGroup{Name: "lasers", Lifetime: span(3 * day)}), refusal.OverCeiling)

		s.Clock.Advance(2*day - minute)
		s.refused(s.alice.reschedule(stubs.TerminateAfter(day)), refusal.OverCeiling)
		s.refused(s.alice.reschedule(stubs.TerminateNever()), refusal.OverCeiling)
		assert.Equal(t, s.after(2*day), s.bob.loan(data, hour).Ends)

		s.Clock.Advance(minute)
		sweep(s)
		s.refused(s.bob.borrow(data), refusal.UnknownGroup)
		assert.Empty(t, s.alice.find(stubs.FindGroups{}))
		s.DoChores()
		assert.Zero(t, s.storedKeys(s.alice))
		assert.Contains(t, s.alice.history(s.alice.DN), "group.delete", "its owner can read what became of it")
	})
}

func TestABannedUserIsShutOut(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	s.bob.lend(scratch)
	borrowed, lent := s.bob.loan(data, 0), s.alice.loan(scratch, 0)
	s.reconfigure(fmt.Sprintf(`banned_users = ["%s", "%s"]`, s.bob.DN, s.carol.DN))

	s.refused(s.bob.borrow(data), refusal.Banned)
	s.refused(s.bob.create(stubs.CreateGroup{Name: "lasers"}), refusal.Banned)
	s.refused(s.alice.borrow(scratch), refusal.NoLiveLender, "banned")
	s.refused(s.alice.add(s.carol), refusal.Banned)
	assert.False(t, s.alice.check(borrowed).Valid)
	assert.False(t, s.alice.check(lent).Valid)
	assert.Zero(t, s.storedKeys(s.bob))
	s.ok(s.alice.borrow(data))
}

func TestAnAdministratorRemovesAnything(t *testing.T) {
	t.Parallel()
	s := sharing(t, metaPolicy(t, "only_creator_deletes = true\ndelete_only_when_empty = true"))
	s.Clock.Advance(time.Second)
	s.ok(s.carol.join())

	s.refused(s.carol.unshare(s.alice, data), refusal.NotPermitted)
	s.ok(s.admin.unshare(s.alice, data))
	s.refused(s.bob.borrow(data), refusal.NotShared)

	s.refused(s.carol.remove(s.alice), refusal.NotPermitted)
	s.ok(s.admin.remove(s.alice))
	assert.Equal(t, stubs.RoleOwner, s.bob.self().Role)

	s.refused(s.carol.deleteGroup(), refusal.NotPermitted)
	s.ok(s.admin.deleteGroup())
	assert.Equal(t, s.admin.DN, s.bob.audit(stubs.ListEvents{})[0].Actor, "its owner can read who deleted it")
}

func TestAnAdministratorNeverBorrowsByThatRight(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	s.bob.lend(scratch)
	s.ok(s.alice.setPolicy(approval))
	s.refused(s.admin.borrow(data), refusal.NotMember)
	s.refused(s.admin.setPolicy(open), refusal.NotPermitted)
	s.ok(s.admin.join())
	s.refused(s.admin.borrow(data), refusal.NotMember, "waits for approval")

	s.ok(s.alice.setPolicy(stubs.GroupPolicy{Admission: stubs.AdmissionOpen, MayBorrow: `!dn.contains("Admin")`}))
	s.ok(s.alice.ban(s.admin))
	s.refused(s.admin.unban(s.admin), refusal.NotPermitted, "her own ban")
	s.refused(s.admin.join(), refusal.Banned)

	s.ok(s.alice.unban(s.admin))
	s.ok(s.admin.join())
	s.ok(s.alice.appoint(s.admin, stubs.RoleManager))
	s.ok(s.admin.remove(s.alice))
	s.refused(s.admin.setPolicy(open), refusal.NotPermitted, s.bob.DN.String())
	s.refused(s.admin.borrow(scratch), refusal.ConditionFailed)
	s.ok(s.bob.borrow(scratch))
}
