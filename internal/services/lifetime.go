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
