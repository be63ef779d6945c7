package gateway

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// A running request holds a buffer and at most two connections to storage, so these bound both, on each replica.
const (
	maxRequestsPerUser = 64
	maxRequestsPerLink = 16 // of its lender's maxRequestsPerUser, so that one holder cannot block her other links
	maxRequests        = 2048
)

// running knows the requests that are running.
type running struct {
	mu        sync.Mutex
	perUser   map[gsi.DN]int
	perLink   map[access.LinkID]int
	total     int
	transfers map[*transfer]struct{}
	closes    time.Time // zero until the server shuts down
}

func newRunning() *running {
	return &running{perUser: map[gsi.DN]int{}, perLink: map[access.LinkID]int{}, transfers: map[*transfer]struct{}{}}
}

// enter counts a request until leave, or refuses it. link is empty unless the request came by one.
func (r *running) enter(user gsi.DN, link access.LinkID) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case link != "" && r.perLink[link] >= maxRequestsPerLink:
		return refusal.TooManyTransfers.Errorf("this link has its limit of %d requests running; wait for one to end", maxRequestsPerLink)
	case r.perUser[user] >= maxRequestsPerUser:
		return refusal.TooManyTransfers.Errorf("you have the limit of %d requests running at the gateway; wait for one to end", maxRequestsPerUser)
	case r.total >= maxRequests:
		return refusal.Unavailable.Errorf("the gateway has its limit of %d requests running; try again shortly", maxRequests)
	}
	r.perUser[user]++
	r.perLink[link]++
	r.total++
	return nil
}

func (r *running) leave(user gsi.DN, link access.LinkID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.total--
	if r.perUser[user]--; r.perUser[user] == 0 {
		delete(r.perUser, user)
	}
	if r.perLink[link]--; r.perLink[link] == 0 {
		delete(r.perLink, link)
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
