package edge

import (
	"context"
	"errors"
	"sync"
)

var errQueueFull = errors.New("too many are waiting")

// queues lets a few holders of each key go ahead, and the others wait in order. A key that nobody holds takes no memory.
type queues[K comparable] struct {
	width  int // how many go ahead
	length int // how many go ahead or wait

	mu    sync.Mutex
	byKey map[K]*queue
}

type queue struct {
	ahead   chan struct{}
	members int
}

func newQueues[K comparable](width, length int) *queues[K] {
	return &queues[K]{width: width, length: length, byKey: map[K]*queue{}}
}

// enter waits until the caller may go ahead. Unless it fails, she must call leave once.
func (qs *queues[K]) enter(ctx context.Context, key K) (leave func(), err error) {
	q := qs.join(key)
	if q == nil {
		return nil, errQueueFull
	}
	select {
	case q.ahead <- struct{}{}:
		return func() { <-q.ahead; qs.part(key, q) }, nil
	case <-ctx.Done():
		qs.part(key, q)
		return nil, ctx.Err()
	}
}

func (qs *queues[K]) join(key K) *queue {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	q := qs.byKey[key]
	if q == nil {
		q = &queue{ahead: make(chan struct{}, qs.width)}
		qs.byKey[key] = q
	}
	if q.members == qs.length {
		return nil
	}
	q.members++
	return q
}

func (qs *queues[K]) part(key K, q *queue) {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	if q.members--; q.members == 0 {
		delete(qs.byKey, key)
	}
}
