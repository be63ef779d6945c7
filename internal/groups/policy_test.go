package groups_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestEveryKeyOfAPolicyIsKept(t *testing.T) {
	t.Parallel()
	policy := stubs.GroupPolicy{
		Description: `<Optics> & "lasers"`, Admission: stubs.AdmissionInvite, MinShares: 2, RequireProxy: true,
		OnViolation: stubs.SanctionRemove, GracePeriod: span(3 * day), MaxMembers: 9, MembershipLifetime: span(90 * day),
		MaxLoanLifetime: span(2 * hour), Unlisted: true, MayJoin: `"optics" in vos`, MayShare: `resource.contains("/")`, MayBorrow: `size(vos) < 3`,
	}
	s := newScene(t, policy)
	s.Restart()
	assert.Equal(t, policy, testbed.Property(t, s.alice.calls(), stubs.ElementGroupPolicy)[0])
}

func TestMinimumSharesBeforeBorrowing(t *testing.T) {
	t.Parallel()
	s := newScene(t, stubs.GroupPolicy{Admission: stubs.AdmissionOpen, MinShares: 2})
	s.alice.lend(data)
	s.ok(s.bob.join())
	s.refused(s.bob.borrow(data), refusal.TooFewShares, "0 of the 2", "gridshare share optics URL")

	s.bob.store(day)
	s.bob.lend(scratch)
	s.bob.lend(resource.MustParse("GSIFTP://se.example:2811/scratch/"))
	s.bob.lend(resource.MustParse("gsiftp://se.example/scratch/bob"))
	s.refused(s.bob.borrow(data), refusal.TooFewShares, "1 of the 2")

	s.bob.lend(resource.MustParse("gsiftp://other.example/scratch"))
	assert.Equal(t, s.alice.DN, s.bob.loan(data, 0).Lender, "Alice lends, though she falls short herself")
	s.refused(s.alice.borrow(scratch), refusal.TooFewShares)

	s.Clock.Advance(day)
	s.refused(s.bob.borrow(data), refusal.Suspended, "the stored proxy expired")
}

func TestMembersMustKeepAProxyStored(t *testing.T) {
	t.Parallel()
	s := newScene(t, stubs.GroupPolicy{Admission: stubs.AdmissionOpen, RequireProxy: true})
	s.alice.lend(data)
	s.refused(s.bob.join(), refusal.ProxyRequired)
	assert.Zero(t, s.alice.sees(s.bob))

	bob := s.bob.store(day)
	s.ok(s.bob.borrow(data))
	s.ok(errorOf(s.bob.Delegation().DestroyDelegation(t.Context(), &stubs.DestroyDelegation{DelegationID: string(bob.DelegationID)})))
	s.refused(s.bob.borrow(data), refusal.Suspended, "no proxy is stored")
}

func TestTheMemberLimit(t *testing.T) {
	t.Parallel()
	s := newScene(t, stubs.GroupPolicy{MaxMembers: 2})
	dave := s.actor("Dave")
	s.ok(s.bob.join())
	s.ok(s.carol.join())
	s.ok(s.alice.add(dave))

	s.ok(s.alice.add(s.bob))
	s.refused(s.alice.add(s.carol), refusal.GroupFull, "limit of 2 members")
	s.refused(dave.join(), refusal.GroupFull)
	s.refused(s.alice.setPolicy(stubs.GroupPolicy{MaxMembers: 1}), refusal.InvalidPolicy, "has 2 members")

	s.ok(s.bob.leave())
	s.ok(dave.join())
}

func TestMembershipsExpire(t *testing.T) {
	sweptOrNot(t, func(t *testing.T, sweep func(*scene)) {
		s := newScene(t, stubs.GroupPolicy{MembershipLifetime: span(day), MaxMembers: 2})
		s.alice.lend(data)
		s.ok(s.alice.add(s.bob))
		s.bob.lend(scratch)

		s.Clock.Advance(12 * hour)
		s.ok(s.bob.join())
		assert.Equal(t, s.after(day), s.bob.self().Ends, "under approval he cannot extend it himself")
		s.ok(s.alice.add(s.bob))
		s.advanceTo(36*hour - minute)
		sweep(s)
		assert.Equal(t, s.after(36*hour), s.bob.loan(data, hour).Ends)

		s.Clock.Advance(minute)
		sweep(s)
		s.refused(s.bob.borrow(data), refusal.NotMember)
		s.refused(s.alice.borrow(scratch), refusal.NotShared)
		s.ok(s.alice.borrow(data)) // the owner's never does

		s.ok(s.bob.join())
		s.ok(s.alice.add(s.bob))
		s.refused(s.alice.borrow(scratch), refusal.NotShared)
		assert.Zero(t, s.storedKeys(s.bob), "he starts afresh")
	})
}

func TestANewTermStartsWhenItIsSet(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	s.ok(s.bob.join())
	s.Clock.Advance(10 * day)
	s.ok(s.alice.setPolicy(stubs.GroupPolicy{Admission: stubs.AdmissionOpen, MembershipLifetime: span(day)}))
	assert.Equal(t, s.after(11*day), s.bob.self().Ends)

	s.Clock.Advance(hour)
	s.ok(s.bob.join())
	assert.Equal(t, s.after(11*day+hour), s.bob.self().Ends, "in an open group joining again extends it")
	s.ok(s.alice.setPolicy(open))
	assert.Zero(t, s.bob.self().Ends)
}

func TestConditionsOnJoiningSharingAndBorrowing(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	s.ok(s.alice.setPolicy(stubs.GroupPolicy{
		Admission: stubs.AdmissionOpen,
		MayJoin:   stubs.Condition(fmt.Sprintf(`issuer.is("%s") && !dn.is("%s")`, s.CA.Subject, s.carol.DN)),
		MayShare:  `resource.under("gsiftp://se.example/data")`,
		MayBorrow: stubs.Condition(fmt.Sprintf(`resource.under("%s") && now < timestamp("%s")`, run1, s.after(hour).Format(time.RFC3339))),
	}))
	s.ok(s.bob.join())
	s.refused(s.carol.join(), refusal.ConditionFailed, "the group's may_join")
	s.ok(s.alice.add(s.carol))
	s.refused(s.carol.join(), refusal.ConditionFailed)

	s.alice.lend(data)
	s.refused(s.alice.share(scratch, stubs.Terms{}), refusal.ConditionFailed, "the group's may_share")

	s.ok(s.bob.borrow(run1))
	s.refused(s.bob.borrow(archive), refusal.ConditionFailed, "the group's may_borrow")
	s.Clock.Advance(hour)
	s.refused(s.bob.borrow(run1), refusal.ConditionFailed)
}

func TestAFaultyConditionIsRefusedOrRefuses(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	for policy, saying := range map[stubs.GroupPolicy]string{
		{MayJoin: `true && user == "Bob"`}:                                  "may_join: line 1, column 9",
		{MayJoin: `resource.contains("/")`}:                                 "there is no resource when joining",
		{MayShare: "true &&\n  (dn"}:                                        "may_share: line 2",
		{MayBorrow: `size(fqans)`}:                                          "must be true or false",
		{MayBorrow: `fqans.all(a, fqans.all(b, fqans.all(c, a + b != c)))`}: "the limit is",
	} {
		s.refused(s.alice.setPolicy(policy), refusal.InvalidPolicy, saying)
		s.refused(s.alice.create(stubs.CreateGroup{Name: "lasers", Policy: &policy}), refusal.InvalidPolicy, saying)
	}
	s.ok(s.bob.join())

	s.ok(s.alice.setPolicy(stubs.GroupPolicy{Admission: stubs.AdmissionOpen, MayJoin: `fqans[0] != "/guests"`}))
	s.refused(s.carol.join(), refusal.ConditionFailed, "could not be evaluated")
}

func TestARepeatedCreationMakesOneGroup(t *testing.T) {
	sweptOrNot(t, func(t *testing.T, sweep func(*scene)) {
		s := newScene(t, open)
		create := func() stubs.URI {
			made, err := s.bob.Manager().CreateGroup(t.Context(), &stubs.CreateGroup{Name: "lasers", Lifetime: span(day), RequestID: "once"})
			s.ok(err)
			return made.Address
		}
		first := create()
		assert.Equal(t, first, create())
		s.refused(s.bob.create(stubs.CreateGroup{Name: "masers", RequestID: "once"}), refusal.InvalidValue)
		s.refused(s.carol.create(stubs.CreateGroup{Name: "lasers", RequestID: "once"}), refusal.NameTaken)

		s.Clock.Advance(day)
		sweep(s)
		assert.NotEqual(t, first, create())
	})
}
