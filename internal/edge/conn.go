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
	// Longer headers are parsed in turns.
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
	turn     atomic.Pointer[func()] // ends the turn that it has, if it has one

	// Under the gate's lock.
	origin  *origin
	held    holding
	charged int
	since   int // by the gate's clock: when it began to be what it is now, new, busy or idle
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
			c.endTurn()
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
	c.gate.update(c, func(h *holding) { h.chain = size })
}

func (c *conn) Read(p []byte) (int, error) {
	if c.handshaking {
		return c.readHandshake(p)
	}
	if !c.handling.Load() {
		c.endTurn()
	}
	n, err := c.Conn.Read(p)
	if n == 0 {
		return 0, err
	}
	var long bool
	c.gate.update(c, func(h *holding) {
		if !h.admitted {
			h.request += n
			h.longest = max(h.longest, h.request)
			long = h.request > ordinaryHeaderBytes
		}
	})
	if long && !c.handling.Load() && c.takeTurn(c.ctx) != nil {
		return 0, net.ErrClosed
	}
	return n, err
}

// readHandshake returns with a turn, in which crypto/tls works on what was read until it next reads or writes.
func (c *conn) readHandshake(p []byte) (int, error) {
	c.endTurn()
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
	c.gate.update(c, func(h *holding) { h.handshake += n })
	if first {
		// Newcomers join the wait for a turn one by one. So a crowd is served in order, and not all half served at once.
		arrived := time.Now()
		leave, err := c.gate.newcomers.enter(c.ctx, c.origin.address)
		if err != nil {
			return 0, net.ErrClosed
		}
		defer leave()
		_ = c.SetDeadline(c.accepted.Add(headerTimeout + time.Since(arrived))) // that wait was not the peer's doing
	}
	if c.takeTurn(c.ctx) != nil {
		return 0, net.ErrClosed
	}
	return n, nil
}

func (c *conn) Write(p []byte) (int, error) {
	c.endTurn()
	return c.Conn.Write(p)
}

// Close resets the connection if it cuts an admitted request short, so that the peer cannot take that for the reply's end.
func (c *conn) Close() error {
	c.cancel()
	c.endTurn()
	cutShort := c.gate.remove(c)
	if tcp, ok := c.Conn.(*net.TCPConn); ok && cutShort {
		_ = tcp.SetLinger(0) // an orderly close is the next best thing
	}
	return c.Conn.Close()
}

func (c *conn) takeTurn(ctx context.Context) error {
	c.endTurn()
	leaveAddress, err := c.gate.addressTurns.enter(ctx, c.origin.address)
	if err != nil {
		return err
	}
	leave, err := c.gate.turns.enter(ctx, struct{}{})
	if err != nil {
		leaveAddress()
		return err
	}
	c.turn.Store(new(func() { leave(); leaveAddress() }))
	if err := c.ctx.Err(); err != nil { // Close may have come too early to end this turn
		c.endTurn()
		return err
	}
	return nil
}

func (c *conn) endTurn() {
	if end := c.turn.Swap(nil); end != nil {
		(*end)()
	}
}
