package groups_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestAnExpiredProxySuspendsAndAFreshOneReadmits(t *testing.T) {
	sweptOrNot(t, func(t *testing.T, sweep func(*scene)) {
		s := newScene(t, stubs.GroupPolicy{Admission: stubs.AdmissionOpen, RequireProxy: true})
		s.alice.lend(data)
		s.bob.store(day)
		s.bob.lend(scratch)
		s.Clock.Advance(day - time.Second)
		sweep(s)
		s.ok(s.bob.borrow(data))

		s.Clock.Advance(time.Second)
		sweep(s)
		reason := "the stored proxy expired at " + access.Stamp(s.after(day)) + "; store a fresh one with: gridshare renew optics"
		s.refused(s.bob.borrow(data), refusal.Suspended, reason)
		bob := s.alice.sees(s.bob)
		assert.Equal(t, stubs.MemberStatusSuspended, bob.Status)
		assert.Equal(t, reason, bob.Reason)
		assert.Zero(t, bob.Ends)
		assert.Len(t, s.alice.shares(), 2, "his share is still listed")
		s.refused(s.alice.borrow(scratch), refusal.NoLiveLender, "expired")

		s.ok(s.bob.join())
		s.ok(s.alice.add(s.bob))
		s.refused(s.bob.borrow(data), refusal.Suspended)

		assert.Equal(t, stubs.MemberStatusActive, s.bob.store(day).Status)
		s.ok(s.bob.borrow(data))
		s.ok(s.alice.borrow(scratch))
		assert.Equal(t, 1, s.storedKeys(s.bob))
		assert.Equal(t, []string{"member.add", "proxy.store", "share.add", "member.suspend", "member.add", "proxy.store", "member.resume", "loan.open"},
			slices.DeleteFunc(s.bob.history(s.bob.DN), func(action string) bool { return action == "proxy.expiring" }))
	})
}

func TestAProxyThatIsNotRequiredSuspendsNobody(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	s.bob.store(hour)
	s.Clock.Advance(50 * minute)
	s.DoChores()
	assert.Contains(t, s.bob.history(s.bob.DN), "proxy.expiring")

	s.Clock.Advance(day)
	s.ok(s.bob.borrow(data))
	s.refused(s.bob.share(scratch, stubs.Terms{}), refusal.ProxyRequired, "expired")
}

func TestARevokedCertificateSuspendsAndANewOneReadmits(t *testing.T) {
	sweptOrNot(t, func(t *testing.T, sweep func(*scene)) {
		s := sharing(t)
		s.bob.lend(scratch)
		s.revoke(s.bob)
		sweep(s)

		s.refused(s.bob.borrow(data), refusal.CredentialRevoked)
		assert.Contains(t, s.alice.sees(s.bob).Reason, "certificate is revoked")
		assert.Len(t, s.alice.shares(), 2)
		s.refused(s.alice.borrow(scratch), refusal.NoLiveLender, "revoked")

		bob := s.actor("Bob")
		s.refused(bob.borrow(data), refusal.Suspended, "gridshare renew optics")
		s.ok(bob.join())
		s.ok(bob.borrow(data))
		s.refused(s.alice.borrow(scratch), refusal.NoLiveLender, "no proxy is stored")
		bob.store(day)
		s.ok(s.alice.borrow(scratch))
	})
}

func graceOfADay(policy stubs.GroupPolicy) stubs.GroupPolicy {
	policy.Admission, policy.OnViolation, policy.GracePeriod = stubs.AdmissionOpen, stubs.SanctionRemove, span(day)
	return policy
}

func TestTheGracePeriodRunsFromTheExpiry(t *testing.T) {
	sweptOrNot(t, func(t *testing.T, sweep func(*scene)) {
		s := newScene(t, graceOfADay(stubs.GroupPolicy{RequireProxy: true}))
		s.bob.store(hour)
		s.carol.store(hour)

		s.Clock.Advance(20 * hour)
		sweep(s)
		assert.Equal(t, s.after(25*hour), s.bob.self().Ends)
		s.advanceTo(25*hour - time.Second)
		sweep(s)
		assert.Equal(t, stubs.MemberStatusSuspended, s.bob.self().Status)
		assert.Zero(t, s.carol.store(day).Ends)

		s.Clock.Advance(time.Second)
		sweep(s)
		s.refused(s.bob.borrow(data), refusal.NotMember)
		assert.Equal(t, stubs.MemberStatusActive, s.carol.self().Status)
		assert.Equal(t, stubs.MemberStatusSuspended, s.alice.self().Status, "the owner is never removed")

		s.DoChores()
		assert.Contains(t, fmt.Sprint(s.bob.audit(stubs.ListEvents{})), "the grace period ran out: the stored proxy expired")
		assert.Zero(t, s.storedKeys(s.bob))
	})
}

func TestANewcomerHasTheGracePeriodToShare(t *testing.T) {
	sweptOrNot(t, func(t *testing.T, sweep func(*scene)) {
		s := newScene(t, graceOfADay(stubs.GroupPolicy{MinShares: 1}))
		s.Clock.Advance(10 * day)
		s.ok(s.bob.join())
		s.ok(s.carol.join())

		s.Clock.Advance(day - time.Second)
		sweep(s)
		s.ok(s.bob.join()) // which buys no time
		s.carol.lend(data)
		s.Clock.Advance(time.Second)
		sweep(s)
		s.refused(s.bob.borrow(data), refusal.NotMember)
		s.ok(s.carol.borrow(data))
	})
}

func TestAMendedViolationShortensNoLaterGracePeriod(t *testing.T) {
	sweptOrNot(t, func(t *testing.T, sweep func(*scene)) {
		site := newSite(t, map[string]string{"Bob": "scratch"})
		s := newScene(t, graceOfADay(stubs.GroupPolicy{MinShares: 1}), site.install)
		s.bob.lend(scratch)

		site.mapUsers(nil)
		s.DoChores()
		assert.Contains(t, s.bob.self().Reason, "no native access")
		assert.Equal(t, s.after(day), s.bob.self().Ends)
		site.mapUsers(map[string]string{"Bob": "scratch"})
		sweep(s)
		assert.Equal(t, stubs.MemberStatusActive, s.bob.self().Status)

		s.Clock.Advance(testbed.DelegationLifetime + hour)
		sweep(s)
		assert.Equal(t, s.after(testbed.DelegationLifetime+day), s.bob.self().Ends)
	})
}

// delegateAs signs a proxy for a day under an ID of her choice.
func (a actor) delegateAs(id stubs.DelegationID) error {
	request, err := a.Delegation().GetProxyReq(a.t.Context(), &stubs.GetProxyReq{DelegationID: string(id)})
	require.NoError(a.t, err)
	return errorOf(a.Delegation().PutProxy(a.t.Context(), &stubs.PutProxy{DelegationID: string(id), Proxy: a.Sign(request.Return, day)}))
}

func TestRenewingTheHeldDelegationReadmitsOnlyWithinTheGracePeriod(t *testing.T) {
	sweptOrNot(t, func(t *testing.T, sweep func(*scene)) {
		s := newScene(t, graceOfADay(stubs.GroupPolicy{RequireProxy: true}))
		s.alice.lend(data)
		held := s.bob.store(hour).DelegationID
		loan := s.bob.loan(data, 12*hour)

		s.Clock.Advance(2 * hour)
		sweep(s)
		s.ok(s.bob.delegateAs(held))
		s.ok(s.bob.borrow(data))
		assert.False(t, s.bob.check(loan).Valid)

		s.Clock.Advance(2 * day)
		sweep(s)
		s.ok(s.bob.delegateAs(held))
		s.refused(s.bob.borrow(data), refusal.NotMember)
		s.ok(s.bob.joinWith(held))
		s.ok(s.bob.borrow(data))
	})
}
