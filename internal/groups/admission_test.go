package groups_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestARequestWaitsForApproval(t *testing.T) {
	t.Parallel()
	s := newScene(t, stubs.GroupPolicy{})
	s.alice.lend(data)
	s.ok(s.bob.join())
	s.ok(s.bob.join())
	assert.Equal(t, stubs.MemberStatusRequested, s.bob.self().Status)
	assert.Equal(t, stubs.MemberStatusRequested, s.alice.sees(s.bob).Status)
	assert.Zero(t, s.carol.sees(s.bob), "it is between him and the managers")
	s.refused(s.bob.borrow(data), refusal.NotMember, "waits for approval by "+s.alice.DN.String())
	s.refused(s.bob.share(scratch, stubs.Terms{}), refusal.NotMember)
	s.refused(s.carol.add(s.bob), refusal.NotPermitted)

	s.ok(s.alice.add(s.bob))
	s.ok(s.bob.borrow(data))
	assert.Equal(t, stubs.MemberStatusActive, s.carol.sees(s.bob).Status)
}

func TestAClosedRequestCannotBeApproved(t *testing.T) {
	t.Parallel()
	for name, closeIt := range map[string]func(*scene){
		"denied":         func(s *scene) { s.ok(s.alice.remove(s.bob)) },
		"withdrawn":      func(s *scene) { s.ok(s.bob.leave()) },
		"banned":         func(s *scene) { s.ok(s.alice.ban(s.bob)); s.ok(s.alice.unban(s.bob)) },
		"unanswered":     func(s *scene) { s.Clock.Advance(access.PendingLifetime) },
		"by invitation":  func(s *scene) { s.ok(s.alice.setPolicy(stubs.GroupPolicy{Admission: stubs.AdmissionInvite})) },
		"a new may_join": func(s *scene) { s.ok(s.alice.setPolicy(stubs.GroupPolicy{MayJoin: `"optics" in vos`})) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newScene(t, approval)
			s.bob.store(day)
			closeIt(s)
			assert.Zero(t, s.alice.sees(s.bob))

			s.ok(s.alice.add(s.bob))
			assert.Equal(t, stubs.MemberStatusInvited, s.bob.self().Status)
			assert.Contains(t, s.bob.history(s.bob.DN), "request.close")
			assert.Zero(t, s.storedKeys(s.bob), "the proxy that came with it is gone")
		})
	}
}

func TestAnInvitationTakesEffectWhenItsUserJoins(t *testing.T) {
	t.Parallel()
	s := newScene(t, stubs.GroupPolicy{Admission: stubs.AdmissionInvite})
	s.alice.lend(data)
	s.refused(s.bob.join(), refusal.NotInvited)

	s.ok(s.alice.add(s.bob))
	s.ok(s.alice.add(s.bob))
	s.refused(s.bob.borrow(data), refusal.NotMember, "gridshare join optics")
	assert.Zero(t, s.carol.sees(s.bob))
	s.ok(s.bob.join())
	s.ok(s.bob.borrow(data))
	s.refused(s.bob.add(s.carol), refusal.NotPermitted)

	s.ok(s.bob.leave())
	s.refused(s.bob.join(), refusal.NotInvited)
}

func TestAnInvitationCanEnd(t *testing.T) {
	t.Parallel()
	s := newScene(t, stubs.GroupPolicy{Admission: stubs.AdmissionInvite})
	for _, end := range []func(){
		func() { s.ok(s.bob.leave()) },
		func() { s.ok(s.alice.remove(s.bob)) },
		func() { s.Clock.Advance(access.PendingLifetime) },
	} {
		s.ok(s.alice.add(s.bob))
		end()
		s.refused(s.bob.join(), refusal.NotInvited)
	}
	s.ok(s.alice.add(s.bob))
	s.Clock.Advance(access.PendingLifetime - time.Second)
	s.ok(s.bob.join())
}

func TestOnlyItsOwnerHandsAProxyToAGroup(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	bobs := s.bob.Delegate(day)
	s.refused(errorOf(s.alice.calls().AddUserToGroup(t.Context(), &stubs.AddUserToGroup{User: s.bob.DN, DelegationID: bobs})), refusal.NotPermitted)
	s.refused(s.alice.joinWith(bobs), refusal.UnknownDelegation)

	s.ok(s.bob.joinWith(bobs))
	s.refused(s.bob.in(s.carol.Create("lasers", open)).joinWith(bobs), refusal.DelegationInUse)
	assert.Equal(t, bobs, s.bob.self().DelegationID)
	assert.Empty(t, s.alice.sees(s.bob).DelegationID)
}

func TestALeaverTakesOnlyHerOwnShares(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	s.carol.lend(data)
	s.carol.lend(scratch)
	s.ok(s.bob.borrow(scratch))

	s.ok(s.carol.leave())
	s.refused(s.bob.borrow(scratch), refusal.NotShared)
	assert.Equal(t, s.alice.DN, s.bob.loan(data, 0).Lender)
	assert.Zero(t, s.storedKeys(s.carol))
	s.refused(s.carol.leave(), refusal.UnknownMember)
}
