package groups_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func idsOf(loans []stubs.Loan) (ids []stubs.LoanID) {
	for _, loan := range loans {
		ids = append(ids, loan.ID)
	}
	return ids
}

func TestRemovalReportsTheLoansStillOutstanding(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	s.alice.lend(scratch)
	s.carol.lend(archive)
	s.bob.loan(run1, minute)
	s.Clock.Advance(minute)
	s.ok(s.alice.revokeLoan(s.bob.loan(run1, 2*hour))) // an unmodified service still accepts it
	s.bob.loan(data, hour)
	s.carol.loan(scratch, 3*hour)
	s.ok(errorOf(s.bob.Ask(s.bob.group, stubs.AskPermission{Resource: archive, Lender: s.carol.DN, Lifetime: span(4 * hour)})))
	outstanding := func(count int, last time.Duration) stubs.OutstandingLoans {
		return stubs.OutstandingLoans{Count: count, LastEnds: s.after(minute + last)}
	}

	unshared, err := s.alice.calls().RemoveResourceFromGroup(t.Context(), &stubs.RemoveResourceFromGroup{Resource: data})
	s.ok(err)
	assert.Equal(t, outstanding(2, 2*hour), unshared.Outstanding)

	removed, err := s.alice.calls().RemoveUserFromGroup(t.Context(), &stubs.RemoveUserFromGroup{User: s.carol.DN})
	s.ok(err)
	assert.Equal(t, outstanding(2, 4*hour), removed.Outstanding, "what she borrowed, and what she lent")

	s.ok(s.admin.join())
	removed, err = s.admin.calls().RemoveUserFromGroup(t.Context(), nil)
	s.ok(err)
	assert.Zero(t, removed.Outstanding)

	deleted, err := s.alice.Manager().DeleteGroup(t.Context(), &stubs.DeleteGroup{Group: s.alice.group})
	s.ok(err)
	assert.Equal(t, outstanding(4, 4*hour), deleted.Outstanding)
}

func TestWhoReadsTheLedger(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	dave := s.actor("Dave")
	s.bob.lend(data)
	s.ok(s.carol.join())
	s.ok(dave.join())
	loan, all := s.carol.loan(run1, 0), stubs.ListLoans{}

	for _, reader := range []actor{s.alice, s.bob, s.carol, s.admin} {
		assert.Equal(t, []stubs.Loan{loan.Loan}, reader.ledger(all), reader.DN)
	}
	assert.Empty(t, dave.ledger(all))
	assert.Empty(t, dave.ledger(stubs.ListLoans{Group: dave.group, Lender: s.bob.DN}))
	s.ok(s.alice.appoint(dave, stubs.RoleManager))
	assert.Len(t, dave.ledger(all), 1)

	s.ok(s.alice.deleteGroup())
	assert.Len(t, s.bob.ledger(all), 1, "it outlives the group")
	assert.Len(t, s.admin.ledger(all), 1)
	assert.Empty(t, dave.ledger(all))
}

func TestLedgerFilters(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	lasers := s.carol.Create("lasers", open)
	accented := resource.MustParse("root://se.example//données")
	s.carol.in(lasers).lend(accented)
	s.alice.lend(resource.MustParse("gsiftp://se.example/database"))

	first := s.bob.loan(data, minute).ID
	s.Clock.Advance(hour)
	second := s.alice.loan(run1, 0).ID
	s.Clock.Advance(minute)
	third := s.carol.in(lasers).loan(resource.MustParse("root://se.example//données/été"), 0).ID
	revoked := s.bob.loan(resource.MustParse("gsiftp://se.example/database"), 0)
	s.ok(s.bob.revokeLoan(revoked))

	for filter, want := range map[stubs.ListLoans][]stubs.LoanID{
		{}:                                   {revoked.ID, third, second, first},
		{Group: lasers}:                      {third},
		{Lender: s.carol.DN}:                 {third},
		{Borrower: s.bob.DN}:                 {revoked.ID, first},
		{Resource: data}:                     {second, first},
		{Resource: accented}:                 {third},
		{Resource: data, Borrower: s.bob.DN}: {first},
		{Kind: stubs.LoanKindProxy}:          {revoked.ID, third, second, first},
		{Kind: stubs.LoanKindGateway}:        nil,
		{OutstandingOnly: true}:              {revoked.ID, third, second},
		{Since: s.after(hour)}:               {revoked.ID, third, second},
		{Before: s.after(hour)}:              {first},
	} {
		assert.Equal(t, want, idsOf(s.admin.ledger(filter)), "%+v", filter)
	}
}

func TestPagesMissNothingAndRepeatNothing(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	for range 3 { // Alice has three reasons to see her own loans, and two to see Bob's
		s.alice.loan(data, 0)
		s.bob.loan(data, 0)
	}
	wantLoans, wantEvents := s.alice.ledger(stubs.ListLoans{}), s.alice.audit(stubs.ListEvents{})
	require.Len(t, wantLoans, 6)

	var events []stubs.Event
	for request := (stubs.ListEvents{PageSize: 4}); ; {
		page, err := s.alice.Manager().ListEvents(t.Context(), &request)
		s.ok(err)
		events = append(events, page.Events...)
		if request.PageToken = page.NextPageToken; request.PageToken == "" {
			break
		}
	}
	assert.Equal(t, wantEvents, events)

	first, err := s.alice.Manager().ListLoans(t.Context(), &stubs.ListLoans{PageSize: 3})
	s.ok(err)
	s.bob.loan(data, 0) // a new row moves no page
	second, err := s.alice.Manager().ListLoans(t.Context(), &stubs.ListLoans{PageSize: 3, PageToken: first.NextPageToken})
	s.ok(err)
	assert.Equal(t, wantLoans, append(first.Loans, second.Loans...))
	assert.Empty(t, second.NextPageToken)

	s.refused(errorOf(s.alice.Manager().ListLoans(t.Context(), &stubs.ListLoans{PageToken: "' OR 1=1"})), refusal.InvalidValue)
}

func TestRefusalsAreAudited(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	s.Clock.Advance(hour)
	s.refused(s.carol.borrow(run1), refusal.NotMember)

	want, refusals := []stubs.Event{{
		Time: s.after(hour), Action: "loan.open", Actor: s.carol.DN, From: "127.0.0.1", Group: s.carol.group, GroupName: "optics",
		Resource: run1, Refusal: "NotMember", Detail: "not a member of optics; join with: gridshare join optics",
	}}, stubs.ListEvents{RefusalsOnly: true}
	want[0].ID = s.admin.audit(refusals)[0].ID
	for _, reader := range []actor{s.alice, s.carol, s.admin} {
		assert.Equal(t, want, reader.audit(refusals), reader.DN)
	}
	assert.Empty(t, s.bob.audit(refusals))

	assert.Equal(t, want, s.alice.audit(stubs.ListEvents{Since: s.after(hour)}))
	assert.Empty(t, s.alice.audit(stubs.ListEvents{RefusalsOnly: true, Before: s.after(hour)}))
	assert.Empty(t, s.admin.audit(stubs.ListEvents{RefusalsOnly: true, Group: s.bob.Create("lasers", open)}))
}

func TestAMemberReadsOnlyWhatConcernsHer(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	s.ok(s.carol.join())
	s.ok(s.alice.remove(s.bob))

	assert.Equal(t, []string{"member.add", "member.remove"}, s.bob.history(s.bob.DN))
	assert.Equal(t, []string{"member.add", "member.remove"}, s.alice.history(s.bob.DN))
	assert.Empty(t, s.carol.history(s.bob.DN))
}

func TestARefusedGatewayAddressIsAudited(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	s.refused(errorOf(s.carol.calls().GetGatewayAddress(t.Context(), &stubs.GetGatewayAddress{Resource: data})), refusal.NotMember)
	refusals := s.alice.audit(stubs.ListEvents{RefusalsOnly: true})
	require.Len(t, refusals, 1)
	assert.Equal(t, s.carol.DN, refusals[0].Actor)
}
