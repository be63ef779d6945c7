package notify_test

import (
	"encoding/xml"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/notify"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/schematest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestTheStandardTopicTellsOfAGroupsEndInTheStandardMessage(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	listen := func(topics ...string) inbox {
		in, request := s.pullPoint(s.bob), stubs.Subscribe{}
		for _, text := range topics {
			request.Filter = append(request.Filter, elements(t, expression(stubs.DialectSimpleTopic, `xmlns="urn:other"`, text))...)
		}
		request.ConsumerReference = in.reference
		s.subscribe(s.bob, request)
		return in
	}
	standard := []inbox{listen("ResourceTermination"), listen("{" + stubs.NamespaceLifetime + "}ResourceTermination")}
	both, unfiltered := listen("ResourceTermination", "{urn:gridshare:v1}Termination"), listen()
	s.carol.Join(s.group)
	s.deleteGroup()

	assert.Equal(t, []string{"group.delete"}, both.actions())
	assert.Equal(t, []string{"member.add", "group.delete"}, unfiltered.actions())
	for _, in := range standard {
		messages := in.messages(nil)
		require.Len(t, messages, 1)
		topic, err := messages[0].Topic.QName()
		require.NoError(t, err)
		assert.Equal(t, xml.Name{Space: stubs.NamespaceLifetime, Local: "ResourceTermination"}, topic)
		ended, err := stubs.ElementTerminationNotification.Decode(messages[0].Message[0])
		require.NoError(t, err)
		assert.Equal(t, s.Clock.Now(), ended.TerminationTime)
		t.Run("official schemas", func(t *testing.T) {
			require.NoError(t, schematest.Official(t).Validate(t, map[string][]byte{"end": xmltree.Marshal(messages[0].Message[0])}))
		})
	}
}

func TestASubscriptionHasTheLifetimeOperationsOfAnyResource(t *testing.T) {
	t.Parallel()
	s := newScene(t, open, func(c *container.Config) { c.MetaPolicy.LimitedProxiesMayGrant = false })
	job := s.As(s.CA.Proxy(s.bob.Certificate, toypki.Limited()))
	schedule := func(sub subscription, when stubs.Termination) error {
		_, err := sub.SetTerminationTime(t.Context(), &stubs.SetTerminationTime{Requested: when})
		return err
	}

	sub := s.listen(job).subscription
	require.NoError(t, schedule(sub, stubs.TerminateAfter(time.Hour)))
	for _, tooLate := range []stubs.Termination{stubs.TerminateNever(), stubs.TerminateAfter(notify.MaxLifetime + time.Hour)} {
		faulted(t, schedule(sub, tooLate), stubs.TerminationTimeChangeRejectedFault, refusal.UnacceptableEnd)
	}
	_, err := stubs.NewSubscriptionManagerClient(s.alice, sub.reference).Destroy(t.Context(), nil)
	faulted(t, err, stubs.ResourceUnknownFault, refusal.UnknownSubscription)
	assert.Equal(t, []time.Time{s.Clock.Now().Add(time.Hour)}, testbed.Property(t, sub, stubs.ElementTerminationTime))

	s.must(sub.Destroy(t.Context(), nil))
	testbed.Refused(t, s.renew(sub), refusal.UnknownSubscription)

	sub = s.listen(job).subscription
	require.NoError(t, schedule(sub, stubs.TerminateAt(s.Clock.Now().Add(-time.Minute))))
	testbed.Refused(t, s.renew(sub), refusal.UnknownSubscription)

	_, err = s.As(s.CA.Proxy(s.alice.Certificate, toypki.Limited())).Group(s.group).Destroy(t.Context(), nil)
	testbed.Refused(t, err, refusal.LimitedProxy)
}
