package groups_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestAmendingChangesOnlyTheTermsNamed(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	want := stubs.Terms{MaxLifetime: span(2 * hour), Borrowers: []gsi.DN{s.bob.DN}, AllowJobs: true}
	s.ok(s.alice.share(data, want))

	want.Until = s.after(7 * day)
	s.ok(s.alice.amend(data, stubs.Terms{Until: want.Until}, stubs.TermUntil))
	assert.Equal(t, want, s.alice.shares()[0].Terms)

	s.refused(s.alice.amend(data, stubs.Terms{Writable: true}, stubs.TermWritable), refusal.InvalidValue, "only a gateway share")
	s.refused(s.alice.amend(data, stubs.Terms{MaxLifetime: span(hour)}, stubs.TermUntil), refusal.InvalidValue, "does not name")
	s.refused(s.alice.amend(data, stubs.Terms{Gateway: true}, stubs.TermGateway), refusal.HostNotAllowed)
	s.refused(s.alice.amend(scratch, stubs.Terms{}, stubs.TermUntil), refusal.NotShared)
	s.refused(s.bob.amend(data, stubs.Terms{}, stubs.TermBorrower), refusal.NotShared)
	assert.Equal(t, want, s.alice.shares()[0].Terms)

	// With no live proxy she can still narrow them, but not widen them.
	s.Clock.Advance(6 * day)
	s.ok(s.alice.amend(data, stubs.Terms{}, stubs.TermAllowJobs))
	s.refused(s.alice.amend(data, stubs.Terms{}, stubs.TermUntil), refusal.ProxyRequired, "gridshare renew optics")
	s.alice.store(day)
	s.ok(s.alice.amend(data, stubs.Terms{}, stubs.TermUntil))
	assert.Contains(t, s.alice.audit(stubs.ListEvents{})[0].Detail, "wider than before: until: it no longer ends at")
}

func TestALowerMaxLifetimeRevokesTheLongerLoans(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	s.alice.lend(scratch)
	long, short, other := s.bob.loan(data, 3*hour), s.bob.loan(data, 2*hour), s.bob.loan(scratch, 3*hour)
	s.ok(s.alice.amend(data, stubs.Terms{MaxLifetime: span(2 * hour)}, stubs.TermMaxLifetime))
	assert.Contains(t, s.bob.check(long).Reason, "longer than the lender now allows")
	assert.True(t, s.bob.check(short).Valid)
	assert.True(t, s.bob.check(other).Valid)
}

func TestWithoutProxyLoansOnlyGatewaySharesLend(t *testing.T) {
	t.Parallel()
	for rule, set := range map[string]func(s *scene, allowed bool){
		"the meta policy": func(s *scene, allowed bool) {
			s.reconfigure(map[bool]string{false: "proxy_loans = false", true: "proxy_loans = true"}[allowed])
		},
		"the group's policy": func(s *scene, allowed bool) {
			s.ok(s.alice.setPolicy(stubs.GroupPolicy{Admission: stubs.AdmissionOpen, ProxyLoans: &allowed}))
			s.ok(s.alice.setPolicy(open)) // as a released client would send it back
		},
	} {
		t.Run(rule, func(t *testing.T) {
			t.Parallel()
			s := sharing(t)
			loan := s.bob.loan(data, 0)
			set(s, false)

			const convert = "gridshare share optics gsiftp://se.example/data --amend --gateway"
			s.refused(s.bob.borrow(data), refusal.ProxyLoansOff, rule, "proxy_loans = false", convert)
			s.refused(s.alice.share(scratch, stubs.Terms{}), refusal.ProxyLoansOff, "--gateway")
			s.refused(s.alice.share(resource.MustParse("root://se.example//a"), stubs.Terms{}), refusal.ProxyLoansOff, "https://se.example:1094/a")
			s.refused(s.alice.share(scratch, stubs.Terms{Gateway: true}), refusal.HostNotAllowed) // it gets as far as the storage
			assert.False(t, s.bob.shares()[0].Available)
			assert.Contains(t, s.bob.shares()[0].Reason, convert)
			assert.Equal(t, []string{convert}, s.alice.mends())
			assert.Nil(t, s.alice.Show(s.alice.group).Group.Policy.ProxyLoans, "a released toolkit would refuse it")
			assert.Contains(t, s.bob.check(loan).Reason, "proxy_loans = false")
			assert.NotContains(t, s.bob.check(loan).Reason, "optics")

			set(s, true)
			s.ok(s.bob.borrow(data))
			assert.False(t, s.bob.check(loan).Valid)
		})
	}
}
