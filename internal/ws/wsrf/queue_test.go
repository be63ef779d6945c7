package wsrf

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

var alice, bob = gsi.MustParseDN("/CN=Alice"), gsi.MustParseDN("/CN=Bob")

// A read is a request in the queue. Each method returns once all others have gone as far as they can.
type read struct {
	answering sync.Mutex // the passing of time alone does not order a look before the answer
	done      func()
	err       error
	end       context.CancelFunc
}

func begin(t *testing.T, q *Queue, user gsi.DN) *read {
	ctx, end := context.WithCancel(t.Context())
	r := &read{end: end}
	go func() {
		done, err := q.Wait(ctx, user)
		r.answering.Lock()
		defer r.answering.Unlock()
		r.done, r.err = done, err
	}()
	synctest.Wait()
	return r
}

func (r *read) hasTurn() bool {
	synctest.Wait()
	r.answering.Lock()
	defer r.answering.Unlock()
	return r.done != nil
}

func (r *read) finish() {
	r.done()
	r.end()
	synctest.Wait()
}

func TestUsersTakeTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := NewQueue()
		first, second, bobs := begin(t, q, alice), begin(t, q, alice), begin(t, q, bob)
		require.True(t, first.hasTurn())
		require.False(t, second.hasTurn() || bobs.hasTurn())
		first.finish()
		require.True(t, bobs.hasTurn(), "Bob came last, but Alice has had a turn")
		require.False(t, second.hasTurn())
		bobs.finish()
		second.finish()
		assert.Zero(t, q.perUser.Len())
	})
}

func TestASlowReaderHoldsUpOnlyHerself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := NewQueue()
		slow, next, bobs := begin(t, q, alice), begin(t, q, alice), begin(t, q, bob)
		slow.done()
		require.False(t, bobs.hasTurn())
		time.Sleep(sendingGrace)
		require.True(t, bobs.hasTurn())
		bobs.finish()
		time.Sleep(maxWait)
		require.False(t, next.hasTurn())
		require.ErrorIs(t, next.err, refusal.Unavailable)
	})
}

func TestAUserQueuesOnlySoManyReads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := NewQueue()
		running := begin(t, q, bob)
		var queued []*read
		for range maxQueuedPerUser {
			queued = append(queued, begin(t, q, alice))
		}
		require.ErrorIs(t, begin(t, q, alice).err, refusal.RateLimited)
		for _, r := range queued {
			r.end()
			require.False(t, r.hasTurn())
			require.ErrorIs(t, r.err, context.Canceled)
		}
		running.finish()
		assert.Zero(t, q.perUser.Len(), "those who hang up leave nothing behind")
	})
}
