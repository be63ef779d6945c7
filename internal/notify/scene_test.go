package notify_test

import (
	"encoding/xml"
	"path"
	"strconv"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/notify"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

var (
	data = resource.MustParse("gsiftp://se.example/data")

	open     = stubs.GroupPolicy{Admission: stubs.AdmissionOpen}
	unlisted = stubs.GroupPolicy{Admission: stubs.AdmissionInvite, Unlisted: true}
)

// scene is a group that Alice owns. Nobody else has joined it.
type scene struct {
	*testbed.Bed
	t                       *testing.T
	alice, bob, carol, dave *testbed.User
	group                   stubs.URI
}

func newScene(t *testing.T, policy stubs.GroupPolicy, options ...func(*container.Config)) *scene {
	t.Helper()
	bed := testbed.New(t, options...)
	s := &scene{Bed: bed, t: t, alice: bed.User("Alice"), bob: bed.User("Bob"), carol: bed.User("Carol"), dave: bed.User("Dave")}
	s.group = s.alice.Create("optics", policy)
	return s
}

func (s *scene) must(_ any, err error) {
	s.t.Helper()
	require.NoError(s.t, err)
}

// add has Alice approve or invite a user.
func (s *scene) add(user *testbed.User) {
	s.t.Helper()
	s.must(s.alice.Group(s.group).AddUserToGroup(s.t.Context(), &stubs.AddUserToGroup{User: user.DN}))
}

func (s *scene) admit(users ...*testbed.User) {
	s.t.Helper()
	for _, user := range users {
		s.add(user)
		user.Join(s.group)
	}
}

func (s *scene) remove(user *testbed.User, ban bool) {
	s.t.Helper()
	s.must(s.alice.Group(s.group).RemoveUserFromGroup(s.t.Context(), &stubs.RemoveUserFromGroup{User: user.DN, Ban: ban}))
}

func (s *scene) setRole(user *testbed.User, role stubs.Role) {
	s.t.Helper()
	s.must(s.alice.Group(s.group).SetMemberRole(s.t.Context(), &stubs.SetMemberRole{User: user.DN, Role: role}))
}

func (s *scene) deleteGroup() {
	s.t.Helper()
	s.must(s.alice.Group(s.group).Destroy(s.t.Context(), nil))
}

// audit returns what the audit log shows a user of subscriptions, oldest first.
func (s *scene) audit(user *testbed.User) (events []stubs.Event) {
	s.t.Helper()
	page, err := user.Manager().ListEvents(s.t.Context(), &stubs.ListEvents{PageSize: 1000})
	require.NoError(s.t, err)
	for _, e := range page.Events {
		if e.Action == string(notify.ActionSubscribe) || e.Action == string(notify.ActionUnsubscribe) {
			events = append([]stubs.Event{e}, events...)
		}
	}
	return events
}

// inStore runs fn in one transaction on the container's database, where a call for each step would take too long.
func (s *scene) inStore(fn func(*store.Tx, access.Rules, *access.Group) error) {
	s.t.Helper()
	db, err := store.Open(s.t.Context(), s.Storage().Database)
	require.NoError(s.t, err)
	defer db.Close()
	require.NoError(s.t, db.Update(s.t.Context(), func(tx *store.Tx) error {
		g, err := tx.Group(access.GroupID(path.Base(string(s.group))))
		if err != nil {
			return err
		}
		return fn(tx, access.Rules{Meta: &access.MetaPolicy{}, Revoked: func(gsi.CertificateID) bool { return false }, Now: s.Clock.Now()}, g)
	}))
}

// flood records events that concern Alice, whose details count from first to last.
func (s *scene) flood(action access.Action, first, last int) {
	s.t.Helper()
	s.inStore(func(tx *store.Tx, rules access.Rules, g *access.Group) error {
		for i := first; i <= last; i++ {
			event := access.Event{
				ID: access.EventID(uuid.Must(uuid.NewV7()).String()), Time: rules.Now, Action: action, Group: g.ID, GroupName: g.Name,
				User: s.alice.DN, Detail: strconv.Itoa(i),
			}
			if err := tx.AddEvent(event); err != nil {
				return err
			}
			if err := notify.Observe(tx, rules, g, event); err != nil {
				return err
			}
		}
		return nil
	})
}

func counting(first, last int) (numbers []string) {
	for i := first; i <= last; i++ {
		numbers = append(numbers, strconv.Itoa(i))
	}
	return numbers
}

func topic(name stubs.Topic) stubs.Expression {
	return stubs.SimpleTopic(xml.Name{Space: stubs.Namespace, Local: string(name)})
}

func filter(topics ...stubs.Topic) (elements stubs.Elements) {
	for _, name := range topics {
		elements = append(elements, stubs.ElementTopicExpression.Encode(topic(name)))
	}
	return elements
}

func elements(t *testing.T, texts ...string) (parsed stubs.Elements) {
	t.Helper()
	for _, text := range texts {
		el, err := xmltree.Parse([]byte(text), xmltree.DefaultLimits)
		require.NoError(t, err)
		parsed = append(parsed, el)
	}
	return parsed
}

type subscription struct {
	*stubs.SubscriptionManagerClient
	reference stubs.EndpointReference
	ends      time.Time
}

func (s *scene) subscribe(user *testbed.User, request stubs.Subscribe) subscription {
	s.t.Helper()
	reply, err := user.Group(s.group).Subscribe(s.t.Context(), &request)
	require.NoError(s.t, err)
	return subscription{stubs.NewSubscriptionManagerClient(user, reply.SubscriptionReference), reply.SubscriptionReference, reply.TerminationTime}
}

func (s *scene) renew(sub subscription) error {
	_, err := sub.Renew(s.t.Context(), &stubs.Renew{TerminationTime: stubs.TerminateAfter(time.Hour)})
	return err
}

// inbox is a pull point.
type inbox struct {
	*stubs.PullPointClient
	t            *testing.T
	reference    stubs.EndpointReference
	subscription subscription
}

func (s *scene) factory(user stubs.Transport) *stubs.PullPointFactoryClient {
	return stubs.NewPullPointFactoryClient(user, s.Service(stubs.PortTypePullPointFactory))
}

func (s *scene) pullPoint(user *testbed.User) inbox {
	s.t.Helper()
	made, err := s.factory(user).CreatePullPoint(s.t.Context(), nil)
	require.NoError(s.t, err)
	return inbox{PullPointClient: stubs.NewPullPointClient(user, made.PullPoint), t: s.t, reference: made.PullPoint}
}

// listen subscribes a new pull point for as long as is allowed.
func (s *scene) listen(user *testbed.User, topics ...stubs.Topic) inbox {
	s.t.Helper()
	in := s.pullPoint(user)
	in.subscription = s.subscribe(user, stubs.Subscribe{
		ConsumerReference: in.reference, Filter: filter(topics...), InitialTerminationTime: stubs.TerminateAfter(notify.MaxLifetime),
	})
	return in
}

func (in inbox) messages(limit *int) []stubs.NotificationMessage {
	in.t.Helper()
	reply, err := in.GetMessages(in.t.Context(), &stubs.GetMessages{MaximumNumber: limit})
	require.NoError(in.t, err)
	return reply.NotificationMessages
}

func (in inbox) events() []stubs.Event { return eventsIn(in.t, in.messages(nil)) }

func (in inbox) actions() []string { return actions(in.events()) }

func eventsIn(t *testing.T, messages []stubs.NotificationMessage) (events []stubs.Event) {
	t.Helper()
	for _, message := range messages {
		event, err := stubs.ElementEvent.Decode(message.Message[0])
		require.NoError(t, err)
		events = append(events, event)
	}
	return events
}

func actions(events []stubs.Event) (names []string) {
	for _, e := range events {
		names = append(names, e.Action)
	}
	return names
}

func details(events []stubs.Event) (texts []string) {
	for _, e := range events {
		texts = append(texts, e.Detail)
	}
	return texts
}

// faulted asserts that err is this standard fault, with this code.
func faulted(t *testing.T, err error, name xml.Name, code refusal.Code) stubs.Fault {
	t.Helper()
	fault := testbed.Refused(t, err, code)
	require.Equal(t, name, fault.Name)
	return *fault
}
