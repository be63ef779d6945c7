// Package throttle limits how fast each user may call, so that one user at her limit holds up nobody else.
package throttle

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

// Limiter is safe for concurrent use. A nil Limiter limits nothing.
type Limiter struct {
	perSecond int
	mu        sync.Mutex
	users     *simplelru.LRU[gsi.DN, *rate.Limiter]
}

// New allows each user so many units a second, where an ordinary call costs one. Zero means no limit.
func New(perSecond int) *Limiter {
	if perSecond == 0 {
		return nil
	}
	users, _ := simplelru.NewLRU[gsi.DN, *rate.Limiter](trackedUsers, nil) // fails only for a size below 1
	return &Limiter{perSecond: perSecond, users: users}
}

// Spend takes the cost of a call from the user's allowance, or refuses it.
func (l *Limiter) Spend(user gsi.DN, cost int, now time.Time) error {
	if l == nil {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	allowance, known := l.users.Get(user)
	if !known {
		allowance = rate.NewLimiter(rate.Limit(l.perSecond), l.perSecond*burstSeconds)
		l.users.Add(user, allowance)
	}
	if !allowance.AllowN(now, min(cost, allowance.Burst())) {
		return refusal.RateLimited.Errorf("you are calling faster than the limit of %d requests a second; wait a moment and try again", l.perSecond)
	}
	return nil
}
