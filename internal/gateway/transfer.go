package gateway

import (
	"cmp"
	"context"
	"errors"
	"io"
	"sync/atomic"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/refusal"
)

const (
	recheckEvery = time.Second
	// decisionLifetime is how long a transfer runs on one decision when the next does not come. It keeps the promise
	// that a revocation bites within five seconds, even while the database hangs.
	decisionLifetime = 4500 * time.Millisecond
	// stallTimeout is long because a slow reader shows progress only as the kernel's buffers empty.
	stallTimeout = 5 * time.Minute
	// lingerTime is how long a transfer that was cut may take to remove its temporary files.
	lingerTime = 3 * time.Second
)

// A transfer is a request that was allowed, while it runs.
type transfer struct {
	gateway *Gateway
	client  *client
	caller  access.Caller
	request request
	loan    groups.GatewayLoan

	ctx    context.Context // ends when the transfer is cut, with the cause
	cut    context.CancelCauseFunc
	linger context.Context // see lingering

	storage backend.Backend
	root    backend.Path // of the share, or of the link
	answer  reply

	bytes     atomic.Int64
	lastMoved atomic.Int64 // in Unix seconds
}

// run serves the request for as long as it stays allowed. It leaves the last word to client.finish.
func (t *transfer) run(ctx context.Context) outcome {
	t.ctx, t.cut = context.WithCancelCause(ctx)
	defer t.cut(nil)
	t.client.liftDeadline()
	t.noteProgress()
	t.gateway.running.add(t)
	defer t.gateway.running.remove(t)
	defer watch(t.ctx, t.recheck, t.cut).Stop()

	interrupted := make(chan struct{})
	spare := context.AfterFunc(t.ctx, func() {
		t.client.interrupt()
		close(interrupted)
	})
	err := t.serve()
	if !spare() {
		<-interrupted
	}

	// A cut or a hang-up explains any error that it caused, and spoils a stream. But a client may hang up as soon as it
	// has all the bytes that were announced.
	if why := context.Cause(t.ctx); why != nil {
		delivered := errors.Is(why, context.Canceled) && t.answer.header.Get("Content-Length") != ""
		if err != nil || (t.answer.stream != nil && !delivered) {
			err = why
		}
	}
	err = cmp.Or(t.loan.Recorded(), err) // without its row, the member is not even told what the storage said
	t.client.stopReading()
	ended := outcome{reply: t.answer}
	if err != nil {
		ended = failed(err)
	}
	ended.bytes = t.bytes.Load()
	return ended
}

// openStorage opens a backend that is confined to the share, or to the link that the request came by.
func (t *transfer) openStorage(ctx context.Context) (err error) {
	root := t.loan.Share
	if t.request.pass.isLink() {
		root = t.request.pass.link.Resource
	}
	t.root = backend.PathOf(root)
	for _, path := range []backend.Path{t.request.at.path, cmp.Or(t.request.destination.path, t.root)} {
		if err := backend.CheckPath(t.root, path); err != nil {
			return err
		}
	}
	if err := t.checkPass(ctx); err != nil {
		return err
	}
	t.storage, err = t.gateway.Storage.open(t.loan.Proxy, root)
	return err
}

func (t *transfer) serve() (err error) {
	if err := t.openStorage(t.ctx); err != nil {
		return err
	}
	if t.answer, err = methods[t.request.method].serve(t); err != nil || t.answer.stream == nil {
		return err
	}
	return t.answer.stream(t)
}

// lingering returns a context that outlasts the transfer by lingerTime. It is for steps that would leave the storage in
// disorder if they were broken off, and for cleaning up.
func (t *transfer) lingering() context.Context {
	if t.linger == nil {
		ctx, cancel := context.WithCancel(context.WithoutCancel(t.ctx))
		context.AfterFunc(t.ctx, func() { time.AfterFunc(lingerTime, cancel) })
		t.linger = ctx
	}
	return t.linger
}

// watch calls recheck every second until ctx ends, and cuts if a decision is overdue. A request that ends within its
// first second costs only the timer, which the caller stops.
func watch(ctx context.Context, recheck func(), cut context.CancelCauseFunc) *time.Timer {
	return time.AfterFunc(recheckEvery, func() {
		overdue := time.AfterFunc(decisionLifetime-recheckEvery, func() {
			cut(refusal.Unavailable.Errorf("the service could not confirm in time that the transfer is still allowed; try again shortly"))
		})
		defer overdue.Stop()
		ticker := time.NewTicker(recheckEvery)
		defer ticker.Stop()
		for ctx.Err() == nil {
			asked := time.Now()
			recheck()
			overdue.Reset(decisionLifetime - time.Since(asked))
			select {
			case <-ctx.Done():
			case <-ticker.C:
			}
		}
	})
}

// recheck cuts the transfer unless it is shown to be still allowed, and alive.
func (t *transfer) recheck() {
	if err := t.objection(); err != nil {
		t.cut(err)
	}
}

func (t *transfer) objection() error {
	g, now := t.gateway, t.gateway.Now()
	caller, borrowerProblem := g.authenticate(t.ctx, t.client.request)
	if borrowerProblem != nil {
		caller = t.caller // CheckGatewayLoan runs all the same, since it is what records a revocation
	}
	if err := cmp.Or(borrowerProblem, g.Groups.CheckGatewayLoan(t.ctx, caller, t.loan)); err != nil {
		return err
	}
	if _, err := g.Auth.Identity(t.loan.Proxy.Chain, now); err != nil {
		return refusal.NoLiveLender.Errorf("the lender's stored proxy is no longer accepted: %v", err)
	}
	switch {
	case g.running.closed(now):
		return refusal.Unavailable.Errorf("the service is shutting down; try again shortly")
	case now.Sub(time.Unix(t.lastMoved.Load(), 0)) >= stallTimeout:
		return refusal.TransferStalled.Errorf("no data has moved for %s; try again", duration.Format(stallTimeout))
	}
	return nil
}

func (t *transfer) noteProgress() { t.lastMoved.Store(t.gateway.Now().Unix()) }

// Write sends the member a part of the reply's body, and counts it. The reply begins only now, so that a failure before
// its first byte still gets a status of its own.
func (t *transfer) Write(p []byte) (int, error) {
	t.noteProgress()
	if !t.client.answering.Load() {
		if err := t.loan.Recorded(); err != nil {
			return 0, err
		}
		t.client.begin(t.answer.status, t.answer.header)
	}
	n, err := t.client.Write(p)
	t.bytes.Add(int64(n))
	return n, err
}

// metered counts what is read from a body on its way to the storage.
type metered struct {
	io.Reader
	transfer *transfer
	count    atomic.Int64
}

func (m *metered) Read(p []byte) (int, error) {
	n, err := m.Reader.Read(p)
	m.transfer.noteProgress()
	m.transfer.bytes.Add(int64(n))
	m.count.Add(int64(n))
	return n, err
}
