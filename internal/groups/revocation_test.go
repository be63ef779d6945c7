package groups_test

import (
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestCheckLoan(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	loan := s.bob.loan(run1, 0)
	assert.Equal(t, &stubs.CheckLoanResponse{
		Valid: true, Lender: s.alice.DN, Borrower: s.bob.DN, Resource: run1, KeyFingerprint: loan.KeyFingerprint, Ends: s.after(hour),
	}, s.carol.check(loan))
	s.refused(errorOf(s.carol.Manager().CheckLoan(t.Context(), &stubs.CheckLoan{Loan: stubs.LoanID(uuid.NewString())})), refusal.UnknownLoan)

	s.alice.store(day)
	s.ok(s.alice.setPolicy(approval))
	s.ok(s.alice.share(data, stubs.Terms{Borrowers: []gsi.DN{s.bob.DN}}))
	s.DoChores()
	assert.True(t, s.carol.check(loan).Valid, "changes that leave its grounds do not touch it")

	s.Clock.Advance(hour)
	assert.Contains(t, s.carol.check(loan).Reason, "the loan ended")
	s.ok(s.alice.revokeLoan(loan))
	assert.Equal(t, stubs.LoanStatusEnded, s.alice.ledger(stubs.ListLoans{})[0].Status)
}

func TestWhoRevokesALoan(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	dave := s.actor("Dave")
	s.bob.lend(data)
	s.ok(s.carol.join())
	s.ok(dave.join())
	spared := s.carol.loan(data, 0)

	for by, revoker := range map[string]actor{"its lender": s.bob, "its borrower": s.carol, "a manager": s.alice, "administrator": s.admin} {
		loan := s.carol.loan(data, 0)
		s.refused(dave.revokeLoan(loan), refusal.UnknownLoan)
		assert.True(t, dave.check(loan).Valid)

		s.ok(revoker.revokeLoan(loan))
		s.ok(s.bob.revokeLoan(loan)) // a second time changes nothing
		assert.False(t, dave.check(loan).Valid)
		assert.Contains(t, dave.check(loan).Reason, by)
		assert.Equal(t, revoker.DN, s.bob.audit(stubs.ListEvents{})[0].Actor)
	}
	assert.True(t, dave.check(spared).Valid)
}

// In each case Bob has borrowed from Carol. Nobody looks at the loan until its grounds are back.
func TestALoanIsRevokedWithItsGroundsAndStaysSo(t *testing.T) {
	t.Parallel()
	for name, row := range map[string]struct {
		cause, mend func(*scene)
		reason      string
	}{
		"the borrower leaves":     {func(s *scene) { s.ok(s.bob.leave()) }, func(s *scene) { s.ok(s.bob.join()) }, "the borrower is no longer a member"},
		"the borrower is removed": {func(s *scene) { s.ok(s.alice.remove(s.bob)) }, func(s *scene) { s.ok(s.bob.join()) }, "the borrower is no longer a member"},
		"the lender leaves":       {func(s *scene) { s.ok(s.carol.leave()) }, func(s *scene) { s.carol.lend(data) }, "the lender is no longer a member"},
		"unsharing":               {func(s *scene) { s.ok(s.carol.unshare(s.carol, data)) }, func(s *scene) { s.carol.lend(data) }, "no longer shared"},
		"narrower terms": {
			func(s *scene) { s.ok(s.carol.share(data, stubs.Terms{Borrowers: []gsi.DN{s.alice.DN}})) },
			func(s *scene) { s.carol.lend(data) }, "named borrowers",
		},
		"suspension by a policy": {
			func(s *scene) { s.ok(s.alice.setPolicy(stubs.GroupPolicy{MinShares: 1})) },
			func(s *scene) { s.ok(s.alice.setPolicy(open)); s.ok(s.carol.confirm(data)) }, "the borrower is suspended",
		},
		"suspension by the clock": {
			func(s *scene) {
				s.bob.store(minute)
				s.ok(s.alice.setPolicy(stubs.GroupPolicy{RequireProxy: true}))
				s.Clock.Advance(minute)
			},
			func(s *scene) { s.bob.store(day) }, "the borrower is suspended",
		},
		"the borrower on a CRL": {
			func(s *scene) { s.revoke(s.bob) },
			func(s *scene) { s.bob = s.actor("Bob"); s.ok(s.bob.join()) }, "the borrower's certificate is revoked",
		},
		"the lender on a CRL": {func(s *scene) { s.revoke(s.carol) }, func(s *scene) { s.actor("Carol").store(day) }, "the lender's certificate is revoked"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newScene(t, open)
			s.carol.lend(data)
			s.ok(s.bob.join())
			loan := s.bob.loan(run1, 0)

			row.cause(s)
			require.Error(t, s.bob.borrow(run1))
			row.mend(s)
			assert.True(t, s.alice.check(s.bob.loan(run1, 0)).Valid)

			assert.False(t, s.alice.check(loan).Valid)
			assert.Contains(t, s.alice.check(loan).Reason, row.reason)
			assert.Equal(t, stubs.LoanStatusRevoked, s.alice.ledger(stubs.ListLoans{})[1].Status)
			assert.Contains(t, s.alice.history(s.carol.DN), "loan.revoke")
		})
	}
}

func TestOnlyTheLoansConcernedAreRevoked(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	s.alice.lend(scratch)
	s.ok(s.carol.join())
	bobs, carols, carolsOther := s.bob.loan(data, 0), s.carol.loan(data, 0), s.carol.loan(scratch, 0)
	valid := func() []bool {
		return []bool{s.alice.check(bobs).Valid, s.alice.check(carols).Valid, s.alice.check(carolsOther).Valid}
	}

	s.revoke(s.bob)
	assert.Equal(t, []bool{false, true, true}, valid())
	s.ok(s.alice.unshare(s.alice, data))
	assert.Equal(t, []bool{false, false, true}, valid())
	s.ok(s.alice.deleteGroup())
	assert.Equal(t, []bool{false, false, false}, valid())
}

func TestALoanOnceSeenAsRevokedStaysSo(t *testing.T) {
	t.Parallel()
	site := newSite(t, map[string]string{"Alice": "data"})
	s := sharing(t, site.install)
	for name, look := range map[string]func(testbed.Loan){
		"CheckLoan": func(loan testbed.Loan) { assert.False(t, s.bob.check(loan).Valid) },
		"the ledger": func(testbed.Loan) {
			assert.Equal(t, stubs.LoanStatusRevoked, s.bob.ledger(stubs.ListLoans{})[0].Status)
		},
		"the chores": func(testbed.Loan) { s.DoChores() },
	} {
		loan := s.bob.loan(data, 0)
		site.mapUsers(nil)
		look(loan)
		site.mapUsers(map[string]string{"Alice": "data"})
		assert.False(t, s.bob.check(loan).Valid, name)
	}
}

func TestARevokedLendersDelegationsAreDestroyed(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	s.bob.lend(scratch)
	s.bob.in(s.carol.Create("lasers", approval)).store(day)
	s.bob.Delegate(day)
	s.actor("Bob").Delegate(day) // under another certificate
	s.DoChores()
	assert.Equal(t, 4, s.storedKeys(s.bob))

	s.revoke(s.bob)
	s.DoChores()
	assert.Equal(t, 1, s.storedKeys(s.bob))
	assert.Equal(t, 1, s.storedKeys(s.alice))
	assert.Contains(t, s.alice.history(s.bob.DN), "proxy.destroy")
}

func TestAnUnreadableCRLRefusesButDestroysNothing(t *testing.T) {
	t.Parallel()
	s := newScene(t, graceOfADay(stubs.GroupPolicy{}))
	otherCA, err := toypki.New(s.CA.Dir, toypki.Options{})
	s.ok(err)
	lender := actor{s.As(otherCA.User("Dave")), t, s.alice.group}
	lender.lend(data)
	lender.Delegate(5 * day)
	loan := s.alice.loan(data, 12*hour)

	s.ok(os.WriteFile(otherCA.CRLFile(), []byte("half a download"), 0o600))
	s.DoChores()
	s.refused(s.alice.borrow(data), refusal.NoLiveLender, "CRL")
	assert.False(t, s.alice.why(data).Allowed)
	assert.False(t, s.alice.check(loan).Valid)
	assert.Equal(t, 2, s.storedKeys(lender))
	assert.Zero(t, s.alice.sees(lender).Ends, "no grace period runs")

	s.ok(otherCA.WriteCRL(s.after(day)))
	s.ok(s.alice.borrow(data))
	assert.True(t, s.alice.check(loan).Valid)
}

func TestOneUnreadableGroupHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	s := newScene(t, open, testbed.OnSQLite)
	s.bob.in(s.bob.Create("lasers", open)).store(day)
	db, err := sql.Open("sqlite", filepath.Join(s.Config.Data, "gridshare.db"))
	s.ok(err)
	s.ok(errors.Join(errorOf(db.Exec(`UPDATE groups SET policy = '{' WHERE name = 'optics'`)), db.Close()))
	s.reconfigure(fmt.Sprintf(`banned_users = ["%s"]`, s.bob.DN))

	require.ErrorContains(t, s.Container.DoChores(t.Context()), path.Base(string(s.alice.group)))
	assert.Zero(t, s.storedKeys(s.bob))
}
