package notify_test

import (
	"context"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/notify"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// startChores does a container's chores in the background, and returns a function that waits for their result.
func startChores(ctx context.Context, bed *testbed.Bed) (wait func() error) {
	done, running := make(chan error, 1), bed.Container
	go func() { done <- running.DoChores(ctx) }()
	return func() error { return <-done }
}

func TestNotifyCarriesTheParametersUnderTheOutboundCredential(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	outbound := s.CA.Host()
	files, err := s.CA.WriteHost(t.TempDir(), outbound)
	require.NoError(t, err)
	s.Config.ClientCert, s.Config.ClientKey = files.Cert, files.Key
	c := s.newConsumer(s.CA.Host())
	c.answer("/wsrf/services/NotificationConsumerService", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "OK") })
	request := c.at("/wsrf/services/NotificationConsumerService?token=secret")
	request.ConsumerReference.ReferenceParameters = elements(t, `<wsa:Key xmlns:wsa="urn:example" xmlns:q="urn:q">q:a&lt;b</wsa:Key>`)
	sub := s.subscribe(s.bob, request)
	s.carol.Join(s.group)
	s.deleteGroup()
	s.Restart()
	s.DoChores()

	arrived := c.arrived()
	require.Len(t, arrived, 1)
	got := arrived[0]
	assert.Equal(t, strings.Fields("member.add group.delete"), actions(got.events))
	assert.Equal(t, outbound.Chain[0].Raw, got.caller.PeerCertificates[0].Raw)
	assert.Equal(t, stubs.OpNotify.Action, got.Action)
	assert.EqualValues(t, request.ConsumerReference.Address, got.To)
	require.Len(t, got.ReferenceParameters, 1)
	key := got.ReferenceParameters[0]
	assert.Equal(t, []string{"urn:example", "q:a<b", "urn:q"}, []string{xmltree.Name(key).Space, key.Text(), xmltree.Scope(key)["q"]})
	assert.Contains(t, string(got.raw), sub.reference.Address)

	s.Clock.Advance(time.Hour)
	s.DoChores()
	assert.Empty(t, c.arrived(), "any 2xx is acceptance")
	assert.NotContains(t, s.audit(s.bob)[0].Detail, "secret")
}

func TestRetriesKeepTheOrderBackOffAndEnd(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	c := s.newConsumer(s.CA.Host())
	c.answer("/", failing)
	sub := s.subscribe(s.alice, c.at("/"))
	after := func(d time.Duration) []string {
		s.Clock.Advance(d)
		s.DoChores()
		return details(c.events())
	}
	s.flood(access.ActionShareAdd, 1, 1)
	assert.Equal(t, counting(1, 1), after(0))
	s.flood(access.ActionShareAdd, 2, 2)
	assert.Empty(t, after(0), "a new message does not cut the wait short")
	assert.Equal(t, counting(1, 2), after(time.Second))
	assert.Empty(t, after(time.Second))
	c.answer("/", nil)
	s.flood(access.ActionShareAdd, 3, 2*notify.MaxBatch+1)
	s.Clock.Advance(time.Second)
	s.DoChores()
	assert.Len(t, c.arrivals, 3)
	assert.Equal(t, counting(1, 2*notify.MaxBatch+1), details(c.events()))

	c.answer("/", failing)
	s.flood(access.ActionShareAdd, 0, 0)
	for range notify.MaxAttempts {
		require.Equal(t, counting(0, 0), after(notify.LongestRetry))
	}
	assert.Empty(t, after(notify.LongestRetry))
	faulted(t, s.renew(sub), stubs.ResourceUnknownFault, refusal.UnknownSubscription)
	assert.True(t, strings.HasSuffix(s.audit(s.alice)[1].Detail, ": its consumer failed 100 times in a row, which leaves 1 undelivered"))
	assert.Contains(t, s.Log(), "a secret of the host")
}

func TestAHangingConsumerDelaysNobodyElse(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	stuck, dead, healthy := s.newConsumer(s.CA.Host()), s.newConsumer(s.CA.Host()), s.newConsumer(s.CA.Host())
	release := stuck.hang()
	dead.Close()
	for range notify.MaxPushesPerAddress + 1 {
		s.subscribe(s.alice, stuck.at("/"))
	}
	s.subscribe(s.alice, dead.at("/"))
	s.subscribe(s.alice, healthy.at("/"))

	s.bob.Join(s.group)
	wait := startChores(t.Context(), s.Bed)
	assert.Equal(t, s.bob.DN, (<-healthy.arrivals).events[0].User)
	for range notify.MaxPushesPerAddress {
		<-stuck.arrivals
	}
	s.carol.Join(s.group)
	assert.Equal(t, s.carol.DN, (<-healthy.arrivals).events[0].User, "nor what happens while it hangs")
	assert.Empty(t, stuck.arrived(), "one address gets only so many connections")
	release()
	require.NoError(t, wait())
	assert.NotContains(t, s.Log(), "deadline exceeded")
}

func TestOneReplicaHoldsTheLease(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	c := s.newConsumer(s.CA.Host())
	other := s.replica()
	s.subscribe(s.alice, c.at("/"))
	release := c.hang()
	s.flood(access.ActionShareAdd, 1, 1)
	wait := startChores(t.Context(), s.Bed)
	<-c.arrivals
	c.answer("/", nil)

	s.flood(access.ActionShareAdd, 2, 2)
	s.Clock.Advance(notify.LeaseTime - time.Second)
	other.DoChores()
	assert.Empty(t, c.events())
	s.Clock.Advance(time.Second)
	other.DoChores()
	assert.Equal(t, counting(1, 2), details(c.events()), "a lease that has run out passes on")

	s.flood(access.ActionShareAdd, 3, 3)
	release()
	require.NoError(t, wait())
	other.DoChores()
	assert.Equal(t, counting(3, 3), details(c.events()), "the late answer takes nothing else out of the queue")
}

func TestReplicasAtOnceSendEachMessageOnce(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	c := s.newConsumer(s.CA.Host())
	other := s.replica()
	want, got := map[string][]string{}, map[string][]string{}
	for _, path := range []string{"/a", "/b", "/c"} {
		s.subscribe(s.alice, c.at(path))
		want[path] = counting(1, notify.MaxBatch+10)
	}
	s.flood(access.ActionShareAdd, 1, notify.MaxBatch+10)
	wait := startChores(t.Context(), other)
	s.DoChores()
	require.NoError(t, wait())
	for _, a := range c.arrived() {
		got[a.path] = append(got[a.path], details(a.events)...)
	}
	assert.Equal(t, want, got)
}

func TestStoppingHandsAnAttemptBack(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	c := s.newConsumer(s.CA.Host())
	s.subscribe(s.alice, c.at("/"))
	c.hang()
	s.bob.Join(s.group)
	ctx, stop := context.WithCancel(t.Context())
	wait := startChores(ctx, s.Bed)
	<-c.arrivals
	stop()
	require.ErrorIs(t, wait(), context.Canceled)

	c.answer("/", nil)
	s.Restart()
	s.DoChores()
	assert.Equal(t, []string{"member.add"}, actions(c.events()))
}

func TestWhatOverflowsWhileItIsPushedIsNotCalledDropped(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	c := s.newConsumer(s.CA.Host())
	s.subscribe(s.alice, c.at("/"))
	release := c.hang()
	s.flood(access.ActionShareAdd, 1, notify.MaxWaiting)
	wait := startChores(t.Context(), s.Bed)
	<-c.arrivals
	s.flood(access.ActionShareAdd, notify.MaxWaiting+1, notify.MaxWaiting+2)
	release()
	require.NoError(t, wait())
	s.DoChores()
	assert.Equal(t, counting(notify.MaxBatch+1, notify.MaxWaiting+2), details(c.events()))
}

func TestWaitingMessagesAreNotPushedAfterAllHasChanged(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]func(*scene, subscription){
		"nothing": nil,
		"revoked": func(s *scene, _ subscription) { require.NoError(s.t, s.CA.Revoke(s.bob.Certificate)) },
		"banned": func(s *scene, _ subscription) {
			s.Config.MetaPolicy.BannedUsers = []gsi.DN{s.bob.DN}
			s.Restart()
		},
		"unlisted": func(s *scene, _ subscription) {
			s.must(s.alice.Group(s.group).SetGroupPolicy(s.t.Context(), &stubs.SetGroupPolicy{Policy: unlisted}))
		},
		"unsubscribed": func(s *scene, sub subscription) { s.must(sub.Unsubscribe(s.t.Context(), nil)) },
		"expired":      func(s *scene, _ subscription) { s.Clock.Advance(notify.DefaultLifetime) },
		"host no longer allowed": func(s *scene, _ subscription) {
			s.Config.AllowHost = nil
			s.Restart()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newScene(t, open)
			c := s.newConsumer(s.CA.Host())
			sub := s.subscribe(s.bob, c.at("/"))
			s.carol.Join(s.group)
			want := []string{"member.add"}
			if change != nil {
				change(s, sub)
				want = nil
			}
			s.DoChores()
			assert.Equal(t, want, actions(c.events()))
		})
	}
}

func TestAnUnreadableCRLHoldsMessagesBack(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	hostCA, err := toypki.New(s.CA.Dir, toypki.Options{})
	require.NoError(t, err)
	c := s.newConsumer(hostCA.Host())
	s.subscribe(s.bob, c.at("/"))
	s.carol.Join(s.group)

	require.NoError(t, os.WriteFile(s.CA.CRLFile(), []byte("cut short"), 0o600))
	for range notify.MaxAttempts + 1 {
		s.DoChores()
		s.Clock.Advance(time.Minute)
	}
	assert.Empty(t, c.events())
	require.NoError(t, s.CA.WriteCRL(s.Clock.Now().Add(time.Hour)))
	s.DoChores()
	assert.Equal(t, []string{"member.add"}, actions(c.events()))
}

func TestNothingGoesToAnUntrustedConsumerOrAlongARedirect(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	foreign, err := toypki.New(t.TempDir(), toypki.Options{})
	require.NoError(t, err)
	untrusted, moved := s.newConsumer(foreign.Host()), s.newConsumer(s.CA.Host())
	moved.answer("/", http.RedirectHandler("/elsewhere", http.StatusTemporaryRedirect).ServeHTTP)
	s.subscribe(s.alice, untrusted.at("/"))
	s.subscribe(s.alice, moved.at("/"))
	s.bob.Join(s.group)
	s.DoChores()
	assert.Empty(t, untrusted.arrived())
	assert.Len(t, moved.arrived(), 1)
	assert.Equal(t, 2, strings.Count(s.Log(), "a notification was not delivered"))
}
