package groups_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// bobLends is a group of Alice's, in which she has admitted Bob and he shares data.
func bobLends(t *testing.T, policy stubs.GroupPolicy) *scene {
	s := newScene(t, policy)
	s.ok(s.alice.add(s.bob))
	s.bob.lend(data)
	return s
}

var allButDave = stubs.Condition(`!dn.is("` + toypki.UserDN("Dave").String() + `")`)

func TestAnOpenedGroupServesNewcomersOnlyAfterTheLenderConfirms(t *testing.T) {
	t.Parallel()
	s := bobLends(t, approval)
	s.alice.lend(scratch)
	s.ok(s.alice.add(s.carol))
	s.ok(s.carol.join())
	dave, erin := s.actor("Dave"), s.actor("Erin")
	s.ok(dave.join()) // a request, which nobody approves

	s.ok(s.alice.setPolicy(open))
	s.Restart()
	s.ok(dave.join())
	s.refused(dave.borrow(data), refusal.NotConfirmed, "gridshare confirm optics gsiftp://se.example/data")
	assert.Equal(t, refusal.NotConfirmed.Name, dave.why(data).Routes[0].Refusal)
	s.ok(dave.borrow(scratch)) // Alice made the change herself
	s.ok(s.carol.borrow(data))
	s.ok(s.alice.add(erin))
	s.ok(erin.join())
	s.ok(erin.borrow(data))

	assert.Equal(t, "share.unconfirmed", s.bob.audit(stubs.ListEvents{Group: s.bob.group})[2].Action, "before the two loans")
	assert.Equal(t, []string{"gridshare confirm optics gsiftp://se.example/data"}, s.bob.mends())
	assert.Empty(t, s.alice.mends())

	s.ok(s.bob.amend(data, stubs.Terms{MaxLifetime: span(hour)}, stubs.TermMaxLifetime))
	s.bob.store(day)
	s.ok(s.alice.confirm(resource.URL{}))
	s.refused(s.alice.confirm(data), refusal.NotShared)
	s.refused(dave.borrow(data), refusal.NotConfirmed)

	s.ok(s.bob.confirm(data))
	s.ok(dave.borrow(data))
	assert.Empty(t, s.bob.mends())
}

// In each case Bob shared under the first policy, and Carol joined by herself. Dave joins before or after the changes.
func TestNoChangeOfPolicyLetsAStrangerIn(t *testing.T) {
	t.Parallel()
	const isOpen = stubs.AdmissionOpen
	for name, row := range map[string]struct {
		policies   []stubs.GroupPolicy
		joinsFirst bool
	}{
		"may_join is lifted":           {[]stubs.GroupPolicy{{Admission: isOpen, MayJoin: allButDave}, open}, false},
		"may_borrow is lifted":         {[]stubs.GroupPolicy{{Admission: isOpen, MayBorrow: allButDave}, open}, true},
		"it is lifted on closing":      {[]stubs.GroupPolicy{{Admission: isOpen, MayBorrow: allButDave}, approval}, true},
		"it is lifted in two steps":    {[]stubs.GroupPolicy{{Admission: isOpen, MayBorrow: allButDave}, {Admission: isOpen, MayBorrow: "true"}, open}, true},
		"may_join is lifted if closed": {[]stubs.GroupPolicy{{Admission: isOpen, MayJoin: allButDave}, approval, open}, false},
		"a full group gets room":       {[]stubs.GroupPolicy{{Admission: isOpen, MaxMembers: 3}, open}, false},
		"min_shares is lowered":        {[]stubs.GroupPolicy{{Admission: isOpen, MinShares: 1}, open}, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := bobLends(t, row.policies[0])
			s.carol.lend(scratch)
			dave := s.actor("Dave")
			if row.joinsFirst {
				s.ok(dave.join())
				require.Error(t, dave.borrow(data))
			}
			for _, policy := range row.policies[1:] {
				s.ok(s.alice.setPolicy(policy))
			}
			s.ok(dave.join())
			s.refused(dave.borrow(data), refusal.NotConfirmed)
			s.ok(s.carol.borrow(data))

			s.ok(s.alice.add(dave))
			s.ok(dave.borrow(data))
		})
	}
}

func TestALenderConfirmsOnlyWhatSheHasSeen(t *testing.T) {
	t.Parallel()
	s := bobLends(t, approval)
	s.ok(s.alice.setPolicy(open))
	s.ok(s.carol.join())
	shown, err := s.bob.calls().ConfirmShares(t.Context(), &stubs.ConfirmShares{DryRun: true})
	s.ok(err)
	assert.Equal(t, []gsi.DN{s.carol.DN}, shown.Members)
	s.ok(s.alice.setPolicy(stubs.GroupPolicy{Admission: stubs.AdmissionOpen, MayJoin: "true"}))
	s.refused(errorOf(s.bob.calls().ConfirmShares(t.Context(), &stubs.ConfirmShares{Opening: shown.Opening})), refusal.NotConfirmed)

	// Handed the group, he shuts strangers out. That is no reason to serve the one who is in.
	s.ok(s.alice.appoint(s.bob, stubs.RoleOwner))
	s.ok(s.bob.setPolicy(stubs.GroupPolicy{Admission: stubs.AdmissionOpen, MayJoin: "false"}))
	s.refused(s.carol.borrow(data), refusal.NotConfirmed)
}

func TestWhatNeedsNoConfirmation(t *testing.T) {
	t.Parallel()
	s := bobLends(t, open)
	s.ok(s.alice.setPolicy(stubs.GroupPolicy{Admission: stubs.AdmissionOpen, Description: "new", MaxMembers: 9}))
	s.ok(s.carol.join())
	s.ok(s.carol.borrow(data))

	dave := s.actor("Dave")
	s.ok(s.bob.share(scratch, stubs.Terms{Borrowers: []gsi.DN{dave.DN}}))
	s.ok(s.alice.setPolicy(stubs.GroupPolicy{Admission: stubs.AdmissionOpen, MayJoin: "true"}))
	s.ok(dave.join())
	s.ok(dave.borrow(scratch)) // Bob named him
	s.ok(s.bob.amend(scratch, stubs.Terms{}, stubs.TermBorrower))
	s.refused(dave.borrow(scratch), refusal.NotConfirmed)

	s.bob.lend(data) // sharing again is to agree again, for that share alone
	s.ok(dave.borrow(data))
	s.refused(dave.borrow(scratch), refusal.NotConfirmed)
}

func TestALenderSeesWhoDecidesAndByWhatRules(t *testing.T) {
	t.Parallel()
	s := bobLends(t, open)
	dave := s.actor("Dave")
	s.ok(s.carol.join())
	s.ok(dave.join())

	s.ok(s.alice.setPolicy(stubs.GroupPolicy{MaxLoanLifetime: span(2 * hour), MayBorrow: "true"}))
	s.ok(s.alice.reschedule(stubs.TerminateAfter(day)))
	s.ok(s.alice.appoint(s.carol, stubs.RoleManager))
	s.ok(s.alice.appoint(s.carol, stubs.RoleOwner))
	s.ok(s.alice.leave())
	s.refused(dave.setPolicy(open), refusal.NotPermitted)

	var seen []string
	for _, e := range s.bob.audit(stubs.ListEvents{Group: s.bob.group}) {
		if e.Actor == s.alice.DN && e.User != s.bob.DN && e.Action != "member.role" {
			seen = append([]string{e.Action + " " + e.Detail}, seen...)
			assert.Empty(t, e.From)
		}
		assert.Empty(t, e.Refusal, "others' refusals stay private")
	}
	assert.Equal(t, []string{
		`group.policy admission: open -> approval; max_loan_lifetime: 0s -> 2h; may_borrow: "" -> "true"`,
		"group.reschedule end: never -> " + s.after(day).Format("2006-01-02 15:04 UTC"),
		"group.role member -> manager",
		"group.role owner: " + s.alice.DN.String() + " -> " + s.carol.DN.String() + "; the old owner becomes a manager",
		"group.role manager -> none",
	}, seen)
	for _, e := range dave.audit(stubs.ListEvents{}) {
		assert.Equal(t, dave.DN, e.Actor, "he lends nothing")
	}
}
