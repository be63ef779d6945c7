package groups_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestTheLongestLoanIsTheLendersToSet(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	assert.Equal(t, s.after(hour), s.bob.loan(data, 0).Ends)
	assert.Equal(t, s.after(12*hour), s.bob.loan(data, day).Ends)

	s.ok(s.alice.share(data, stubs.Terms{MaxLifetime: span(10 * minute)}))
	s.ok(s.alice.appoint(s.bob, stubs.RoleOwner))
	s.ok(s.bob.setPolicy(stubs.GroupPolicy{MaxLoanLifetime: span(day)}))
	assert.Equal(t, s.after(10*minute), s.bob.loan(data, day).Credential.NotAfter())

	// The owner's own share of the same URL is another share, under his own proxy.
	s.refused(s.bob.share(data, stubs.Terms{MaxLifetime: span(day)}), refusal.ProxyRequired)
	s.bob.Share(s.bob.group, data, stubs.Terms{MaxLifetime: span(day)})
	loan, err := s.bob.Ask(s.bob.group, stubs.AskPermission{Resource: data, Lifetime: span(day), Lender: s.alice.DN})
	s.ok(err)
	assert.Equal(t, s.after(10*minute), loan.Credential.NotAfter())
}

func TestNamedBorrowers(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	s.ok(s.bob.join())
	s.bob.Share(s.bob.group, scratch, stubs.Terms{Borrowers: []gsi.DN{s.carol.DN}})

	s.refused(s.alice.borrow(scratch), refusal.OutsideTerms, "only with named borrowers")
	s.refused(s.carol.borrow(scratch), refusal.NotMember)
	s.ok(s.carol.join())
	s.ok(s.carol.borrow(scratch))
}

func TestAShareEnds(t *testing.T) {
	sweptOrNot(t, func(t *testing.T, sweep func(*scene)) {
		s := sharing(t)
		s.refused(s.alice.share(data, stubs.Terms{Until: s.start}), refusal.InvalidValue, "has passed")
		s.ok(s.alice.share(data, stubs.Terms{Until: s.after(2 * hour)}))
		assert.Equal(t, s.after(2*hour), s.bob.loan(data, day).Credential.NotAfter())

		s.Clock.Advance(2 * hour)
		sweep(s)
		s.refused(s.bob.borrow(data), refusal.NotShared)
		s.refused(s.alice.unshare(s.alice, data), refusal.NotShared)
		assert.Empty(t, s.bob.shares())
		assert.Empty(t, s.bob.find(stubs.FindGroups{Resource: data}))
	})
}

func (s *scene) isLimited(loan testbed.Loan) bool {
	id, err := s.CA.Trust.Verify(loan.Credential.Chain, s.Clock.Now())
	s.ok(err)
	assert.Equal(s.t, id.Limited, !loan.Jobs, "the ledger says what was lent")
	return id.Limited
}

func (a actor) borrowForJobs(what resource.URL) error {
	return errorOf(a.Ask(a.group, stubs.AskPermission{Resource: what, ForJobs: true}))
}

func TestOnlyAJobShareLendsAFullProxy(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	assert.True(t, s.isLimited(s.bob.loan(data, 0)))
	s.refused(s.bob.borrowForJobs(data), refusal.OutsideTerms, "not for job submission")

	s.ok(s.alice.share(data, stubs.Terms{AllowJobs: true}))
	s.ok(s.bob.borrowForJobs(data))
	full := s.bob.loan(data, 0)
	assert.False(t, s.isLimited(full))

	s.ok(s.alice.share(data, stubs.Terms{}))
	assert.Contains(t, s.bob.check(full).Reason, "not for job submission")
}

func TestALimitedCallerNeverGainsAFullProxy(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	s.refused(s.limited(s.alice).share(data, stubs.Terms{AllowJobs: true}), refusal.NotPermitted, "limited proxy")
	s.ok(s.limited(s.alice).share(scratch, stubs.Terms{}))

	s.ok(s.alice.share(data, stubs.Terms{AllowJobs: true}))
	for _, caller := range []actor{s.limited(s.bob), s.limited(s.alice)} {
		assert.True(t, s.isLimited(caller.loan(data, 0)))
		s.refused(caller.borrowForJobs(data), refusal.NotPermitted, "limited proxy")
	}
}

func TestALimitedStoredProxyCannotServeJobs(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	s.ok(s.alice.share(data, stubs.Terms{AllowJobs: true}))
	s.limited(s.alice).store(day)

	assert.True(t, s.isLimited(s.bob.loan(data, 0)))
	s.refused(s.bob.borrowForJobs(data), refusal.OutsideTerms, "a limited one")
	s.refused(s.alice.share(scratch, stubs.Terms{AllowJobs: true}), refusal.UnusableDelegation, "gridshare renew optics")
}
