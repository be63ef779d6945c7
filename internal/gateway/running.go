package gateway

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// A running request holds a buffer and at most two connections to storage, so these bound both, on each replica.
const (
	maxRequestsPerUser = 64
	maxRequests        = 2048
)

// running knows the requests that are running.
type running struct {
	mu        sync.Mutex
	perUser   map[gsi.DN]int
	total     int
	transfers map[*transfer]struct{}
	closes    time.Time // zero until the server shuts down
}

func newRunning() *running {
	return &running{perUser: map[gsi.DN]int{}, transfers: map[*transfer]struct{}{}}
}

// enter counts a request until leave, or refuses it.
func (r *running) enter(user gsi.DN) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.perUser[user] >= maxRequestsPerUser:
		return refusal.TooManyTransfers.Errorf("you have the limit of %d requests running at the gateway; wait for one to end", maxRequestsPerUser)
	case r.total >= maxRequests:
		return refusal.Unavailable.Errorf("the gateway has its limit of %d requests running; try again shortly", maxRequests)
	}
	r.perUser[user]++
	r.total++
	return nil
}

func (r *running) leave(user gsi.DN) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.total--
	if r.perUser[user]--; r.perUser[user] == 0 {
		delete(r.perUser, user)
	}
}

func (r *running) add(t *transfer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.transfers[t] = struct{}{}
}

func (r *running) remove(t *transfer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.transfers, t)
}

func (r *running) list() []*transfer {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Keys(r.transfers))
}

func (r *running) closeAt(when time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closes = when
}

func (r *running) closed(now time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return !r.closes.IsZero() && !now.Before(r.closes)
}
