package wsrf

import (
	"context"
	"sync"
	"time"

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

// Queue runs heavy reads one at a time, which bounds their memory and leaves processors free for loans.
// Users take turns, so one with many reads delays another by one of them.
type Queue struct {
	running chan struct{}

	mu    sync.Mutex
	lanes map[gsi.DN]*lane
}

// lane lets one of a user's reads at a time wait for running.
type lane struct {
	front chan struct{}
	reads int
}

// NewQueue returns an empty queue.
func NewQueue() *Queue { return &Queue{running: make(chan struct{}, 1), lanes: map[gsi.DN]*lane{}} }

// Wait returns when it is the read's turn. Call done when its reply is made. ctx must end once that is sent:
// until then the user's next read waits, so she cannot pile up replies by being slow to take them.
func (q *Queue) Wait(ctx context.Context, user gsi.DN) (done func(), err error) {
	l, err := q.join(user)
	if err != nil {
		return nil, err
	}
	timeout := time.NewTimer(maxWait)
	defer timeout.Stop()
	take := func(place chan struct{}) error {
		select {
		case place <- struct{}{}:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		case <-timeout.C:
			return refusal.Unavailable.Errorf("the service is busy with other large reads; try again shortly, or use FindGroups")
		}
	}
	if err := take(l.front); err != nil {
		q.leave(user)
		return nil, err
	}
	leave := func() {
		<-l.front
		q.leave(user)
	}
	if err := take(q.running); err != nil {
		leave()
		return nil, err
	}
	yield := sync.OnceFunc(func() { <-q.running })
	return func() {
		time.AfterFunc(sendingGrace, yield)
		context.AfterFunc(ctx, func() {
			yield()
			leave()
		})
	}, nil
}

func (q *Queue) join(user gsi.DN) (*lane, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	l := q.lanes[user]
	if l == nil {
		l = &lane{front: make(chan struct{}, 1)}
		q.lanes[user] = l
	}
	if l.reads == maxQueuedPerUser {
		return nil, refusal.RateLimited.Errorf("you have %d large reads under way; wait for one to finish", l.reads)
	}
	l.reads++
	return l, nil
}

func (q *Queue) leave(user gsi.DN) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.lanes[user].reads--; q.lanes[user].reads == 0 {
		delete(q.lanes, user)
	}
}
