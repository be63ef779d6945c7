package services

import (
	"context"
	"encoding/xml"
	"time"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func (g *dynamicGroup) Destroy(ctx context.Context, _ *stubs.Destroy) (*stubs.DestroyResponse, error) {
	caller, id := addressed(ctx)
	_, err := g.Groups.Delete(ctx, caller, id)
	return &stubs.DestroyResponse{}, rejectedAs(stubs.ResourceNotDestroyedFault, err)
}

func (g *dynamicGroup) SetTerminationTime(ctx context.Context, in *stubs.SetTerminationTime) (*stubs.SetTerminationTimeResponse, error) {
	caller, id := addressed(ctx)
	now := g.Now()
	ends, err := g.Groups.Reschedule(ctx, caller, id, requestedEnd(in.Requested, now))
	return &stubs.SetTerminationTimeResponse{NewTerminationTime: ends, CurrentTime: now}, rejectedAs(stubs.TerminationTimeChangeRejectedFault, err)
}

// Destroy is Unsubscribe, as Globus Toolkit's clients ask for it.
func (m *subscriptionManager) Destroy(ctx context.Context, _ *stubs.Destroy) (*stubs.DestroyResponse, error) {
	return &stubs.DestroyResponse{}, m.Notifications.Unsubscribe(ctx, callerOf(ctx), subscriptionIn(ctx))
}

// SetTerminationTime is Renew, except that a time that has passed ends the subscription.
func (m *subscriptionManager) SetTerminationTime(ctx context.Context, in *stubs.SetTerminationTime,
) (*stubs.SetTerminationTimeResponse, error) {
	now := m.Groups.Rules().Now
	ends, err := requestedEnd(in.Requested, now), error(nil)
	if ends.Equal(now) {
		_, err = m.Destroy(ctx, nil)
	} else {
		ends, err = m.Notifications.Renew(ctx, callerOf(ctx), subscriptionIn(ctx), ends)
	}
	if why, refused := refusal.From(err); refused && why.Code == refusal.UnacceptableEnd {
		err = standardFault(stubs.TerminationTimeChangeRejectedFault, why.Code, why.Message)
	}
	return &stubs.SetTerminationTimeResponse{NewTerminationTime: ends, CurrentTime: now}, err
}

// permittedAs returns the operation whose row in the table of permissions decides a call. Ending or prolonging a
// subscription takes less than doing so to a group, by whichever operation it is asked for.
func (c *call) permittedAs() *stubs.Operation {
	if c.service.portType == stubs.PortTypeSubscriptionManager {
		switch c.operation {
		case stubs.OpDestroy:
			return stubs.OpUnsubscribe
		case stubs.OpSetTerminationTime:
			return stubs.OpRenew
		}
	}
	return c.operation
}

// requestedEnd returns the zero time for never, and now for any time that has passed.
func requestedEnd(requested stubs.Termination, now time.Time) time.Time {
	ends, named := requested.Time(now)
	if named && ends.Before(now) {
		return now
	}
	return ends
}

// rejectedAs gives a policy's refusal the fault name that the operation's standard prescribes. Its code stays.
func rejectedAs(name xml.Name, err error) error {
	why, refused := refusal.From(err)
	if !refused || (why.Code.Kind != refusal.KindDenied && why.Code.Kind != refusal.KindConflict) {
		return err
	}
	return &stubs.Fault{Name: name, Code: stubs.ErrorCode(why.Code.Name), Description: why.Message}
}
