package wsrf

import (
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/gridshare/gridshare/internal/queue"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const (
	// maxQueuedPerUser bounds the memory of a user's reads that have begun and now wait.
	maxQueuedPerUser = 8
	maxWait          = time.Minute
	// sendingGrace is how long a reader keeps others waiting while she takes her reply.
	sendingGrace = 2 * time.Second
)

var errBusy = refusal.Unavailable.Errorf("the service is busy with other large reads; try again shortly, or use FindGroups")

// Queue runs heavy reads one at a time, which bounds their memory and leaves processors free for loans.
// Only one read of each user waits for that slot, so a user with many reads delays another by just one of them.
type Queue struct {
	perUser *queue.Keyed[gsi.DN]
	running *semaphore.Weighted
}

// NewQueue returns an empty queue.
func NewQueue() *Queue {
	return &Queue{perUser: queue.New[gsi.DN](1, maxQueuedPerUser), running: semaphore.NewWeighted(1)}
}

// Wait returns when the read may run. Call done when its reply is made. ctx must end once that is sent:
// until then the user's next read waits, so she cannot pile up replies by being slow to take them.
func (q *Queue) Wait(ctx context.Context, user gsi.DN) (done func(), err error) {
	waiting, cancel := context.WithTimeoutCause(ctx, maxWait, errBusy)
	defer cancel()
	leave, err := q.perUser.Enter(waiting, user)
	if errors.Is(err, queue.ErrFull) {
		return nil, refusal.RateLimited.Errorf("you have %d large reads under way; wait for one to finish", maxQueuedPerUser)
	} else if err != nil {
		return nil, context.Cause(waiting)
	}
	if q.running.Acquire(waiting, 1) != nil {
		leave()
		return nil, context.Cause(waiting)
	}
	release := sync.OnceFunc(func() { q.running.Release(1) })
	return func() {
		time.AfterFunc(sendingGrace, release)
		context.AfterFunc(ctx, func() {
			release()
			leave()
		})
	}, nil
}
