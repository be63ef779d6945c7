// Package queue makes callers wait in order, in a separate line for each user or address.
package queue

import (
	"context"
	"errors"
	"sync"

	"golang.org/x/sync/semaphore"
)

// ErrFull means that a key has as many callers running and waiting as it may.
var ErrFull = errors.New("too many are waiting")

// Keyed lets a few callers with each key run, while the others wait in order. A key with no callers takes no memory.
type Keyed[K comparable] struct {
	maxRunning, maxCallers int

	mu    sync.Mutex
	lines map[K]*line
}

type line struct {
	running *semaphore.Weighted
	callers int // running or waiting
}

// New returns a queue in which each key has at most maxCallers, of which maxRunning run at once.
func New[K comparable](maxRunning, maxCallers int) *Keyed[K] {
	return &Keyed[K]{maxRunning: maxRunning, maxCallers: maxCallers, lines: map[K]*line{}}
}

// Enter waits until the caller may run. Unless it fails, call leave once.
func (q *Keyed[K]) Enter(ctx context.Context, key K) (leave func(), err error) {
	l, err := q.join(key)
	if err != nil {
		return nil, err
	}
	if err := l.running.Acquire(ctx, 1); err != nil {
		q.drop(key, l)
		return nil, err
	}
	return func() { l.running.Release(1); q.drop(key, l) }, nil
}

// Len returns how many keys have callers.
func (q *Keyed[K]) Len() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.lines)
}

func (q *Keyed[K]) join(key K) (*line, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	l := q.lines[key]
	if l == nil {
		l = &line{running: semaphore.NewWeighted(int64(q.maxRunning))}
		q.lines[key] = l
	}
	if l.callers == q.maxCallers {
		return nil, ErrFull
	}
	l.callers++
	return l, nil
}

func (q *Keyed[K]) drop(key K, l *line) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if l.callers--; l.callers == 0 {
		delete(q.lines, key)
	}
}
