package groups_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestWithdrawingEndsAllThatActsInHerName(t *testing.T) {
	t.Parallel()
	s := sharing(t, func(c *container.Config) { c.Console = "127.0.0.1:0" })
	ctx := t.Context()
	lasers := s.carol.Create("lasers", stubs.GroupPolicy{Admission: stubs.AdmissionOpen, RequireProxy: true})
	s.alice.in(lasers).lend(archive)
	s.carol.in(lasers).lend(scratch)
	lent, borrowed, spared := s.bob.loan(data, 2*hour), s.alice.in(lasers).loan(scratch, hour), s.carol.in(lasers).loan(scratch, hour)
	loose := s.alice.Delegate(day)
	pending, err := s.alice.Delegation().GetNewProxyReq(ctx, nil)
	s.ok(err)
	s.ok(errorOf(s.alice.Manager().CreateConsoleLink(ctx, nil)))

	s.refused(errorOf(s.bob.withdraw(s.alice, true)), refusal.NotPermitted, "only an administrator")
	before := s.Dump()
	preview, err := s.alice.withdraw(s.alice, true)
	s.ok(err)
	assert.Equal(t, before, s.Dump())

	ended, err := s.admin.withdraw(s.alice, false)
	s.ok(err)
	require.False(t, preview.Done)
	preview.Done = true
	assert.Equal(t, preview, ended)
	assert.Equal(t, []int{2, 3, 1, 1, 2},
		[]int{len(ended.EndedShares), ended.StoredProxies, ended.PendingDelegations, ended.SignIns, ended.RevokedLoans})
	assert.Equal(t, []stubs.NamedGroup{{Address: lasers, Name: "lasers"}}, ended.Suspensions)
	assert.Equal(t, stubs.OutstandingLoans{Count: 1, LastEnds: s.after(2 * hour)}, ended.Lent)
	assert.Equal(t, stubs.OutstandingLoans{Count: 1, LastEnds: s.after(hour)}, ended.Borrowed)
	assert.Equal(t, stubs.LoanStatusRevoked, ended.LentProxies[0].Status)

	assert.Zero(t, s.storedKeys(s.alice))
	assert.Empty(t, s.Dump()["console_passes"])
	s.refused(s.bob.borrow(data), refusal.NotShared)
	s.refused(s.alice.joinWith(loose), refusal.UnknownDelegation)
	late := &stubs.PutProxy{DelegationID: pending.Return.DelegationID, Proxy: s.alice.Sign(pending.Return.ProxyRequest, day)}
	require.Error(t, errorOf(s.alice.Delegation().PutProxy(ctx, late)))
	assert.Equal(t, []bool{false, false, true}, []bool{s.bob.check(lent).Valid, s.bob.check(borrowed).Valid, s.bob.check(spared).Valid})
	assert.Equal(t, stubs.RoleOwner, s.alice.self().Role)

	s.alice.store(day)
	s.refused(s.bob.borrow(data), refusal.NotShared) // a fresh proxy brings no share back
}

func TestStatusShowsWhereSheStands(t *testing.T) {
	t.Parallel()
	s := bobLends(t, approval)
	s.ok(s.bob.share(scratch, stubs.Terms{Until: s.after(2 * day)}))
	s.ok(s.carol.join())
	loan := s.alice.loan(data, hour)

	owner, lender := s.alice.status(), s.bob.status()
	assert.Equal(t, s.carol.DN, owner.Requests[0].User)
	assert.Len(t, owner.Offers, 2)
	assert.Empty(t, lender.Requests)
	assert.Empty(t, lender.Problems)
	assert.Equal(t, 1, lender.Lendings[0].OtherMembers)
	assert.Equal(t, loan.ID, lender.LentProxies[0].ID)
	assert.Equal(t, s.after(5*day), lender.HeldProxies[0].Expires)
	assert.Equal(t, []any{s.after(2 * day), "your share of " + scratch.String()}, []any{lender.NextLapse.Time, lender.NextLapse.What})

	s.Clock.Advance(4 * day)
	assert.Equal(t, "your stored proxy", s.bob.status().NextLapse.What)
	assert.Equal(t, []string{"gridshare renew optics"}, s.bob.mends())
	s.bob.store(5 * day)
	s.ok(s.alice.setPolicy(stubs.GroupPolicy{MinShares: 1}))
	assert.Empty(t, s.bob.mends())
	assert.Equal(t, []string{"gridshare share optics URL"}, s.alice.mends())
}

func TestAProxyLostToARevocationLooksExpiredSoThatRenewReplacesIt(t *testing.T) {
	sweptOrNot(t, func(t *testing.T, sweep func(*scene)) {
		s := bobLends(t, open)
		s.revoke(s.bob)
		sweep(s)
		fresh := s.actor("Bob")
		assert.Contains(t, fresh.self().Reason, "gridshare renew optics")
		for range 2 { // joining again is not enough, and hides nothing
			assert.Equal(t, s.start, fresh.self().ProxyExpires)
			assert.Equal(t, []string{"gridshare renew optics"}, fresh.mends())
			s.refused(s.alice.borrow(data), refusal.NoLiveLender)
			s.ok(fresh.join())
		}
		assert.Equal(t, s.after(day), fresh.store(day).ProxyExpires)
		s.ok(s.alice.borrow(data))
	})
}
