// Package gateway lends access to storage without lending an identity. It serves WebDAV to members, decides each
// request afresh, and carries it out through a backend.Backend under the lender's stored proxy.
//
// Nothing passes through as it came. The storage gets only a path that was decided on and the content of files, and the
// member gets only that content and what the gateway writes itself.
package gateway

import (
	"context"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/auth"
	"github.com/gridshare/gridshare/internal/edge"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/refusal"
)

// Config is what a Gateway works with.
type Config struct {
	Base     address.Base
	Auth     *auth.Authenticator
	Throttle *edge.Throttle
	Groups   *groups.Service
	Storage  *Storage
	Now      func() time.Time
	Log      *slog.Logger
}

// Gateway is the handler of everything under address.GatewayPath. It needs HTTP/1 over TLS, and ConnContext.
type Gateway struct {
	Config
	running *running
}

// New returns a gateway with no connections.
func New(config Config) *Gateway {
	return &Gateway{Config: config, running: newRunning()}
}

// ServeHTTP answers one request, and logs it.
func (g *Gateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	started, client := time.Now(), newClient(w, r)
	var ended outcome
	caller, err := g.authenticate(r.Context(), r)
	if err == nil {
		ended, err = g.serve(client, caller)
	}
	if err != nil {
		ended = failed(err)
	}
	g.logRequest(r, caller, ended, time.Since(started))
	client.finish(passOf(r).censor(ended))
}

// authenticate says who sent a request. It is asked again for as long as the request runs.
func (g *Gateway) authenticate(ctx context.Context, r *http.Request) (access.Caller, error) {
	if p := passOf(r); p != nil {
		return g.holder(ctx, r, p)
	}
	caller, err := g.Auth.Request(ctx, r, g.Now())
	if why, refused := refusal.From(err); refused && why.Code.Kind == refusal.KindUnauthenticated && g.Auth.Bearer(r) != "" {
		err = withStatus{err, http.StatusUnauthorized} // on which clients get a fresh token (RFC 6750, section 3.1)
	}
	return caller, err
}

// serve returns how a request ended, or else why it was not let in.
func (g *Gateway) serve(client *client, caller access.Caller) (outcome, error) {
	// What these two refuse is not audited, or they would put no bound on writes to the database.
	account, link := passOf(client.request).account(caller)
	if err := g.Throttle.Spend(account, 1, g.Now()); err != nil {
		return outcome{}, err
	}
	if err := g.running.enter(account, link); err != nil {
		return outcome{}, err
	}
	defer g.running.leave(account, link)

	ctx := client.request.Context()
	request, err := readRequest(client.request, g.baseOf(client.request))
	if err != nil {
		g.Groups.AuditGatewayRefusal(ctx, caller, request.forDecision(), err)
		return outcome{}, err
	}
	loan, err := g.Groups.OpenGatewayLoan(ctx, caller, request.forDecision())
	if err != nil {
		return outcome{}, err
	}
	t := &transfer{gateway: g, client: client, caller: caller, request: request, loan: loan}
	ended := t.run(ctx)
	g.Groups.CloseGatewayLoan(ctx, caller, loan, ended.status, ended.bytes, ended.denial())
	return ended, nil
}

// Sweep drops the connections and keys of lenders whose shares are idle, and decides all running transfers afresh.
// Transfers do not wait for that: each also does it by itself, every second.
func (g *Gateway) Sweep(context.Context) error {
	g.Storage.closeIdle(poolLifetime)
	var checks sync.WaitGroup
	for _, t := range g.running.list() {
		checks.Go(t.recheck)
	}
	checks.Wait()
	return nil
}

// Drain has transfers cut if they are still running after the grace period.
func (g *Gateway) Drain(grace time.Duration) {
	g.running.closeAt(g.Now().Add(grace))
	g.Storage.closeIdle(0)
}

// logRequest leaves out the query, where clients put tokens.
func (g *Gateway) logRequest(r *http.Request, caller access.Caller, ended outcome, took time.Duration) {
	level, attributes := slog.LevelInfo, []slog.Attr{
		slog.String("method", edge.Clip(r.Method)), slog.String("path", edge.Clip(r.URL.Path)), slog.String("from", r.RemoteAddr),
		slog.Int("status", ended.status), slog.Int64("bytes", ended.bytes), slog.Duration("took", took),
	}
	if !caller.User.IsZero() {
		attributes = append(attributes, slog.String("user", caller.User.String()))
	}
	if ended.refusal != nil {
		attributes = append(attributes, slog.String("refusal", ended.refusal.Code.Name))
	}
	if ended.cause != nil {
		attributes = append(attributes, slog.String("reason", edge.Clip(ended.cause.Error())))
	}
	if ended.ours {
		level = slog.LevelError
	}
	g.Log.LogAttrs(r.Context(), level, "gateway", attributes...)
}
