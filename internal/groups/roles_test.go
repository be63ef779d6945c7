package groups_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestACoManagerRunsTheGroupButDoesNotOwnIt(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	s.ok(s.alice.setPolicy(approval))
	s.ok(s.carol.join())
	s.refused(s.bob.add(s.carol), refusal.NotPermitted)
	s.refused(s.bob.appoint(s.bob, stubs.RoleManager), refusal.NotPermitted)
	s.refused(s.alice.appoint(s.carol, stubs.RoleManager), refusal.UnknownMember)

	s.ok(s.alice.appoint(s.bob, stubs.RoleManager))
	s.ok(s.bob.add(s.carol))
	s.carol.lend(scratch)
	s.ok(s.bob.unshare(s.carol, scratch))
	s.ok(s.bob.remove(s.carol))

	s.refused(s.bob.remove(s.alice), refusal.NotPermitted)
	s.refused(s.bob.unshare(s.alice, data), refusal.NotPermitted)
	s.refused(s.bob.setPolicy(open), refusal.NotPermitted)
	s.refused(s.bob.deleteGroup(), refusal.NotPermitted)

	s.ok(s.alice.appoint(s.bob, stubs.RoleMember))
	s.refused(s.bob.add(s.carol), refusal.NotPermitted)
}

func TestARoleEndsWithItsMembership(t *testing.T) {
	sweptOrNot(t, func(t *testing.T, sweep func(*scene)) {
		s := newScene(t, stubs.GroupPolicy{Admission: stubs.AdmissionOpen, MembershipLifetime: span(day)})
		s.ok(s.bob.join())
		s.ok(s.alice.appoint(s.bob, stubs.RoleManager))
		s.ok(s.bob.add(s.carol))
		assert.NotEmpty(t, s.bob.history(s.alice.DN))

		s.Clock.Advance(day)
		sweep(s)
		s.refused(s.bob.remove(s.carol), refusal.NotPermitted)
		assert.Empty(t, s.bob.history(s.alice.DN))
		s.ok(s.bob.join())
		assert.Equal(t, stubs.RoleMember, s.bob.self().Role)
	})
}

func TestABanStopsRejoining(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	s.ok(s.alice.remove(s.bob))
	s.bob.lend(scratch) // removal alone does not

	s.refused(s.bob.ban(s.carol), refusal.NotPermitted)
	s.refused(s.bob.ban(s.bob), refusal.InvalidValue)
	s.ok(s.alice.ban(s.bob))
	s.refused(s.alice.borrow(scratch), refusal.NotShared)
	assert.Zero(t, s.storedKeys(s.bob))

	s.refused(s.bob.leave(), refusal.UnknownMember)
	s.refused(s.bob.unban(s.bob), refusal.NotPermitted)
	s.refused(s.alice.add(s.bob), refusal.Banned, "lift the ban first")
	s.Clock.Advance(365 * day)
	s.DoChores()
	s.refused(s.actor("Bob").join(), refusal.Banned)
	assert.Equal(t, stubs.MemberStatusBanned, s.alice.sees(s.bob).Status)
	assert.Zero(t, s.carol.sees(s.bob))

	s.ok(s.alice.unban(s.bob))
	s.refused(s.alice.unban(s.bob), refusal.UnknownMember)
	s.ok(s.bob.join())
}

func TestTransferOfOwnership(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	s.refused(s.alice.leave(), refusal.OwnerMustStay, "gridshare group transfer")
	s.refused(s.alice.appoint(s.carol, stubs.RoleOwner), refusal.UnknownMember)
	s.refused(s.bob.appoint(s.bob, stubs.RoleOwner), refusal.NotPermitted)

	s.ok(s.carol.join())
	s.revoke(s.carol)
	s.refused(s.alice.appoint(s.carol, stubs.RoleOwner), refusal.OwnerMustStay, "revoked")

	s.ok(s.alice.appoint(s.bob, stubs.RoleOwner))
	summary := s.alice.Show(s.alice.group).Group
	assert.Equal(t, s.bob.DN, summary.Owner)
	assert.Equal(t, s.alice.DN, summary.Creator)
	assert.Equal(t, stubs.RoleManager, summary.Membership.Role)
	s.refused(s.alice.setPolicy(approval), refusal.NotPermitted)
	s.ok(s.bob.setPolicy(approval))
	s.ok(s.bob.borrow(data))

	s.ok(s.alice.leave())
	s.ok(s.bob.deleteGroup())
}
