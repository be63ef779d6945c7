package services

import (
	"context"

	"github.com/gridshare/gridshare/internal/notify"
	"github.com/gridshare/gridshare/internal/ws/wsrf"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// pullPointFactory is PullPointFactoryService.
type pullPointFactory struct {
	Config
	wsrf.Properties
}

func (f *pullPointFactory) open(context.Context) (wsrf.Resource, error) {
	return wsrf.FromDocument(stubs.ElementPullPointFactoryProperties.Encode(stubs.PullPointFactoryProperties{CurrentTime: f.Now()})), nil
}

func (f *pullPointFactory) CreatePullPoint(ctx context.Context, _ *stubs.CreatePullPoint) (*stubs.CreatePullPointResponse, error) {
	point, err := f.Notifications.CreatePullPoint(ctx, callerOf(ctx))
	if err != nil {
		return nil, refusedAs(stubs.UnableToCreatePullPointFault, err)
	}
	at := f.Base.Instance(stubs.PortTypePullPoint.Service, string(point.ID))
	return &stubs.CreatePullPointResponse{PullPoint: stubs.EndpointReference{Address: stubs.URI(at.String())}}, nil
}

// pullPoint is PullPointService, for whichever pull point a request is addressed to.
type pullPoint struct {
	Config
	wsrf.Properties
}

func pullPointIn(ctx context.Context) notify.PullPointID {
	return notify.PullPointID(callOf(ctx).instance)
}

func (p *pullPoint) open(ctx context.Context) (wsrf.Resource, error) {
	point, err := p.Notifications.PullPoint(ctx, callerOf(ctx), pullPointIn(ctx))
	if err != nil {
		return nil, err
	}
	return wsrf.FromDocument(stubs.ElementPullPointProperties.Encode(stubs.PullPointProperties{CurrentTime: p.Now(), TerminationTime: point.Ends})), nil
}

func (p *pullPoint) GetMessages(ctx context.Context, in *stubs.GetMessages) (*stubs.GetMessagesResponse, error) {
	limit := notify.MaxFetch
	if in.MaximumNumber != nil {
		limit = *in.MaximumNumber
	}
	messages, err := p.Notifications.Fetch(ctx, callerOf(ctx), pullPointIn(ctx), limit)
	return &stubs.GetMessagesResponse{NotificationMessages: mapAll(messages, p.wire().notification)}, err
}

func (p *pullPoint) DestroyPullPoint(ctx context.Context, _ *stubs.DestroyPullPoint) (*stubs.DestroyPullPointResponse, error) {
	return &stubs.DestroyPullPointResponse{}, p.Notifications.DestroyPullPoint(ctx, callerOf(ctx), pullPointIn(ctx))
}
