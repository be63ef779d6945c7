package services

import (
	"context"
	"encoding/xml"
	"time"

	"github.com/gridshare/gridshare/internal/notify"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/ws/wsrf"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func notificationServices(config Config) []service {
	manager, factory, point := &subscriptionManager{Config: config}, &pullPointFactory{Config: config}, &pullPoint{Config: config}
	manager.Properties = wsrf.Properties{PortType: stubs.PortTypeSubscriptionManager, Open: manager.open}
	factory.Properties = wsrf.Properties{PortType: stubs.PortTypePullPointFactory, Open: factory.open}
	point.Properties = wsrf.Properties{PortType: stubs.PortTypePullPoint, Open: point.open}
	return []service{
		{stubs.PortTypeSubscriptionManager, true, stubs.SubscriptionManagerV2Handlers(manager)},
		{stubs.PortTypePullPointFactory, false, stubs.PullPointFactoryHandlers(factory)},
		{stubs.PortTypePullPoint, true, stubs.PullPointHandlers(point)},
	}
}

// producer is a group's part of WS-BaseNotification.
type producer struct{ config Config }

func newProducer(config Config) producer { return producer{config} }

// describe adds the producer's properties to a group's.
func (producer) describe(properties *stubs.DynamicGroupProperties) {
	properties.TopicExpressions = mapAll(notify.Topics, topicExpression)
	properties.FixedTopicSet = true
	properties.TopicExpressionDialects = []stubs.URI{stubs.DialectSimpleTopic}
}

func (p producer) Subscribe(ctx context.Context, in *stubs.Subscribe) (*stubs.SubscribeResponse, error) {
	caller, id := addressed(ctx)
	now := p.config.Groups.Rules().Now
	request := notify.Request{Group: id, Ends: subscriptionEnd(in.InitialTerminationTime, now)}
	var err error
	if request.Topics, err = readFilter(in.Filter); err != nil {
		return nil, err
	}
	if err := refusePolicies(in.SubscriptionPolicy); err != nil {
		return nil, err
	}
	if request.Consumer, err = readConsumer(in.ConsumerReference); err != nil {
		return nil, refusedAs(stubs.SubscribeCreationFailedFault, err)
	}
	sub, err := p.config.Notifications.Subscribe(ctx, caller, request)
	if err != nil {
		return nil, refusedAs(stubs.SubscribeCreationFailedFault, unacceptableAs(stubs.UnacceptableInitialTerminationTimeFault, err, now))
	}
	return &stubs.SubscribeResponse{SubscriptionReference: p.config.wire().subscription(sub.ID), CurrentTime: now, TerminationTime: sub.Ends}, nil
}

func (p producer) GetCurrentMessage(ctx context.Context, in *stubs.GetCurrentMessage) (*stubs.GetCurrentMessageResponse, error) {
	caller, id := addressed(ctx)
	topic, err := readTopic(in.Topic)
	if err != nil {
		return nil, err
	}
	event, err := p.config.Notifications.Current(ctx, caller, id, topic)
	if err != nil {
		return nil, refusedAs(stubs.NoCurrentMessageOnTopicFault, err)
	}
	return &stubs.GetCurrentMessageResponse{Any: stubs.Elements{stubs.ElementEvent.Encode(p.config.wire().event(event))}}, nil
}

// subscriptionManager is SubscriptionManagerService, for whichever subscription a request is addressed to.
type subscriptionManager struct {
	Config
	wsrf.Properties
}

func subscriptionIn(ctx context.Context) notify.SubscriptionID {
	return notify.SubscriptionID(callOf(ctx).instance)
}

func (m *subscriptionManager) open(ctx context.Context) (wsrf.Resource, error) {
	sub, consumer, err := m.Notifications.Subscription(ctx, callerOf(ctx), subscriptionIn(ctx))
	if err != nil {
		return nil, err
	}
	parameters, err := referenceParameters(consumer)
	if err != nil {
		return nil, err
	}
	return wsrf.FromDocument(stubs.ElementSubscriptionManagerProperties.Encode(stubs.SubscriptionManagerProperties{
		ConsumerReference: stubs.EndpointReference{Address: stubs.URI(consumer.Address), ReferenceParameters: parameters},
		Filter:            mapAll(mapAll(sub.Topics, topicExpression), stubs.ElementTopicExpression.Encode),
		CreationTime:      sub.Created, CurrentTime: m.Now(), TerminationTime: sub.Ends,
	})), nil
}

func (m *subscriptionManager) Renew(ctx context.Context, in *stubs.Renew) (*stubs.RenewResponse, error) {
	now := m.Groups.Rules().Now
	ends, err := m.Notifications.Renew(ctx, callerOf(ctx), subscriptionIn(ctx), subscriptionEnd(in.TerminationTime, now))
	return &stubs.RenewResponse{TerminationTime: ends, CurrentTime: now}, unacceptableAs(stubs.UnacceptableTerminationTimeFault, err, now)
}

func (m *subscriptionManager) Unsubscribe(ctx context.Context, _ *stubs.Unsubscribe) (*stubs.UnsubscribeResponse, error) {
	return &stubs.UnsubscribeResponse{}, m.Notifications.Unsubscribe(ctx, callerOf(ctx), subscriptionIn(ctx))
}

// subscriptionEnd returns the zero time for never.
func subscriptionEnd(requested stubs.Termination, now time.Time) time.Time {
	if requested.IsZero() {
		return now.Add(notify.DefaultLifetime)
	}
	return requestedEnd(requested, now)
}

// refusedAs gives a refusal the fault that the standard has for the operation's own failure. Its code stays.
func refusedAs(name xml.Name, err error) error {
	why, refused := refusal.From(err)
	if !refused || why.Code.Kind == refusal.KindUnknownResource {
		return err
	}
	return standardFault(name, why.Code, why.Message)
}

// unacceptableAs gives the refusal of an end its standard fault, with the range that would be accepted.
func unacceptableAs(name xml.Name, err error, now time.Time) error {
	why, refused := refusal.From(err)
	if !refused || why.Code != refusal.UnacceptableEnd {
		return err
	}
	fault := standardFault(name, why.Code, why.Message)
	fault.MinimumTime, fault.MaximumTime = now.Add(time.Second), now.Add(notify.MaxLifetime)
	return fault
}

func standardFault(name xml.Name, code refusal.Code, description string, refused ...xml.Name) *stubs.Fault {
	return &stubs.Fault{Name: name, Code: stubs.ErrorCode(code.Name), Description: description, Refused: refused}
}
