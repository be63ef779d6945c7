package cli

import (
	"context"
	"encoding/json"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// watching is an open group of Alice's.
type watching struct {
	*testbed.Bed
	t          *testing.T
	alice, bob *testbed.User
	group      stubs.URI
	pipeError  error
}

func newWatching(t *testing.T) *watching {
	t.Helper()
	bed := testbed.New(t)
	w := &watching{Bed: bed, t: t, alice: bed.User("Alice"), bob: bed.User("Bob")}
	w.group = w.alice.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionOpen})
	return w
}

type writerFunc func([]byte) error

func (write writerFunc) Write(p []byte) (int, error) { return len(p), write(p) }

// run has Alice watch the group, and calls act once she does.
func (w *watching) run(ctx context.Context, act func(), flags ...string) (stdout, stderr string, err error) {
	a := &app{Env: Env{Environ: w.alice.Env(), Now: w.Clock.Now}}
	a.Stdout = writerFunc(func(p []byte) error {
		stdout += string(p)
		return w.pipeError
	})
	a.Stderr = writerFunc(func(p []byte) error {
		if stderr += string(p); stderr == "note: watching optics; interrupt to stop\n" {
			act()
		}
		return nil
	})
	defer a.close()
	root := a.rootCommand()
	root.SetArgs(append([]string{"watch", "optics"}, flags...))
	err = root.ExecuteContext(ctx)
	return stdout, stderr, err
}

func (w *watching) live() {
	w.bob.Join(w.group)
	w.bob.Share(w.group, resource.MustParse("gsiftp://se.example/data"), stubs.Terms{})
	_, err := w.alice.Group(w.group).Destroy(w.t.Context(), nil)
	require.NoError(w.t, err)
}

func TestWatchPrintsALineForEachEventUntilTheGroupEnds(t *testing.T) {
	t.Parallel()
	w := newWatching(t)
	stdout, stderr, err := w.run(t.Context(), w.live)
	require.NoError(t, err)
	assert.Equal(t, strings.NewReplacer("NOW", stamp(w.Clock.Now()), "ALICE", w.alice.DN.String(), "BOB", w.bob.DN.String()).Replace(
		`NOW  member.add        BOB
NOW  share.add         BOB  gsiftp://se.example/data  limited proxies for up to 12h
NOW  group.delete      ALICE  from 127.0.0.1
`), stdout)
	assert.Contains(t, stderr, "note: optics has ended\n")
}

func TestWatchPrintsTheChosenTopicsAsLinesOfJSON(t *testing.T) {
	t.Parallel()
	w := newWatching(t)
	stdout, _, err := w.run(t.Context(), w.live, "--json", "--topic", "Shares", "--topic", "loans,expiring-proxies")
	require.NoError(t, err)
	var heard []client.Notification
	for line := range strings.Lines(stdout) {
		heard = append(heard, client.Notification{})
		require.NoError(t, json.Unmarshal([]byte(line), &heard[len(heard)-1]))
	}
	require.Len(t, heard, 2)
	assert.Equal(t, []stubs.Topic{stubs.TopicShares, stubs.TopicTermination}, []stubs.Topic{heard[0].Topic, heard[1].Topic})
	assert.Equal(t, w.bob.DN, heard[0].User)

	_, _, err = w.run(t.Context(), nil, "--topic", "weather")
	assert.ErrorContains(t, err, `"weather" is not one of membership, requests`)
}

func TestWatchCleansUpQuietlyOnAnInterruptOrAClosedPipe(t *testing.T) {
	t.Parallel()
	w := newWatching(t)
	ctx, interrupt := context.WithCancelCause(t.Context())
	_, _, err := w.run(ctx, func() { interrupt(errInterrupted) })
	require.NoError(t, err)
	w.pipeError = syscall.EPIPE
	_, _, err = w.run(t.Context(), func() { w.bob.Join(w.group) })
	require.NoError(t, err)
	assert.Equal(t, 2, strings.Count(w.Log(), "operation=DestroyPullPoint"))
	assert.NotContains(t, w.Log(), "fault=")
}

func TestWatchKeepsAServersTextOnOneHarmlessLine(t *testing.T) {
	t.Parallel()
	for _, asJSON := range []bool{false, true} {
		var stdout strings.Builder
		a := &app{Env: Env{Now: time.Now, Stdout: &stdout}, json: asJSON}
		require.NoError(t, a.printNotification(client.Notification{Event: stubs.Event{Action: "a\nb", Detail: "\x1b[2J\u202e!"}}))
		assert.Regexp(t, `^[ -~]+\n$`, stdout.String())
	}
}
