// Package gridftp is the gateway's backend for gsiftp:// storage. It logs in with the lender's stored proxy, delegates
// nothing, and refuses symbolic links that lead out of the share.
package gridftp

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"slices"
	"sync"
	"time"

	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/peers/gridftp"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// Logins in use need no bound of their own: the gateway bounds its requests, and each uses two at most.
const (
	// maxIdleLogins bounds the idle logins of all lenders. The one that was used longest ago makes room.
	maxIdleLogins = 256
	// maxIdlePerProxy bounds them for one stored proxy at one server, where each is a process.
	maxIdlePerProxy = 16
	// maxIdleTime is short, so that a login does not outlast its proxy's renewal or withdrawal for long. No request
	// can use it meanwhile, since each is given the proxy that is stored at that moment.
	maxIdleTime = 10 * time.Second
	// maxLoginAge is how long a login is given new work. A site checks its users only at login.
	maxLoginAge = 5 * time.Minute
)

// Config is what a Pool works with.
type Config struct {
	Allow egress.AllowList // for control and data connections
	// AllowClear lists the servers that are used even if they cannot protect data connections.
	AllowClear egress.AllowList
	Trust      backend.Trust
	Now        func() time.Time
}

// A Pool keeps logins to GridFTP servers apart by the stored proxy that made them. It is a backend.Protocol.
type Pool struct {
	config Config

	mu   sync.Mutex
	idle []*login // in the order in which they were last used
}

// An account is one stored proxy at one server.
type account struct {
	proxy  [sha256.Size]byte
	server egress.HostPort
}

type login struct {
	*gridftp.Session
	account         account
	since, lastUsed time.Time
}

// New returns a pool with no logins.
func New(config Config) *Pool { return &Pool{config: config} }

// Open implements backend.Protocol.
func (p *Pool) Open(lender *gsi.Credential, share resource.URL) backend.Backend {
	server, _ := egress.ParseHostPort(share.HostPort()) // zero on an error, and so never allowed
	return &storage{
		pool: p, lender: lender, account: account{sha256.Sum256(lender.Chain[0].Raw), server}, root: backend.PathOf(share),
	}
}

// CloseIdle implements backend.Protocol.
func (p *Pool) CloseIdle(unusedFor time.Duration) {
	now := p.config.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = slices.DeleteFunc(p.idle, func(l *login) bool {
		if unusedFor == 0 || now.Sub(l.lastUsed) >= min(unusedFor, maxIdleTime) {
			l.Close()
		}
		return l.Closed()
	})
}

// reuse returns an idle login whose server is still trusted, or nil.
func (p *Pool) reuse(a account) *login {
	for {
		l, now := p.take(a), p.config.Now()
		if l == nil {
			return nil
		}
		if now.Sub(l.since) < maxLoginAge && p.config.Trust.VerifyServer(l.ServerChain(), a.server.Host(), now) == nil {
			return l
		}
		l.Close()
	}
}

func (p *Pool) take(a account) *login {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, l := range slices.Backward(p.idle) {
		if l.account == a {
			p.idle = slices.Delete(p.idle, i, i+1)
			return l
		}
	}
	return nil
}

func (p *Pool) connect(ctx context.Context, a account, lender *gsi.Credential) (*login, error) {
	c := p.config
	session, err := gridftp.Connect(ctx, a.server.String(), gridftp.Config{
		Dial:           c.Allow.DialContext,
		DialData:       c.Allow.DialResolved,
		TLS:            func(string) *tls.Config { return c.Trust.ClientTLS(lender, a.server, c.Now) },
		AllowClearData: c.AllowClear.Check(a.server) == nil,
	})
	if err != nil {
		return nil, err
	}
	return &login{Session: session, account: a, since: c.Now()}, nil
}

// release keeps a login for the next request, unless it has failed.
func (p *Pool) release(l *login) {
	if l.Closed() {
		return
	}
	l.lastUsed = p.config.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	same := 0
	for _, other := range p.idle {
		if other.account == l.account {
			same++
		}
	}
	if same >= maxIdlePerProxy {
		l.Close()
		return
	}
	if len(p.idle) >= maxIdleLogins {
		p.idle[0].Close()
		p.idle = slices.Delete(p.idle, 0, 1)
	}
	p.idle = append(p.idle, l)
}
