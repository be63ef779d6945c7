package client_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// watched is Alice's group, and its member Bob's handle on it.
type watched struct {
	*testbed.Bed
	t          *testing.T
	alice, bob *testbed.User
	client     *client.Client
	group      *client.Group
}

func newWatched(t *testing.T) watched {
	t.Helper()
	bed := testbed.New(t)
	w := watched{Bed: bed, t: t, alice: bed.User("Alice"), bob: bed.User("Bob")}
	address := w.alice.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionInvite, Unlisted: true})
	_, err := w.alice.Group(address).AddUserToGroup(t.Context(), &stubs.AddUserToGroup{User: w.bob.DN})
	require.NoError(t, err)
	w.bob.Join(address)
	c, err := client.New(client.Config{Server: bed.URL, Credential: w.bob.Credential, Trust: bed.CA.Trust, Now: bed.Clock.Now})
	require.NoError(t, err)
	t.Cleanup(c.Close)
	w.client = c
	w.group, err = c.Group(t.Context(), "optics")
	require.NoError(t, err)
	return w
}

func (w watched) share() {
	w.alice.Share(w.group.Address, resource.MustParse("gsiftp://se.example/data"), stubs.Terms{})
}

func (w watched) destroy() {
	_, err := w.alice.Group(w.group.Address).Destroy(w.t.Context(), nil)
	require.NoError(w.t, err)
}

// play watches, and takes the next of the steps after each change of status and each notification. It returns them all.
func (w watched) play(ctx context.Context, topics []stubs.Topic, steps ...func()) (told []string, failure error) {
	tell := func(what string) {
		if told = append(told, what); len(told) <= len(steps) {
			steps[len(told)-1]()
		}
	}
	status := func(lost error) { tell(map[bool]string{true: "watching", false: "away"}[lost == nil]) }
	for n, err := range w.group.Watch(ctx, client.WatchOptions{Topics: topics, Status: status}) {
		if failure = err; err == nil {
			tell(string(n.Topic) + ":" + n.Action)
		}
	}
	return told, failure
}

func (w watched) lastAudited() stubs.Event {
	page, err := w.bob.Manager().ListEvents(w.t.Context(), &stubs.ListEvents{PageSize: 1})
	require.NoError(w.t, err)
	return page.Events[0]
}

func TestWatchKeepsToItsTopicsAndEndsWithTheGroup(t *testing.T) {
	t.Parallel()
	w := newWatched(t)
	told, err := w.play(t.Context(), []stubs.Topic{stubs.TopicLoans}, func() {
		w.share()
		_, err := w.bob.Borrow(w.group.Address, resource.MustParse("gsiftp://se.example/data"))
		require.NoError(t, err)
	}, w.destroy)
	require.NoError(t, err)
	assert.Equal(t, []string{"watching", "Loans:loan.open", "Loans:loan.revoke", "Termination:group.delete"}, told)

	told, err = w.play(t.Context(), nil)
	assert.Empty(t, told)
	assert.Equal(t, stubs.ResourceUnknownFault, testbed.Refused(t, err, refusal.UnknownGroup).Name)
}

func TestWatchRenewsItselfAndSaysWhenItCouldNot(t *testing.T) {
	t.Parallel()
	w := newWatched(t)
	after := func(d time.Duration) func() {
		return func() {
			w.Clock.Advance(d)
			w.share()
		}
	}
	told, err := w.play(t.Context(), nil, after(14*time.Minute), after(14*time.Minute), after(15*time.Minute), after(0), after(3*time.Hour), w.destroy)
	require.NoError(t, err)
	const shared, gap = "Shares:share.add", ":" + client.ActionDropped
	assert.Equal(t, []string{"watching", shared, shared, gap, shared, gap, "Termination:group.delete"}, told)
}

func TestWatchRidesOutARestart(t *testing.T) {
	t.Parallel()
	w := newWatched(t)
	told, err := w.play(t.Context(), nil, func() {
		w.share()
		w.Stop()
		w.client.Close() // or it may send on the closed connection, and doubt whether a reply was lost
	}, func() { require.NoError(t, w.Start()) }, func() {}, w.destroy)
	require.NoError(t, err)
	assert.Equal(t, []string{"watching", "away", "watching", "Shares:share.add", "Termination:group.delete"}, told)
}

func TestWatchEndsWhenSheMayNoLongerSeeTheGroup(t *testing.T) {
	t.Parallel()
	w := newWatched(t)
	told, err := w.play(t.Context(), nil, func() {
		_, err := w.alice.Group(w.group.Address).RemoveUserFromGroup(t.Context(), &stubs.RemoveUserFromGroup{User: w.bob.DN})
		require.NoError(t, err)
	})
	assert.Equal(t, []string{"watching", "Membership:member.remove"}, told)
	assert.Equal(t, stubs.ResourceUnknownFault, testbed.Refused(t, err, refusal.UnknownGroup).Name)
	assert.ErrorContains(t, err, "optics has ended, or you may no longer see it")
}

func TestWatchEndsWhenHerCertificateIsRevoked(t *testing.T) {
	t.Parallel()
	w := newWatched(t)
	told, err := w.play(t.Context(), nil, func() {
		w.share()
		require.NoError(t, w.CA.Revoke(w.bob.Certificate))
	})
	assert.Equal(t, []string{"watching"}, told)
	assert.Equal(t, stubs.AuthenticationFault, testbed.Refused(t, err, refusal.CredentialRevoked).Name)
}

func TestWatchCleansUpWhenCancelledOrLeft(t *testing.T) {
	t.Parallel()
	w := newWatched(t)
	ctx, cancel := context.WithCancel(t.Context())
	_, err := w.play(ctx, nil, cancel)
	require.ErrorIs(t, err, context.Canceled)
	cancelled := w.lastAudited()
	assert.Contains(t, cancelled.Detail, "its pull point was destroyed")

	for _, err := range w.group.Watch(t.Context(), client.WatchOptions{Status: func(error) { w.share() }}) {
		require.NoError(t, err)
		break
	}
	assert.Contains(t, w.lastAudited().Detail, "its pull point was destroyed")
	assert.NotEqual(t, cancelled, w.lastAudited())
}
