package edge

import (
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/time/rate"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const (
	// burstSeconds lets a user spend this much of her allowance at once, as a batch of jobs does when it starts.
	burstSeconds = 10
	// trackedUsers bounds the memory. The user who called longest ago is forgotten, with a full allowance.
	trackedUsers = 10_000
)

// Throttle limits how fast each user may call. It is safe for concurrent use. A nil Throttle limits nothing.
type Throttle struct {
	perSecond int
	mu        sync.Mutex
	users     *simplelru.LRU[gsi.DN, *rate.Limiter]
}

// NewThrottle allows each user so many units a second, where an ordinary call costs one. Zero means no limit.
func NewThrottle(perSecond int) *Throttle {
	if perSecond == 0 {
		return nil
	}
	users, _ := simplelru.NewLRU[gsi.DN, *rate.Limiter](trackedUsers, nil) // fails only for a size below 1
	return &Throttle{perSecond: perSecond, users: users}
}

// Spend takes the cost of a call from the user's allowance, or refuses it.
func (t *Throttle) Spend(user gsi.DN, cost int, now time.Time) error {
	if t == nil {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	allowance, known := t.users.Get(user)
	if !known {
		allowance = rate.NewLimiter(rate.Limit(t.perSecond), t.perSecond*burstSeconds)
		t.users.Add(user, allowance)
	}
	if !allowance.AllowN(now, min(cost, allowance.Burst())) {
		return refusal.RateLimited.Errorf(
			"you are calling faster than the limit of %d requests a second; wait a moment and try again", t.perSecond)
	}
	return nil
}
