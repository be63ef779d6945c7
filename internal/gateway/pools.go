package gateway

import (
	"crypto/sha256"
	"crypto/tls"
	"net/http"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const (
	// These two bound the idle connections. The pool that was used longest ago makes room.
	maxPools       = 128
	maxIdlePerPool = 16
	// poolLifetime is how long an unused pool keeps a lender's key in memory.
	poolLifetime = time.Minute
)

// pools keeps connections to storage apart by the stored proxy that opened them. TLS sessions are never resumed.
type pools struct {
	allow egress.AllowList
	trust *gsi.Trust
	now   func() time.Time

	mu      sync.Mutex
	byProxy *simplelru.LRU[[sha256.Size]byte, *pool]
}

type pool struct {
	transport *http.Transport
	lastUsed  time.Time
}

func newPools(allow egress.AllowList, trust *gsi.Trust, now func() time.Time) *pools {
	// A connection that is in use stays open, and closes when its request ends. NewLRU fails only for a size below 1.
	byProxy, _ := simplelru.NewLRU(maxPools, func(_ [sha256.Size]byte, dropped *pool) { dropped.transport.CloseIdleConnections() })
	return &pools{allow: allow, trust: trust, now: now, byProxy: byProxy}
}

// transport returns the connections of a stored proxy.
func (p *pools) transport(lender *gsi.Credential) *http.Transport {
	key := sha256.Sum256(lender.Chain[0].Raw)
	p.mu.Lock()
	defer p.mu.Unlock()
	found, ok := p.byProxy.Get(key)
	if !ok {
		found = &pool{transport: p.allow.Transport(func(host string) *tls.Config { return p.trust.ClientTLS(lender, host, p.now) })}
		found.transport.MaxIdleConns, found.transport.MaxIdleConnsPerHost = maxIdlePerPool, maxIdlePerPool
		p.byProxy.Add(key, found)
	}
	found.lastUsed = p.now()
	return found.transport
}

func (p *pools) dropIdle() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for {
		_, oldest, ok := p.byProxy.GetOldest()
		if !ok || p.now().Sub(oldest.lastUsed) < poolLifetime {
			return
		}
		p.byProxy.RemoveOldest()
	}
}

func (p *pools) dropAll() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.byProxy.Purge()
}
