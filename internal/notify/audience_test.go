package notify_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/notify"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func withAdministrator(config *container.Config) {
	config.MetaPolicy.Administrators = []gsi.DN{toypki.UserDN("Admin")}
}

func (s *scene) current(user *testbed.User, name stubs.Topic) (stubs.Event, error) {
	reply, err := user.Group(s.group).GetCurrentMessage(s.t.Context(), &stubs.GetCurrentMessage{Topic: topic(name)})
	if err != nil {
		return stubs.Event{}, err
	}
	require.Len(s.t, reply.Any, 1)
	return stubs.ElementEvent.Decode(reply.Any[0])
}

func TestEachHearsWhatSheMaySee(t *testing.T) {
	t.Parallel()
	s := newScene(t, stubs.GroupPolicy{Admission: stubs.AdmissionApproval}, withAdministrator)
	owner, administrator := s.listen(s.alice), s.listen(s.User("Admin"))
	lender, borrower, stranger := s.listen(s.bob), s.listen(s.carol), s.listen(s.dave)
	loansOnly := s.listen(s.alice, stubs.TopicLoans)

	s.bob.Join(s.group)
	s.add(s.bob)
	s.admit(s.carol)
	s.remove(s.User("Erin"), true)
	s.bob.Share(s.group, data, stubs.Terms{})
	loan, err := s.carol.Borrow(s.group, data)
	require.NoError(t, err)
	s.must(s.alice.Manager().RevokeLoan(t.Context(), &stubs.RevokeLoan{Loan: loan.ID}))
	s.Clock.Advance(testbed.DelegationLifetime - time.Hour)
	s.DoChores()

	everything := strings.Fields("request.open member.add invitation.open member.add ban.add share.add loan.open loan.revoke proxy.expiring")
	assert.Equal(t, everything, owner.actions())
	assert.Equal(t, everything, administrator.actions())
	assert.Equal(t, strings.Fields("request.open member.add member.add share.add loan.open loan.revoke proxy.expiring"), lender.actions())
	assert.Equal(t, strings.Fields("member.add invitation.open member.add share.add loan.open loan.revoke"), borrower.actions())
	assert.Equal(t, strings.Fields("member.add member.add share.add"), stranger.actions())
	assert.Equal(t, strings.Fields("loan.open loan.revoke"), loansOnly.actions())
	assert.Empty(t, owner.actions(), "a message is fetched once")

	for name, want := range map[stubs.Topic][4]string{ // for Alice, Bob, Carol and Dave
		stubs.TopicMembership:      {"ban.add", "member.add", "member.add", "member.add"},
		stubs.TopicRequests:        {"invitation.open", "request.open", "invitation.open", ""},
		stubs.TopicShares:          {"share.add", "share.add", "share.add", "share.add"},
		stubs.TopicLoans:           {"loan.revoke", "loan.revoke", "loan.revoke", ""},
		stubs.TopicExpiringProxies: {"proxy.expiring", "proxy.expiring", "", ""},
		stubs.TopicTermination:     {},
	} {
		for i, user := range []*testbed.User{s.alice, s.bob, s.carol, s.dave} {
			event, err := s.current(user, name)
			assert.Equal(t, want[i], event.Action, "the current message on %s for %s", name, user.DN)
			if want[i] == "" {
				faulted(t, err, stubs.NoCurrentMessageOnTopicFault, refusal.NoCurrentMessage)
			}
		}
	}
}

func TestAnEventIsWholeOnlyWhereTheAuditLogShowsIt(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	s.bob.Join(s.group)
	owner, concerned, other := s.listen(s.alice), s.listen(s.bob), s.listen(s.carol)
	s.setRole(s.bob, stubs.RoleManager)
	s.setRole(s.bob, stubs.RoleMember)
	s.User("Bob").Join(s.group) // with another certificate

	page, err := s.alice.Manager().ListEvents(t.Context(), &stubs.ListEvents{PageSize: 5})
	require.NoError(t, err)
	logged := page.Events
	slices.Reverse(logged)
	require.Equal(t, "127.0.0.1", logged[0].From)
	require.Equal(t, []string{"member -> manager", "manager", "manager -> member", "member", "with another certificate"}, details(logged))
	assert.Equal(t, logged, owner.events())
	assert.Equal(t, logged, concerned.events())

	logged = []stubs.Event{logged[1], logged[3], logged[4]}
	for i := range logged {
		logged[i].Actor, logged[i].From = gsi.DN{}, ""
	}
	logged[2].Detail = ""
	assert.Equal(t, logged, other.events())
	current, err := s.current(s.carol, stubs.TopicMembership)
	require.NoError(t, err)
	assert.Equal(t, logged[2], current)
}

func TestALenderHearsOfChangesToThePolicyAndTheManagers(t *testing.T) {
	t.Parallel()
	s := newScene(t, stubs.GroupPolicy{Admission: stubs.AdmissionApproval})
	s.admit(s.bob, s.carol, s.dave)
	s.bob.Share(s.group, data, stubs.Terms{})
	lender, other := s.listen(s.bob), s.listen(s.carol)
	s.must(s.alice.Group(s.group).SetGroupPolicy(t.Context(), &stubs.SetGroupPolicy{Policy: open}))
	s.setRole(s.dave, stubs.RoleManager)

	heard := lender.events()
	require.Equal(t, strings.Fields("group.policy share.unconfirmed group.role member.role"), actions(heard))
	assert.Equal(t, []string{"admission: approval -> open", "member -> manager"}, []string{heard[0].Detail, heard[2].Detail})
	assert.Equal(t, s.alice.DN, heard[0].Actor)
	assert.Empty(t, heard[0].From)
	assert.Equal(t, []string{"member.role"}, other.actions())
}

func TestABorrowerHearsOfHerOwnRevocationsOnly(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	longer, err := gsi.ParseDN(s.bob.DN.String() + ": the second")
	require.NoError(t, err)
	namesake := s.As(s.CA.Issue(longer))
	s.alice.Share(s.group, data, stubs.Terms{})
	var inboxes []inbox
	for _, user := range []*testbed.User{s.bob, namesake} {
		user.Join(s.group)
		s.must(user.Borrow(s.group, data))
		inboxes = append(inboxes, s.listen(user, stubs.TopicLoans))
	}
	loan, err := namesake.Borrow(s.group, data)
	require.NoError(t, err)
	s.must(s.alice.Manager().RevokeLoan(t.Context(), &stubs.RevokeLoan{Loan: loan.ID}))
	s.must(s.alice.Group(s.group).RemoveResourceFromGroup(t.Context(), &stubs.RemoveResourceFromGroup{Resource: data}))

	assert.Equal(t, []string{"1 lent to " + s.bob.DN.String() + ": the resource is no longer shared"}, details(inboxes[0].events()))
	heard := inboxes[1].events()
	require.Equal(t, strings.Fields("loan.open loan.revoke loan.revoke"), actions(heard))
	assert.Empty(t, heard[1].From, "the address of whoever revoked it is not hers to see")

	s.flood(access.ActionLoanRevoke, 1, notify.Lookback)
	current, err := s.current(s.bob, stubs.TopicLoans)
	require.NoError(t, err)
	assert.Equal(t, "loan.open", current.Action, "his revocation lies beyond the lookback")
}

func TestWhatSheMaySeeIsDecidedAtDelivery(t *testing.T) {
	t.Parallel()
	s := newScene(t, unlisted)
	s.admit(s.bob, s.carol)
	s.setRole(s.bob, stubs.RoleManager)
	manager, member := s.listen(s.bob), s.listen(s.carol)
	s.admit(s.dave)

	s.setRole(s.bob, stubs.RoleMember)
	heard := manager.events()
	require.Equal(t, strings.Fields("member.add group.role member.role"), actions(heard), "the invitation was queued for a manager")
	assert.Empty(t, heard[0].From)

	s.remove(s.carol, false)
	s.alice.Share(s.group, data, stubs.Terms{})
	faulted(t, s.renew(member.subscription), stubs.ResourceUnknownFault, refusal.UnknownSubscription)
	s.deleteGroup()
	heard = member.events()
	require.Equal(t, []string{"member.remove"}, actions(heard), "nothing that waited, nothing later, and not the group's end")
	assert.Equal(t, s.carol.DN, heard[0].User)
}

func TestABanFromTheGroupIsTheLastThingHeard(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	s.bob.Join(s.group)
	in := s.listen(s.bob)
	s.carol.Join(s.group)
	s.remove(s.bob, true)
	s.dave.Join(s.group)

	assert.Equal(t, strings.Fields("member.remove ban.add"), in.actions())
	current, err := s.current(s.bob, stubs.TopicMembership)
	require.NoError(t, err)
	assert.Equal(t, "ban.add", current.Action)
	_, err = s.bob.Group(s.group).Subscribe(t.Context(), &stubs.Subscribe{ConsumerReference: in.reference})
	faulted(t, err, stubs.SubscribeCreationFailedFault, refusal.Banned)
}

func TestAnUnlistedGroupAnswersAsAMissingOne(t *testing.T) {
	t.Parallel()
	s := newScene(t, unlisted)
	in := s.pullPoint(s.bob)
	ask := func() (faults []stubs.Fault) {
		_, subscribing := s.bob.Group(s.group).Subscribe(t.Context(), &stubs.Subscribe{ConsumerReference: in.reference})
		_, misdirected := s.bob.Group(s.group).Subscribe(t.Context(), &stubs.Subscribe{ConsumerReference: stubs.EndpointReference{Address: "none"}})
		_, reading := s.current(s.bob, stubs.TopicTermination)
		for _, err := range []error{subscribing, misdirected, reading} {
			faults = append(faults, faulted(t, err, stubs.ResourceUnknownFault, refusal.UnknownGroup))
		}
		return faults
	}
	hidden := ask()
	s.deleteGroup()
	assert.Equal(t, hidden, ask())
	for _, row := range s.audit(s.bob) {
		assert.Empty(t, row.GroupName)
		assert.Regexp(t, `\([24] times`, row.Detail, "the hidden group and the missing one share a row")
	}
	assert.NotEmpty(t, s.audit(s.bob))
}

func TestTheEndOfAGroupIsTheLastMessage(t *testing.T) {
	t.Parallel()
	s := newScene(t, unlisted)
	s.admit(s.bob)
	everything, sharesOnly := s.listen(s.bob), s.listen(s.bob, stubs.TopicShares)
	s.alice.Share(s.group, data, stubs.Terms{})
	s.must(s.bob.Borrow(s.group, data))
	s.deleteGroup()
	s.DoChores()
	s.Restart()

	assert.Equal(t, strings.Fields("share.add loan.open loan.revoke group.delete"), everything.actions())
	assert.Equal(t, []string{"share.add"}, sharesOnly.actions())
	faulted(t, s.renew(everything.subscription), stubs.ResourceUnknownFault, refusal.UnknownSubscription)
	faulted(t, s.renew(sharesOnly.subscription), stubs.ResourceUnknownFault, refusal.UnknownSubscription)
}

func TestASubscriptionThatEndsWithItsGroupHearsOfThat(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	ends := s.Clock.Now().Add(time.Hour)
	s.must(s.alice.Group(s.group).SetTerminationTime(t.Context(), &stubs.SetTerminationTime{Requested: stubs.TerminateAt(ends)}))
	lasting, short := s.pullPoint(s.bob), s.pullPoint(s.bob)
	s.subscribe(s.bob, stubs.Subscribe{ConsumerReference: lasting.reference, InitialTerminationTime: stubs.TerminateAt(ends)})
	s.subscribe(s.bob, stubs.Subscribe{ConsumerReference: short.reference, InitialTerminationTime: stubs.TerminateAt(ends.Add(-time.Second))})

	s.Clock.Advance(time.Hour + time.Minute)
	s.inStore(func(tx *store.Tx, rules access.Rules, _ *access.Group) error {
		return tx.DeleteSpentSubscriptions(rules.Now)
	})
	s.DoChores()
	assert.Equal(t, []string{"it reached its termination time"}, details(lasting.events()))
	assert.Empty(t, short.events())
}
