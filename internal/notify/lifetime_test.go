package notify_test

import (
	"errors"
	"fmt"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/notify"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestASubscriptionEndsByTheClockUnlessRenewed(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	in := s.pullPoint(s.alice)
	sub := s.subscribe(s.alice, stubs.Subscribe{ConsumerReference: in.reference})
	assert.Equal(t, s.Clock.Now().Add(notify.DefaultLifetime), sub.ends)

	s.Clock.Advance(notify.DefaultLifetime - time.Second)
	renewed, err := sub.Renew(t.Context(), &stubs.Renew{TerminationTime: stubs.TerminateAfter(2*time.Hour - time.Millisecond)})
	require.NoError(t, err)
	assert.Equal(t, s.Clock.Now().Add(2*time.Hour), renewed.TerminationTime, "never less than was asked for")
	s.Restart()
	s.Clock.Advance(2*time.Hour - time.Second)
	s.DoChores()
	s.bob.Join(s.group)
	s.Clock.Advance(time.Second)
	s.alice.Share(s.group, data, stubs.Terms{})
	faulted(t, s.renew(sub), stubs.ResourceUnknownFault, refusal.UnknownSubscription)

	stored := func() (found bool) {
		s.DoChores()
		s.inStore(func(tx *store.Tx, _ access.Rules, _ *access.Group) error {
			_, err := tx.Subscription(store.SubscriptionID(path.Base(string(sub.reference.Address))))
			found = !errors.Is(err, store.ErrNotFound)
			return nil
		})
		return found
	}
	assert.True(t, stored(), "it has left a message")
	assert.Equal(t, []string{"member.add"}, in.actions())
	assert.False(t, stored())
}

func TestAnEndOutOfRangeIsRefusedWithTheRange(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	in, now := s.listen(s.alice), s.Clock.Now()
	for _, end := range []stubs.Termination{
		stubs.TerminateNever(), stubs.TerminateAfter(0), stubs.TerminateAfter(-time.Hour), stubs.TerminateAt(time.Time{}),
		stubs.TerminateAfter(notify.MaxLifetime + time.Second), stubs.TerminateAt(time.Date(9999, 12, 31, 23, 59, 59, 5, time.UTC)),
	} {
		_, err := s.alice.Group(s.group).Subscribe(t.Context(), &stubs.Subscribe{ConsumerReference: in.reference, InitialTerminationTime: end})
		faulted(t, err, stubs.UnacceptableInitialTerminationTimeFault, refusal.UnacceptableEnd)
		_, err = in.subscription.Renew(t.Context(), &stubs.Renew{TerminationTime: end})
		fault := faulted(t, err, stubs.UnacceptableTerminationTimeFault, refusal.UnacceptableEnd)
		assert.Equal(t, now.Add(time.Second), fault.MinimumTime)
		assert.Equal(t, now.Add(notify.MaxLifetime), fault.MaximumTime)
	}
	assert.Equal(t, []time.Time{now.Add(notify.MaxLifetime)}, testbed.Property(t, in.subscription, stubs.ElementTerminationTime))
}

func TestAPullPointLastsWhileItIsUsed(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	idle, polled, subscribed := s.pullPoint(s.alice), s.pullPoint(s.alice), s.listen(s.alice)
	gone := func(in inbox) {
		t.Helper()
		_, err := in.GetMessages(t.Context(), nil)
		faulted(t, err, stubs.ResourceUnknownFault, refusal.UnknownPullPoint)
	}
	assert.Equal(t, []time.Time{s.Clock.Now().Add(notify.PullPointIdle)}, testbed.Property(t, idle, stubs.ElementTerminationTime))

	s.Clock.Advance(notify.PullPointIdle - time.Second)
	assert.Empty(t, polled.events())
	s.Clock.Advance(time.Second)
	gone(idle)
	s.Clock.Advance(notify.PullPointIdle - 2*time.Second)
	assert.Empty(t, polled.events())
	s.Clock.Advance(2 * notify.PullPointIdle)
	gone(polled)
	s.DoChores()
	assert.Empty(t, subscribed.events())
	s.inStore(func(tx *store.Tx, _ access.Rules, _ *access.Group) error {
		stored, err := tx.CountPullPoints(s.alice.DN, time.Time{})
		assert.Equal(t, 1, stored, "the sweep has destroyed the others")
		return err
	})
	s.Clock.Advance(notify.MaxLifetime)
	gone(subscribed)
}

func TestOthersAreToldThatThereIsNoSuchThing(t *testing.T) {
	t.Parallel()
	s := newScene(t, open, withAdministrator)
	in := s.listen(s.bob)
	s.carol.Join(s.group)
	try := func(user *testbed.User, sub, point stubs.EndpointReference) (faults []stubs.Fault) {
		manager, pull := stubs.NewSubscriptionManagerClient(user, sub), stubs.NewPullPointClient(user, point)
		read := &stubs.GetResourceProperty{Name: stubs.ElementTerminationTime.Name}
		unknown := func(code refusal.Code) func(any, error) {
			return func(_ any, err error) { faults = append(faults, faulted(t, err, stubs.ResourceUnknownFault, code)) }
		}
		unknown(refusal.UnknownSubscription)(manager.Renew(t.Context(), &stubs.Renew{TerminationTime: stubs.TerminateNever()}))
		unknown(refusal.UnknownSubscription)(manager.GetResourceProperty(t.Context(), read))
		unknown(refusal.UnknownSubscription)(manager.Unsubscribe(t.Context(), nil))
		unknown(refusal.UnknownPullPoint)(pull.GetMessages(t.Context(), nil))
		unknown(refusal.UnknownPullPoint)(pull.GetResourceProperty(t.Context(), read))
		unknown(refusal.UnknownPullPoint)(pull.DestroyPullPoint(t.Context(), nil))
		_, err := user.Group(s.group).Subscribe(t.Context(), &stubs.Subscribe{ConsumerReference: point})
		return append(faults, faulted(t, err, stubs.SubscribeCreationFailedFault, refusal.UnusableConsumer))
	}
	owners := try(s.alice, in.subscription.reference, in.reference)
	assert.Equal(t, owners, try(s.User("Admin"), in.subscription.reference, in.reference))
	for _, id := range []stubs.URI{"", "/%00%ff", "/019b76da-a800-7c3e-9f41-5d2e8a6b1c07"} {
		sub, point := s.Service(stubs.PortTypeSubscriptionManager), s.Service(stubs.PortTypePullPoint)
		sub.Address += id
		point.Address += id
		assert.Equal(t, owners, try(s.bob, sub, point))
	}
	assert.Equal(t, []string{"member.add"}, in.actions(), "none of that has touched it")
}

func TestUnsubscribingLeavesWhatHasArrived(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	in, other := s.listen(s.bob, stubs.TopicMembership, stubs.TopicShares), s.listen(s.bob)
	s.carol.Join(s.group)
	s.must(in.subscription.Unsubscribe(t.Context(), nil))
	s.dave.Join(s.group)
	s.DoChores()
	assert.Equal(t, []string{"member.add"}, in.actions())
	_, err := in.subscription.Unsubscribe(t.Context(), nil)
	faulted(t, err, stubs.ResourceUnknownFault, refusal.UnknownSubscription)

	s.must(other.DestroyPullPoint(t.Context(), nil))
	faulted(t, s.renew(other.subscription), stubs.ResourceUnknownFault, refusal.UnknownSubscription)

	rows := s.audit(s.alice)
	require.Equal(t, strings.Fields("subscription.open subscription.open subscription.close subscription.close"), actions(rows))
	assert.Equal(t, s.bob.DN, rows[0].Actor)
	assert.Contains(t, rows[0].Detail, path.Base(string(in.subscription.reference.Address))+": Membership Shares, to a pull point, until ")
	assert.Contains(t, rows[3].Detail, "its pull point was destroyed")
}

func TestOnePullPointKeepsTheOrderOfManyGroups(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	in, optics := s.listen(s.alice), s.group
	s.group = s.alice.Create("lasers", open)
	second := s.subscribe(s.alice, stubs.Subscribe{ConsumerReference: in.reference})
	s.bob.Join(s.group)
	s.carol.Join(optics)
	s.dave.Join(s.group)

	assert.Empty(t, in.messages(new(0)))
	first := in.messages(new(1))
	require.Len(t, first, 1)
	assert.Equal(t, second.reference, *first[0].SubscriptionReference)
	assert.Equal(t, s.group, first[0].ProducerReference.Address)
	name, err := first[0].Topic.QName()
	require.NoError(t, err)
	assert.Equal(t, "{urn:gridshare:v1}Membership", fmt.Sprintf("{%s}%s", name.Space, name.Local))
	rest := in.events()
	require.Len(t, rest, 2)
	assert.Equal(t, []stubs.GroupName{"optics", "lasers"}, []stubs.GroupName{rest[0].GroupName, rest[1].GroupName})
}

func TestAFullQueueDropsTheOldestAndSaysSo(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	in, stranger := s.listen(s.alice), s.listen(s.bob)
	s.carol.Join(s.group)
	s.flood(access.ActionLoanOpen, 1, notify.MaxWaiting+2)
	s.Restart()

	messages := in.messages(nil)
	require.Len(t, messages, notify.MaxFetch)
	assert.Nil(t, messages[0].Topic)
	heard := append(eventsIn(t, messages), in.events()...)
	assert.Equal(t, string(notify.ActionDropped), heard[0].Action)
	assert.Equal(t, append([]string{"3 dropped, since no more than 1000 can wait"}, counting(3, notify.MaxWaiting+2)...), details(heard))
	assert.Equal(t, []string{"member.add"}, stranger.actions(), "what he may not hear takes no room")

	s.dave.Join(s.group)
	assert.Equal(t, []string{"member.add"}, in.actions(), "it says so once")
}

func TestQuotasAreEachUsersOwnAndFreedByTheClock(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	in := s.pullPoint(s.bob)
	request := stubs.Subscribe{ConsumerReference: in.reference, InitialTerminationTime: stubs.TerminateAfter(time.Minute)}
	refused := func(limit string) {
		t.Helper()
		_, err := s.bob.Group(s.group).Subscribe(t.Context(), &request)
		assert.Contains(t, faulted(t, err, stubs.SubscribeCreationFailedFault, refusal.QuotaExceeded).Description, limit)
	}
	for range notify.MaxSubscriptionsPerGroup {
		s.subscribe(s.bob, request)
	}
	refused("20 subscriptions to optics")
	s.carol.Join(s.group)
	s.Clock.Advance(time.Minute)
	refused("fetch what it has left")
	assert.Len(t, in.events(), notify.MaxSubscriptionsPerGroup)

	s.inStore(func(tx *store.Tx, rules access.Rules, _ *access.Group) (err error) {
		ends := rules.Now.Add(time.Minute)
		for i := 1; i < notify.MaxSubscriptions; i++ {
			sub := store.Subscription{ID: store.SubscriptionID(fmt.Sprint(i)), Owner: s.bob.DN, Group: "another", Ends: ends}
			err = errors.Join(err, tx.AddSubscription(sub, store.Consumer{}))
		}
		for i := 2; i < notify.MaxPullPoints; i++ {
			err = errors.Join(err, tx.AddPullPoint(store.PullPoint{ID: store.PullPointID(fmt.Sprint(i)), Owner: s.bob.DN, Ends: ends}))
		}
		return err
	})
	s.subscribe(s.bob, request)
	refused("200 subscriptions")
	s.pullPoint(s.bob)
	_, err := s.factory(s.bob).CreatePullPoint(t.Context(), nil)
	faulted(t, err, stubs.UnableToCreatePullPointFault, refusal.QuotaExceeded)
	s.listen(s.carol)

	s.Clock.Advance(time.Minute)
	s.listen(s.bob)
}
