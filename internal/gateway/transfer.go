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
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/refusal"
)

const (
	recheckEvery = time.Second
	// verdictLifetime is how long a transfer runs on one decision when the next does not come. It keeps the promise
	// that a revocation bites within five seconds, even while the database hangs.
	verdictLifetime = 4500 * time.Millisecond
	// stallTimeout is long because a slow reader shows progress only as the kernel's buffers empty.
	stallTimeout = 5 * time.Minute
)

// A transfer is a request that was allowed, while it runs.
type transfer struct {
	gateway *Gateway
	client  *client
	caller  access.Caller
	request request
	loan    groups.GatewayLoan

	ctx     context.Context // ends when the transfer is cut, with the cause
	cut     context.CancelCauseFunc
	storage storage

	bytes     atomic.Int64
	lastMoved atomic.Int64 // in Unix seconds
}

// run forwards the request for as long as it stays allowed. It leaves the last word to client.finish.
func (t *transfer) run(ctx context.Context) outcome {
	t.ctx, t.cut = context.WithCancelCause(ctx)
	defer t.cut(nil)
	t.storage = t.gateway.Storage.open(t.loan.Proxy, t.loan.Share)
	t.client.takeYourTime()
	t.noteProgress()
	t.gateway.running.add(t)
	defer t.gateway.running.remove(t)
	go watch(t.ctx, t.recheck, t.cut)

	interrupted := make(chan struct{})
	spare := context.AfterFunc(t.ctx, func() {
		t.client.interrupt()
		close(interrupted)
	})
	answer, err := t.forward()
	if err == nil && answer.stream != nil {
		t.client.begin(answer.status, answer.header)
		err = answer.stream(t)
	}
	if !spare() {
		<-interrupted
	}

	// A cut explains any error, and spoils a stream. A client that hangs up may just have all that it came for.
	if why := context.Cause(t.ctx); why != nil && !errors.Is(why, context.Canceled) && (err != nil || answer.stream != nil) {
		err = why
	}
	ended := outcome{reply: answer}
	if err != nil {
		ended = failed(err)
	}
	ended.bytes = t.bytes.Load()
	return ended
}

// watch calls recheck every second until ctx ends, and cuts if a verdict is overdue.
func watch(ctx context.Context, recheck func(), cut context.CancelCauseFunc) {
	overdue := time.AfterFunc(verdictLifetime, func() {
		cut(refusal.Unavailable.Errorf("the service could not confirm in time that the transfer is still allowed; try again shortly"))
	})
	defer overdue.Stop()
	ticker := time.NewTicker(recheckEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		asked := time.Now()
		recheck()
		overdue.Reset(verdictLifetime - time.Since(asked))
	}
}

// recheck cuts the transfer unless it is shown to be still allowed, and alive.
func (t *transfer) recheck() {
	if err := t.objection(); err != nil {
		t.cut(err)
	}
}

func (t *transfer) objection() error {
	g, now := t.gateway, t.gateway.Now()
	caller, borrowerProblem := g.Auth.Caller(t.client.chain, t.caller.From, now)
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

// Write sends the borrower a part of the reply's body, and counts it.
func (t *transfer) Write(p []byte) (int, error) {
	t.noteProgress()
	n, err := t.client.Write(p)
	t.bytes.Add(int64(n))
	return n, err
}

// metered counts what is read from a body on its way to the storage.
type metered struct {
	io.Reader
	transfer *transfer
}

func (m metered) Read(p []byte) (int, error) {
	n, err := m.Reader.Read(p)
	m.transfer.noteProgress()
	m.transfer.bytes.Add(int64(n))
	return n, err
}
