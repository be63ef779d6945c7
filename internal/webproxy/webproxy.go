// Package webproxy lets a client reach servers through the proxy in HTTPS_PROXY, where the direct way fails.
//
// The direct way comes first, since the variable is often set for other programs, and names a proxy that is gone or
// that refuses a grid server's port. TLS runs from end to end either way. The server's own calls never use this package.
package webproxy

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"sync"
	"time"
)

// headStart is how long one way is tried alone, before it counts as timed out. It allows for a lost packet, which
// TCP sends again after a second. A firewall that drops packets costs this much, once in a run.
const headStart = 2 * time.Second

// A Dialer tries the proxy first only for a server that it has reached that way and never directly. It is safe for
// concurrent use.
type Dialer struct {
	setting   setting
	headStart time.Duration
	proxied   sync.Map // by address: whether every connection has gone through the proxy
}

// New reads HTTPS_PROXY and NO_PROXY, or their lower-case forms. With a nil getenv, every connection is direct.
func New(getenv func(string) string) *Dialer {
	d := &Dialer{headStart: headStart}
	if getenv != nil {
		d.setting = readSetting(getenv)
	}
	return d
}

// An Error says why neither way led to a server. It holds nothing of the proxy's user name or password.
type Error struct{ Direct, Proxied error }

func (e *Error) Error() string { return fmt.Sprintf("%v\n%v", e.Direct, e.Proxied) }

func (e *Error) Unwrap() []error { return []error{e.Direct, e.Proxied} }

// DialTLS connects to a HOST:PORT. A way counts only once the server is verified, since firewalls and proxies also
// answer in a server's place. Where both ways were tried, the error is an [*Error].
func (d *Dialer) DialTLS(ctx context.Context, address string, config *tls.Config) (net.Conn, error) {
	if !d.setting.covers(address) {
		return d.dial(ctx, address, config, false)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type outcome struct {
		conn    net.Conn
		err     error
		proxied bool
	}
	outcomes, decided := make(chan outcome), make(chan struct{})
	defer close(decided)
	try := func(proxied bool) {
		conn, err := d.dial(ctx, address, config, proxied)
		select {
		case outcomes <- outcome{conn, err, proxied}:
		case <-decided:
			if err == nil {
				_ = conn.Close() // nothing was sent on it
			}
		}
	}
	known, _ := d.proxied.Load(address)
	proxyFirst, _ := known.(bool)
	go try(proxyFirst)
	tryOther := sync.OnceFunc(func() { go try(!proxyFirst) })

	var failed Error
	for waited := time.After(d.headStart); failed.Direct == nil || failed.Proxied == nil; tryOther() {
		select {
		case <-waited:
		case o := <-outcomes:
			switch {
			case o.err == nil && o.proxied:
				d.proxied.LoadOrStore(address, true)
				return o.conn, nil
			case o.err == nil:
				d.proxied.Store(address, false)
				return o.conn, nil
			case o.proxied:
				failed.Proxied = fmt.Errorf("through %s: %w", d.setting, o.err)
			default:
				failed.Direct = o.err
			}
		}
	}
	return nil, &failed
}

func (d *Dialer) dial(ctx context.Context, address string, config *tls.Config, proxied bool) (net.Conn, error) {
	if !proxied {
		return (&tls.Dialer{Config: config}).DialContext(ctx, "tcp", address)
	}
	tunnel, err := d.setting.tunnel(ctx, address)
	if err != nil {
		return nil, err
	}
	conn := tls.Client(tunnel, config)
	if err := conn.HandshakeContext(ctx); err != nil {
		_ = tunnel.Close() // the handshake's error says more
		return nil, err
	}
	return conn, nil
}
