package edge

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"time"
)

// A Handler answers a request, and uses its Admission to wait before costly work.
type Handler func(http.ResponseWriter, *http.Request, *Admission)

// Server is an HTTP/1 server behind a gate.
type Server struct {
	http.Server

	gate *Gate
	tls  *tls.Config
}

// NewServer returns a server that speaks TLS, unless tlsConfig is nil. That must have no Verify functions of its own.
func (g *Gate) NewServer(tlsConfig *tls.Config) *Server {
	s := &Server{gate: g, Server: http.Server{
		ReadHeaderTimeout: headerTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          slog.NewLogLogger(serverErrors{g.Log.Handler()}, slog.LevelInfo),
		ConnState:         noteIdle,
		// net/http's own answer to "OPTIONS *" would wait for a body without a deadline.
		DisableGeneralOptionsHandler: true,
	}}
	if tlsConfig != nil {
		s.tls = watchHandshakes(tlsConfig)
	}
	return s
}

// Serve answers connections to a plain socket, as http.Server's does. Call it once.
func (s *Server) Serve(socket net.Listener, handler Handler) error {
	connContext := s.ConnContext
	s.Handler = http.HandlerFunc(handler.serve)
	s.ConnContext = func(ctx context.Context, connection net.Conn) context.Context {
		if connContext != nil {
			ctx = connContext(ctx, connection)
		}
		return context.WithValue(ctx, connKey{}, beneathTLS(connection))
	}
	return s.Server.Serve(listener{Listener: socket, gate: s.gate, tls: s.tls})
}

func noteIdle(connection net.Conn, state http.ConnState) {
	if state == http.StateIdle {
		c := beneathTLS(connection)
		c.handling.Store(false)
		c.gate.update(c, func(m *memoryUse) { c.since, m.request, m.reply = c.gate.clock, 0, 0 })
	}
}

func (h Handler) serve(w http.ResponseWriter, r *http.Request) {
	c := r.Context().Value(connKey{}).(*conn) // Serve has put it there
	c.handling.Store(true)
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	defer context.AfterFunc(c.ctx, cancel)() // net/http notices a closed connection only while it reads

	admission := &Admission{ctx: ctx, conn: c, writer: w}
	admission.setAdmitted(false)
	defer admission.end()
	if c.ctx.Err() != nil {
		return // the connection was closed to make room
	}
	// Setting a deadline fails only on a closed connection, where reading and writing fail too.
	if r.ContentLength != 0 {
		_ = c.SetReadDeadline(time.Now().Add(bodyTimeout)) // net/http lifts it at the body's end
	}
	_ = c.SetWriteDeadline(time.Now().Add(ReplyTimeout))
	h(chargedWriter{w, c}, r.WithContext(ctx), admission)
}

// A chargedWriter charges a connection for the reply that its peer has yet to take.
type chargedWriter struct {
	http.ResponseWriter
	conn *conn
}

// Write releases the CPU slot first, since net/http may wait for the rest of the request before it writes anything.
func (w chargedWriter) Write(p []byte) (int, error) {
	w.conn.releaseCPU()
	w.conn.gate.update(w.conn, func(m *memoryUse) { m.reply = len(p) })
	return w.ResponseWriter.Write(p)
}

// Unwrap is for http.ResponseController.
func (w chargedWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
