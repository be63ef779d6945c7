package edge

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/gridshare/gridshare/internal/queue"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// An Admission is one request's place in the server's queues. A handler reads the body, calls WaitForCPU, finds out who
// is calling, and then calls WaitAsUser or AdmitTransfer. All that it holds is released when the handler returns.
type Admission struct {
	ctx       context.Context // the request's
	conn      *conn
	writer    http.ResponseWriter // net/http's own
	leaveUser func()              // nil until WaitAsUser succeeds
}

// WaitForCPU waits for a CPU slot, in which to work for a caller who is not yet known. That work must not block, so read
// the body first. The slot is kept until ReleaseCPU, until the request is admitted, or until its reply begins.
func (a *Admission) WaitForCPU() error { return a.conn.acquireCPU(a.ctx) }

// ReleaseCPU gives up the CPU slot, if the request has one.
func (a *Admission) ReleaseCPU() { a.conn.releaseCPU() }

// ChargeBody charges the connection for a body of the given length, where decompression made it longer than what was sent.
func (a *Admission) ChargeBody(length int) {
	a.conn.gate.update(a.conn, func(m *memoryUse) { m.longest = max(m.longest, length) })
}

// WaitForReplayCheck runs a check that waits for the database, before a signed request is admitted as its signer's. Only
// a few run at once for one signer. The request gives up its CPU slot meanwhile, and has one again afterwards.
func (a *Admission) WaitForReplayCheck(signer gsi.DN, check func() error) error {
	a.conn.releaseCPU()
	leave, err := a.conn.gate.replayChecks.Enter(a.ctx, signer)
	if err != nil {
		return err
	}
	err = func() error {
		defer leave()
		return check()
	}()
	return cmp.Or(a.WaitForCPU(), err)
}

// WaitAsUser waits until the request may run as one of the user's, and admits it. Call it once.
// Few of her costly requests run at a time, so that they leave processors and memory to others.
func (a *Admission) WaitAsUser(user gsi.DN, costly bool) (err error) {
	a.conn.releaseCPU()
	requests := a.conn.gate.ordinary
	if costly {
		requests = a.conn.gate.costly
	}
	switch a.leaveUser, err = requests.Enter(a.ctx, user); {
	case errors.Is(err, queue.ErrFull):
		return refusal.TooManyRequests.Errorf(
			"you have the limit of %d requests in progress; wait for some to finish", maxQueuedPerUser)
	case err != nil:
		return err
	}
	a.setAdmitted(true)
	return nil
}

// AdmitTransfer admits the request at once and with no deadline, and returns the writer for its reply.
// The handler must bound both the number of transfers and their time.
func (a *Admission) AdmitTransfer() http.ResponseWriter {
	a.setAdmitted(true)
	_ = a.conn.SetDeadline(time.Time{}) // fails only on a closed connection, where reading and writing fail too
	return a.writer
}

// setAdmitted begins a new stage of the request, with no CPU slot.
func (a *Admission) setAdmitted(admitted bool) {
	c := a.conn
	c.releaseCPU()
	c.gate.update(c, func(m *memoryUse) { c.since, m.admitted, m.reply = c.gate.clock, admitted, 0 })
}

func (a *Admission) end() {
	a.setAdmitted(false)
	if a.leaveUser != nil {
		a.leaveUser()
	}
}
