package issuer

import (
	"net/netip"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/time/rate"
)

const (
	// How many sign-ins may be completed at one issuer in a minute, from one address and from all. Anyone can ask for
	// that, and each is a call to the issuer. The first leaves room for a class behind one router.
	exchangesPerAddress = 30
	exchangesPerIssuer  = 300
	// trackedAddresses is more than can be admitted in the minute that an allowance takes to fill.
	trackedAddresses = 4 * exchangesPerIssuer
)

// A throttle limits the rate of calls to an issuer's token endpoint.
type throttle struct {
	mu        sync.Mutex
	all       *rate.Limiter
	byAddress *simplelru.LRU[netip.Prefix, *rate.Limiter]
}

func newThrottle() *throttle {
	byAddress, _ := simplelru.NewLRU[netip.Prefix, *rate.Limiter](trackedAddresses, nil) // fails only for a size below 1
	return &throttle{all: perMinute(exchangesPerIssuer), byAddress: byAddress}
}

func perMinute(count int) *rate.Limiter { return rate.NewLimiter(rate.Limit(count)/60, count) }

// allow takes nothing from the issuer's allowance for an address that has spent its own.
func (t *throttle) allow(from netip.Addr, now time.Time) bool {
	network, _ := from.Prefix(min(from.BitLen(), 64)) // one machine can use a whole IPv6 network
	t.mu.Lock()
	defer t.mu.Unlock()
	own, known := t.byAddress.Get(network)
	if !known {
		own = perMinute(exchangesPerAddress)
	}
	if own.TokensAt(now) < 1 || !t.all.AllowN(now, 1) {
		return false
	}
	t.byAddress.Add(network, own)
	return own.AllowN(now, 1)
}
