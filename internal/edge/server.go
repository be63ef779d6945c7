package edge

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// Server is an HTTP/1 server behind a gate. Set its Handler, and then call Serve.
type Server struct {
	http.Server

	// Screen, if set, sees each request first, and may call Turn. A request that it calls a transfer is admitted with
	// no deadline, so the handler must bound both the number of those and their time.
	Screen func(*http.Request) (transfer bool)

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
		ConnState:         noteState,
		// net/http's own answer to "OPTIONS *" would wait for a body without a deadline.
		DisableGeneralOptionsHandler: true,
	}}
	if tlsConfig != nil {
		s.tls = watchHandshakes(tlsConfig)
	}
	return s
}

// Serve answers connections to a plain socket, as http.Server's does. Call it once.
func (s *Server) Serve(socket net.Listener) error {
	handler, connContext := s.Handler, s.ConnContext
	s.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { s.serve(handler, w, r) })
	s.ConnContext = func(ctx context.Context, connection net.Conn) context.Context {
		if connContext != nil {
			ctx = connContext(ctx, connection)
		}
		return context.WithValue(ctx, connKey{}, beneathTLS(connection))
	}
	return s.Server.Serve(listener{Listener: socket, gate: s.gate, tls: s.tls})
}

func noteState(connection net.Conn, state http.ConnState) {
	if state == http.StateIdle {
		c := beneathTLS(connection)
		c.handling.Store(false)
		c.gate.update(c, func(h *holding) { c.since, h.request, h.reply = c.gate.clock, 0, 0 })
	}
}

// A visit is one request.
type visit struct {
	http.ResponseWriter
	conn      *conn
	leaveUser func() // nil until Admit
}

type visitKey struct{}

func (s *Server) serve(handler http.Handler, w http.ResponseWriter, r *http.Request) {
	v := &visit{ResponseWriter: w, conn: r.Context().Value(connKey{}).(*conn)}
	v.conn.handling.Store(true)
	v.setAdmitted(false)
	ctx, cancel := context.WithCancel(context.WithValue(r.Context(), visitKey{}, v))
	defer cancel()
	defer context.AfterFunc(v.conn.ctx, cancel)() // net/http notices a closed connection only while it reads
	defer v.end()
	r = r.WithContext(ctx)

	transfer := s.Screen != nil && s.Screen(r)
	switch {
	case v.conn.ctx.Err() != nil:
		return // closed to make room, and so no work is done for it
	case transfer:
		v.setAdmitted(true)
		handler.ServeHTTP(w, r)
		return
	}
	// These fail only on a closed connection, as reading and writing then do.
	if r.ContentLength != 0 {
		_ = v.conn.SetReadDeadline(time.Now().Add(bodyTimeout)) // net/http lifts it at the body's end
	}
	_ = v.conn.SetWriteDeadline(time.Now().Add(ReplyTimeout))
	handler.ServeHTTP(v, r)
}

// Write ends the turn first, since net/http may wait for the rest of the request before it writes anything.
func (v *visit) Write(p []byte) (int, error) {
	v.conn.endTurn()
	v.conn.gate.update(v.conn, func(h *holding) { h.reply = len(p) })
	return v.ResponseWriter.Write(p)
}

// Unwrap is for http.ResponseController.
func (v *visit) Unwrap() http.ResponseWriter { return v.ResponseWriter }

// setAdmitted begins a new stage of the request, with no turn.
func (v *visit) setAdmitted(admitted bool) {
	c := v.conn
	c.endTurn()
	c.gate.update(c, func(h *holding) { c.since, h.admitted, h.reply = c.gate.clock, admitted, 0 })
}

func (v *visit) end() {
	v.setAdmitted(false)
	if v.leaveUser != nil {
		v.leaveUser()
	}
}

// Turn waits until a request may do work for a caller who is not yet known. That work must wait for nothing, so read
// the body first. The turn lasts until done, Admit, the first byte of the reply, or the handler's end.
func Turn(ctx context.Context) (done func(), err error) {
	c := ctx.Value(visitKey{}).(*visit).conn
	return c.endTurn, c.takeTurn(ctx)
}

// Aside runs work that may wait, for a request that has a turn and names a user but is not yet admitted as hers. It gives
// the turn up meanwhile, and runs only a few at once for one user.
func Aside(ctx context.Context, user gsi.DN, work func() error) error {
	c := ctx.Value(visitKey{}).(*visit).conn
	c.endTurn()
	leave, err := c.gate.aside.enter(ctx, user)
	if err != nil {
		return err
	}
	err = func() error {
		defer leave()
		return work()
	}()
	return cmp.Or(c.takeTurn(ctx), err)
}

// Admit waits until a request may run as one of the user's, which it then is until its handler returns. Call it once.
// She has few costly ones running at a time, so that they leave the processor, and the memory, to others.
func Admit(ctx context.Context, user gsi.DN, costly bool) (err error) {
	v := ctx.Value(visitKey{}).(*visit)
	v.conn.endTurn()
	queue := v.conn.gate.running
	if costly {
		queue = v.conn.gate.costly
	}
	switch v.leaveUser, err = queue.enter(ctx, user); {
	case errors.Is(err, errQueueFull):
		return refusal.TooManyRequests.Errorf("you have the limit of %d requests in progress; wait for some to finish", maxQueuedPerUser)
	case err != nil:
		return err
	}
	v.setAdmitted(true)
	return nil
}
