//go:build interop

package interop_test

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/pgtest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

type verb string

var (
	verbs     = []verb{"join", "join", "remove", "share", "unshare", "borrow", "borrow", "borrow"}
	borrowers = [2]string{"Bob", "Carol"}
)

type groupCall struct {
	verb     verb
	borrower int
}

type groupState struct {
	members [len(borrowers)]bool
	shared  bool
}

// An outcome is the code of a refusal, or one of these.
const (
	succeeded stubs.ErrorCode = ""
	inDoubt   stubs.ErrorCode = "in doubt"
	notSent   stubs.ErrorCode = "not sent"
)

var groupModel = porcupine.Model{
	Init: func() any { return groupState{} },
	Step: func(before, input, output any) (bool, any) {
		state, call, want := before.(groupState), input.(groupCall), succeeded
		member := &state.members[call.borrower]
		switch {
		case call.verb == "remove" && !*member:
			want = "UnknownMember"
		case call.verb == "borrow" && !*member:
			want = "NotMember"
		case (call.verb == "borrow" || call.verb == "unshare") && !state.shared:
			want = "NotShared"
		case call.verb == "join" || call.verb == "remove":
			*member = call.verb == "join"
		case call.verb == "share" || call.verb == "unshare":
			state.shared = call.verb == "share"
		}
		return output == want || output == inDoubt, state
	},
}

// A session is one thread of calls to one replica.
type session struct {
	owner     direct
	borrowers [len(borrowers)]direct
	group     stubs.URI
}

func (s session) call(ctx context.Context, call groupCall) stubs.ErrorCode {
	data := resource.MustParse("gsiftp://se.example/data")
	owner, borrower := s.owner.group(s.group), s.borrowers[call.borrower].group(s.group)
	var err error
	switch call.verb {
	case "join":
		_, err = borrower.AddUserToGroup(ctx, nil)
	case "remove":
		_, err = owner.RemoveUserFromGroup(ctx, &stubs.RemoveUserFromGroup{User: toypki.UserDN(borrowers[call.borrower])})
	case "share":
		_, err = owner.AddResourceToGroup(ctx, &stubs.AddResourceToGroup{Resource: data})
	case "unshare":
		_, err = owner.RemoveResourceFromGroup(ctx, &stubs.RemoveResourceFromGroup{Resource: data})
	case "borrow":
		_, err = borrower.AskPermission(ctx, &stubs.AskPermission{Resource: data, CertificateRequest: testbed.CertificateRequest(), OmitReceipt: true})
	}
	fault, refused := errors.AsType[*stubs.Fault](err)
	switch {
	case err == nil:
		return succeeded
	case errors.Is(err, client.ErrOutcomeUnknown) || (refused && fault.Code == "Unavailable"):
		return inDoubt
	case refused:
		return fault.Code
	}
	return notSent
}

// await returns once the replica answers again. The SDK's retries pace it.
func (s session) await(ctx context.Context) {
	for ctx.Err() == nil {
		if _, err := s.owner.index().FindGroups(ctx, nil); err == nil {
			return
		}
	}
}

func TestTwoReplicasAreLinearizableThroughFailures(t *testing.T) {
	t.Parallel()
	const callsPerPhase, sessionsPerReplica = 250, 2
	rig, cluster := gridrig.New(t), pgtest.New(t)
	flags := append(onPostgres(t, cluster.Database(t)), "--rate-limit", "0")
	replicas := []*installation{install(t, rig, flags...), install(t, rig, flags...)}
	group := replicas[0].as(rig, "Alice").lendingGroup(t, "optics")

	ctx, stop := context.WithTimeout(t.Context(), 5*time.Minute)
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	var mu sync.Mutex
	var history []porcupine.Operation
	var clock atomic.Int64
	answered := [2]chan struct{}{make(chan struct{}), make(chan struct{})}
	for id := range sessionsPerReplica * len(replicas) {
		replica := replicas[id%2]
		s := session{replica.as(rig, "Alice"), [2]direct{replica.as(rig, borrowers[0]), replica.as(rig, borrowers[1])}, group}
		running.Go(func() {
			for ctx.Err() == nil {
				call := groupCall{verbs[rand.N(len(verbs))], rand.N(len(borrowers))}
				operation := porcupine.Operation{ClientId: id, Input: call, Call: clock.Add(1)}
				outcome := s.call(ctx, call)
				operation.Output, operation.Return = outcome, clock.Add(1)
				if outcome == inDoubt {
					operation.Return = math.MaxInt64 // it may take effect at any later time, or never
				}
				if outcome != notSent && (outcome != inDoubt || call.verb != "borrow") {
					mu.Lock()
					history = append(history, operation)
					mu.Unlock()
				}
				if outcome == inDoubt || outcome == notSent {
					s.await(ctx)
					continue
				}
				select {
				case answered[id%2] <- struct{}{}:
				default:
				}
			}
		})
	}
	awaitAnswers := func(from ...int) {
		for i := range callsPerPhase {
			select {
			case <-answered[from[i%len(from)]]:
			case <-ctx.Done():
				t.Fatal("the replicas have stopped answering")
			}
		}
	}

	awaitAnswers(0, 1)
	replicas[1].kill()
	awaitAnswers(0)
	replicas[1].restart()
	awaitAnswers(0, 1)
	require.NoError(t, cluster.Crash())
	require.NoError(t, cluster.Start())
	awaitAnswers(0, 1)
	stop()
	running.Wait()

	outcomes := map[stubs.ErrorCode]int{}
	for _, operation := range history {
		outcomes[operation.Output.(stubs.ErrorCode)]++
	}
	t.Logf("%d calls: %v", len(history), outcomes)
	for _, outcome := range []stubs.ErrorCode{succeeded, "NotMember", "NotShared", "UnknownMember"} {
		assert.NotZero(t, outcomes[outcome], "the history has the outcome %q", outcome)
	}
	require.Equal(t, porcupine.Ok, porcupine.CheckOperationsTimeout(groupModel, history, time.Minute))

	// The check can fail: put a loan after a removal, before anything else has happened.
	stale := slices.Concat([]porcupine.Operation{
		{Input: groupCall{"share", 0}, Output: succeeded, Call: -12, Return: -11},
		{Input: groupCall{"join", 0}, Output: succeeded, Call: -10, Return: -9},
		{Input: groupCall{"remove", 0}, Output: succeeded, Call: -8, Return: -7},
		{Input: groupCall{"borrow", 0}, Output: succeeded, Call: -6, Return: -5},
		{Input: groupCall{"unshare", 0}, Output: succeeded, Call: -4, Return: -3},
	}, history)
	require.Equal(t, porcupine.Illegal, porcupine.CheckOperationsTimeout(groupModel, stale, time.Minute))
}
