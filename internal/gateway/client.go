package gateway

import (
	"context"
	"crypto/tls"
	"io"
	"maps"
	"net"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

// shortTimeout is how long a client may take over a body that is not a file: a PROPFIND, or a reply of our own.
const shortTimeout = 30 * time.Second

// confinement goes with every reply, so that a stored page runs no script, loads nothing, has no share in our origin,
// and is not kept for others.
var confinement = http.Header{
	"Content-Security-Policy":      {"sandbox; default-src 'none'"},
	"X-Content-Type-Options":       {"nosniff"},
	"Cross-Origin-Resource-Policy": {"same-origin"},
	"Referrer-Policy":              {"no-referrer"},
	"Cache-Control":                {"private"},
}

// A client is the member's end of one request.
type client struct {
	request    *http.Request // its Body is the client itself
	writer     http.ResponseWriter
	connection *http.ResponseController
	body       io.Reader

	reading sync.Mutex // held during each read of the body, which a backend may make from a goroutine of its own

	drained     atomic.Bool // all of the body has been read
	interrupted atomic.Bool
	answering   atomic.Bool // a status has been sent
}

// Setting a deadline fails only on a closed connection, as reading and writing then do, so its error is ignored here.

func newClient(w http.ResponseWriter, r *http.Request) *client {
	c := &client{request: new(*r), writer: w, connection: http.NewResponseController(w), body: r.Body}
	c.request.Body = io.NopCloser(c)
	if r.ContentLength == 0 {
		c.drained.Store(true)
	} else {
		_ = c.connection.SetReadDeadline(time.Now().Add(shortTimeout))
	}
	return c
}

// Read reads the request's body.
func (c *client) Read(p []byte) (int, error) {
	c.reading.Lock()
	defer c.reading.Unlock()
	n, err := c.body.Read(p)
	switch {
	case err == io.EOF:
		c.drained.Store(true)
	case err != nil:
		err = errAbandoned
	}
	return n, err
}

// stopReading ends a read of the body that is still waiting, and fails any to come: net/http allows none once the
// handler has returned.
func (c *client) stopReading() {
	if !c.reading.TryLock() {
		c.interrupt()
		c.reading.Lock()
	}
	defer c.reading.Unlock()
	c.body = endedBody{}
}

type endedBody struct{}

func (endedBody) Read([]byte) (int, error) { return 0, errAbandoned }

// liftDeadline lifts the limit on reading the body, for a transfer that is watched instead.
func (c *client) liftDeadline() { _ = c.connection.SetReadDeadline(time.Time{}) }

// interrupt fails the reads and writes that are waiting for the client, and any to come. Until a reply has
// begun, finish can still send one.
func (c *client) interrupt() {
	c.interrupted.Store(true)
	if c.answering.Load() {
		c.reset()
		return
	}
	past := time.Unix(1, 0)
	_, _ = c.connection.SetReadDeadline(past), c.connection.SetWriteDeadline(past)
}

// begin sends a status and headers.
func (c *client) begin(status int, header http.Header) {
	c.answering.Store(true)
	out := c.writer.Header()
	maps.Copy(out, header)
	maps.Copy(out, confinement)
	if p := passOf(c.request); p != nil {
		p.protect(c.request.Method, status, out)
	}
	if c.interrupted.Load() || !c.drained.Load() {
		out.Set("Connection", "close")
	}
	c.writer.WriteHeader(status)
}

// Write sends a part of the reply's body at once.
func (c *client) Write(p []byte) (int, error) {
	n, err := c.writer.Write(p)
	if err != nil || c.connection.Flush() != nil {
		return n, errAbandoned
	}
	return n, nil
}

// finish sends a reply that was not streamed, or breaks off one that failed.
func (c *client) finish(ended outcome) {
	if c.answering.Load() && ended.cause != nil {
		c.reset()
		return
	}
	_ = c.connection.SetWriteDeadline(time.Now().Add(shortTimeout))
	if c.answering.Load() {
		return
	}
	if !c.drained.Load() {
		// The server reads some of an unwanted body, so that the client lives to see the reply.
		_ = c.connection.SetReadDeadline(time.Now().Add(time.Second))
	}
	body := ended.text
	if body != "" {
		body += "\n"
		ended.header.Set("Content-Type", "text/plain; charset=utf-8")
		ended.header.Set("Content-Length", strconv.Itoa(len(body)))
	}
	c.begin(ended.status, ended.header)
	_, _ = io.WriteString(c.writer, body) // there is nobody to tell
}

// reset ends the connection with a TCP reset. An orderly close would pass for the end of a body without a length, and
// would first deliver the megabytes that the kernel holds for a slow reader.
func (c *client) reset() {
	socket := c.request.Context().Value(socketKey{}).(net.Conn)
	if tcp, ok := socket.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0) // the close that follows is the next best thing
	}
	_ = socket.Close()
}

type socketKey struct{}

// ConnContext must be that of the http.Server, so that the gateway can break a connection beneath its TLS.
func ConnContext(ctx context.Context, conn net.Conn) context.Context {
	if secured, ok := conn.(*tls.Conn); ok {
		conn = secured.NetConn()
	}
	return context.WithValue(ctx, socketKey{}, conn)
}
