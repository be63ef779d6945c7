package edge

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"sync/atomic"
	"time"
)

const (
	// handshakeStep keeps the start of the first request from being read, and charged, as part of the handshake.
	handshakeStep = 2 << 10
	// Parsing longer headers needs a CPU slot.
	ordinaryHeaderBytes = 2 << 10
)

var errHandshakeTooLong = fmt.Errorf("the handshake, with the client's certificates, is over the limit of %d bytes", maxHandshakeBytes)

// A conn is a peer's connection, beneath TLS.
type conn struct {
	net.Conn
	gate     *Gate
	ctx      context.Context // ends when it is closed
	cancel   context.CancelFunc
	accepted time.Time

	// These are for the connection's own goroutine.
	handshaking    bool
	handshakeBytes int

	handling atomic.Bool            // a request's headers have been read, and it is not yet over
	slot     atomic.Pointer[func()] // releases its CPU slot; nil when it has none

	// Under the gate's lock.
	origin  *origin
	memory  memoryUse
	charged int
	since   int // by the gate's clock, when it last became new, busy or idle
}

type connKey struct{}

// listener passes each connection through a gate.
type listener struct {
	net.Listener
	gate *Gate
	tls  *tls.Config // nil for plain HTTP
}

func (l listener) Accept() (net.Conn, error) {
	socket, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	c := &conn{Conn: socket, gate: l.gate, accepted: time.Now(), handshaking: l.tls != nil}
	c.ctx, c.cancel = context.WithCancel(context.WithValue(context.Background(), connKey{}, c))
	l.gate.add(c)
	if l.tls == nil {
		return c, nil
	}
	return tls.Server(c, l.tls), nil
}

func beneathTLS(connection net.Conn) *conn {
	if secured, ok := connection.(*tls.Conn); ok {
		connection = secured.NetConn()
	}
	return connection.(*conn)
}

// watchHandshakes returns a configuration that tells each connection of its peer's chain, and of its handshake's end.
func watchHandshakes(base *tls.Config) *tls.Config {
	watching := base.Clone()
	watching.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		c, config := hello.Conn.(*conn), base.Clone()
		// Under TLS 1.2 a peer can stall between the first of these and the second. A resumed session has only the second.
		config.VerifyPeerCertificate = func(chain [][]byte, _ [][]*x509.Certificate) error {
			c.chargeChain(chain)
			return nil
		}
		config.VerifyConnection = func(state tls.ConnectionState) error {
			if state.DidResume {
				var chain [][]byte
				for _, cert := range state.PeerCertificates {
					chain = append(chain, cert.Raw)
				}
				c.chargeChain(chain)
			}
			c.handshaking = false
			c.releaseCPU()
			return nil
		}
		return config, nil
	}
	return watching
}

func (c *conn) chargeChain(chain [][]byte) {
	size := 0
	for _, der := range chain {
		size += parsedSize(der, 0)
	}
	c.gate.update(c, func(m *memoryUse) { m.chain = size })
}

func (c *conn) Read(p []byte) (int, error) {
	if c.handshaking {
		return c.readHandshake(p)
	}
	if !c.handling.Load() {
		c.releaseCPU()
	}
	n, err := c.Conn.Read(p)
	if n == 0 {
		return 0, err
	}
	var long bool
	c.gate.update(c, func(m *memoryUse) {
		if !m.admitted {
			m.request += n
			m.longest = max(m.longest, m.request)
			long = m.request > ordinaryHeaderBytes
		}
	})
	if long && !c.handling.Load() && c.acquireCPU(c.ctx) != nil {
		return 0, net.ErrClosed
	}
	return n, err
}

// readHandshake returns with a CPU slot, which crypto/tls keeps until it next reads or writes.
func (c *conn) readHandshake(p []byte) (int, error) {
	c.releaseCPU()
	room := maxHandshakeBytes - c.handshakeBytes
	if room == 0 {
		return 0, errHandshakeTooLong
	}
	n, err := c.Conn.Read(p[:min(len(p), handshakeStep, room)])
	if err != nil {
		return n, err
	}
	first := c.handshakeBytes == 0
	c.handshakeBytes += n
	c.gate.update(c, func(m *memoryUse) { m.handshake += n })
	if first {
		// Only a few new connections at a time wait for a slot. So handshakes that have begun finish first, and a crowd
		// does not time out with all of its handshakes half done.
		arrived := time.Now()
		leave, err := c.gate.handshakes.Enter(c.ctx, c.origin.address)
		if err != nil {
			return 0, net.ErrClosed
		}
		defer leave()
		_ = c.SetDeadline(c.accepted.Add(headerTimeout + time.Since(arrived))) // that wait was not the peer's doing
	}
	if c.acquireCPU(c.ctx) != nil {
		return 0, net.ErrClosed
	}
	return n, nil
}

func (c *conn) Write(p []byte) (int, error) {
	c.releaseCPU()
	return c.Conn.Write(p)
}

// Close resets the connection if it cuts an admitted request short, so that the peer does not think the reply complete.
func (c *conn) Close() error {
	c.cancel()
	c.releaseCPU()
	cutShort := c.gate.remove(c)
	if tcp, ok := c.Conn.(*net.TCPConn); ok && cutShort {
		_ = tcp.SetLinger(0) // an orderly close is the next best thing
	}
	return c.Conn.Close()
}

// acquireCPU waits for a CPU slot. A connection has at most one, and loses it when it writes or is closed.
func (c *conn) acquireCPU(ctx context.Context) error {
	c.releaseCPU()
	leave, err := c.gate.cpuByAddress.Enter(ctx, c.origin.address)
	if err != nil {
		return err
	}
	if err := c.gate.cpuSlots.Acquire(ctx, 1); err != nil {
		leave()
		return err
	}
	c.slot.Store(new(func() { c.gate.cpuSlots.Release(1); leave() }))
	if err := c.ctx.Err(); err != nil { // Close may have run before the slot was stored, and so not released it
		c.releaseCPU()
		return err
	}
	return nil
}

func (c *conn) releaseCPU() {
	if release := c.slot.Swap(nil); release != nil {
		(*release)()
	}
}
