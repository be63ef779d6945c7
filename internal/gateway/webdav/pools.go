package webdav

import (
	"context"
	"crypto/sha256"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// These two bound the idle connections. The one that was used longest ago makes room.
const (
	maxPools       = 128
	maxIdlePerPool = 16
)

// Protocol is the backend.Protocol of https shares. It never resumes a TLS session, which would outlive its proxy.
type Protocol struct {
	allow egress.AllowList
	trust backend.Trust
	now   func() time.Time

	mu    sync.Mutex
	pools *simplelru.LRU[poolKey, *pool]
}

type poolKey struct {
	proxy [sha256.Size]byte
	home  string // the share's HOST:PORT
}

// A pool is what one stored proxy has at one server and its data nodes.
type pool struct {
	*Protocol
	lender *gsi.Credential
	login  login

	// Protocol.mu guards the rest.
	lastUsed   time.Time
	idle       []*conn // oldest first
	closed     bool
	noChecksum map[backend.Algorithm]time.Time // until when the server is not asked again
}

// New returns a Protocol with no connections.
func New(allow egress.AllowList, trust backend.Trust, now func() time.Time) *Protocol {
	pools, _ := simplelru.NewLRU(maxPools, func(_ poolKey, dropped *pool) { // it fails only for a size below 1
		dropped.closed = true
		for _, c := range dropped.idle {
			c.close()
		}
		dropped.idle = nil
	})
	return &Protocol{allow: allow, trust: trust, now: now, pools: pools}
}

// Open returns a lender's way into a share.
func (p *Protocol) Open(lender *gsi.Credential, root resource.URL) backend.Backend {
	key := poolKey{sha256.Sum256(lender.Chain[0].Raw), root.HostPort()}
	p.mu.Lock()
	defer p.mu.Unlock()
	found, ok := p.pools.Get(key)
	if !ok {
		found = &pool{Protocol: p, lender: lender, login: newLogin(), noChecksum: map[backend.Algorithm]time.Time{}}
		p.pools.Add(key, found)
	}
	found.lastUsed = p.now()
	return &share{pool: found, home: root.HostPort(), root: backend.PathOf(root), question: askBasics}
}

// CloseIdle drops the pools that nobody has used for so long. A connection that is in use closes when its request ends.
func (p *Protocol) CloseIdle(unusedFor time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for {
		_, oldest, ok := p.pools.GetOldest()
		if !ok || (unusedFor > 0 && p.now().Sub(oldest.lastUsed) < unusedFor) {
			return
		}
		p.pools.RemoveOldest()
	}
}

// reuse returns an idle connection to a server whose certificate is still good, or nil.
func (p *pool) reuse(server egress.HostPort) *conn {
	for {
		c := p.takeIdle(server)
		if c == nil || (c.quiet() && p.trust.VerifyServer(c.chain, server.Host(), p.now()) == nil) {
			return c
		}
		c.close()
	}
}

func (p *pool) takeIdle(server egress.HostPort) *conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, c := range slices.Backward(p.idle) {
		if c.server == server {
			p.idle = slices.Delete(p.idle, i, i+1)
			return c
		}
	}
	return nil
}

func (p *pool) dial(ctx context.Context, server egress.HostPort) (*conn, error) {
	secured, err := p.allow.DialTLS(ctx, server, p.trust.ClientTLS(p.lender, server, p.now))
	if err != nil {
		return nil, err
	}
	return newConn(secured, server), nil
}

// keep takes back a connection whose last answer has been read to its end.
func (p *pool) keep(c *conn) {
	c.awaitAnswer(idleTimeout)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		c.close()
		return
	}
	if p.idle = append(p.idle, c); len(p.idle) > maxIdlePerPool {
		p.idle[0].close()
		p.idle = slices.Delete(p.idle, 0, 1)
	}
}
