package client

import (
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/gridshare/gridshare/pkg/stubs"
)

// ActionDropped is the Action of a [Notification] that stands for others that were lost, or may have been.
const ActionDropped = "messages.dropped"

const (
	watchLifetime = 15 * time.Minute // how long a watch may be cut off without loss, and lingers if it is killed
	watchRenewal  = time.Minute
	watchPause    = time.Second      // after a poll that brings nothing
	longestPause  = 16 * time.Second // while the server is away
	leaveTimeout  = 5 * time.Second
)

// A Notification is an event in a group, with as much of it as the user may see.
type Notification struct {
	Topic stubs.Topic `json:"topic,omitzero"` // empty for [ActionDropped]
	stubs.Event
}

// WatchOptions shape [Group.Watch].
type WatchOptions struct {
	// Topics selects what to hear; empty means everything. [stubs.TopicTermination] is always heard.
	Topics []stubs.Topic
	// Status, if set, is called with nil once the watch has begun, with the cause when it loses the server, and with
	// nil when it has it back.
	Status func(error)
}

// Watch yields what happens in the group from when the loop begins, in order, and ends after the group's termination.
// It polls a pull point, renews its subscription, waits for a server that is away, and destroys the pull point when the
// loop ends. An error is the last thing yielded: the cause of ctx, or a refusal, as when the user may no longer see the
// group. Notifications are lost, and [ActionDropped] says so, if the loop stalls for 15 minutes or falls 1000 behind.
func (g *Group) Watch(ctx context.Context, options WatchOptions) iter.Seq2[Notification, error] {
	return func(yield func(Notification, error) bool) {
		w := &watch{group: g, WatchOptions: options}
		if w.Status == nil {
			w.Status = func(error) {}
		}
		defer w.leave(ctx)
		err := w.subscribe(ctx)
		if err == nil {
			w.Status(nil)
			err = w.follow(ctx, func(n Notification) bool { return yield(n, nil) })
		}
		if err != nil && ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		if err != nil {
			yield(Notification{}, err)
		}
	}
}

// watch is the state of one loop over Watch.
type watch struct {
	WatchOptions
	group *Group

	point        *stubs.PullPointClient
	subscription *stubs.SubscriptionManagerClient // nil once it has ended on the server
	renewed      time.Time
}

// follow returns nil when the group or the loop has ended.
func (w *watch) follow(ctx context.Context, yield func(Notification) bool) error {
	var away bool
	for pause := watchPause; ; {
		heard, err := w.poll(ctx)
		if err != nil && (ctx.Err() != nil || !isTransient(err)) {
			return err
		}
		if away != (err != nil) {
			away, pause = !away, watchPause
			w.Status(err)
		} else if away {
			pause = min(2*pause, longestPause)
		}
		for _, n := range heard {
			if !yield(n) || n.Topic == stubs.TopicTermination {
				return nil
			}
		}
		if (away || len(heard) == 0) && !wait(ctx, pause) {
			return ctx.Err()
		}
	}
}

// poll may return a notification of lost messages together with an error.
func (w *watch) poll(ctx context.Context) ([]Notification, error) {
	if w.subscription != nil && w.clock().Sub(w.renewed).Abs() >= watchRenewal {
		now := w.clock()
		_, err := w.subscription.Renew(ctx, &stubs.Renew{TerminationTime: stubs.TerminateAfter(watchLifetime)})
		if isGone(err) {
			w.subscription = nil
		} else if err != nil {
			return nil, err
		}
		w.renewed = now
	}
	heard, err := w.fetch(ctx)
	if isGone(err) {
		w.point, w.subscription = nil, nil
	} else if err != nil || len(heard) > 0 || w.subscription != nil {
		return heard, err
	}
	// The subscription has ended and its messages have all been fetched, but none said that the group has ended.
	if err := w.subscribe(ctx); isGone(err) {
		return nil, fmt.Errorf("%s has ended, or you may no longer see it: %w", w.group.Name, err)
	} else if err != nil {
		return nil, err
	}
	return []Notification{w.gap("the subscription lapsed, so whatever happened since is lost")}, nil
}

func (w *watch) fetch(ctx context.Context) (heard []Notification, err error) {
	if w.point == nil {
		return nil, nil
	}
	reply, err := w.point.GetMessages(ctx, nil)
	if errors.Is(err, ErrOutcomeUnknown) && ctx.Err() == nil {
		return []Notification{w.gap("a reply from the server was lost, and may have held some")}, err
	} else if err != nil {
		return nil, err
	}
	for _, message := range reply.NotificationMessages {
		n, err := readNotification(message)
		if err != nil {
			n = w.gap("one could not be read: " + err.Error())
		}
		if n.User == w.group.client.user && n.Topic != stubs.TopicLoans {
			w.renewed = time.Time{} // she may have been shut out, which a renewal shows at once
		}
		heard = append(heard, n)
	}
	return heard, nil
}

func readNotification(message stubs.NotificationMessage) (n Notification, err error) {
	n.Event, err = stubs.ElementEvent.Decode(message.Message[0]) // the stubs refuse a message without exactly one
	if err != nil || message.Topic == nil {
		return n, err
	}
	topic, err := message.Topic.QName()
	n.Topic = stubs.Topic(topic.Local)
	return n, err
}

func (w *watch) gap(detail string) Notification {
	return Notification{Event: stubs.Event{
		Time: w.clock().Truncate(time.Second), Action: ActionDropped, Group: w.group.Address, GroupName: w.group.Name, Detail: detail,
	}}
}

// subscribe always takes a new pull point, so that an attempt whose reply was lost cannot double the messages.
func (w *watch) subscribe(ctx context.Context) error {
	w.leave(ctx)
	transport, now := w.group.client.transport, w.clock()
	made, err := stubs.NewPullPointFactoryClient(transport, w.group.container.endpoint(stubs.PortTypePullPointFactory)).CreatePullPoint(ctx, nil)
	if err != nil {
		return err
	}
	w.point = stubs.NewPullPointClient(transport, made.PullPoint)
	request := stubs.Subscribe{ConsumerReference: made.PullPoint, InitialTerminationTime: stubs.TerminateAfter(watchLifetime)}
	if len(w.Topics) > 0 {
		for _, topic := range append(slices.Clone(w.Topics), stubs.TopicTermination) {
			name := xml.Name{Space: stubs.Namespace, Local: string(topic)}
			request.Filter = append(request.Filter, stubs.ElementTopicExpression.Encode(stubs.SimpleTopic(name)))
		}
	}
	subscribed, err := w.group.service.Subscribe(ctx, &request)
	if err != nil {
		return err
	}
	w.subscription, w.renewed = stubs.NewSubscriptionManagerClient(transport, subscribed.SubscriptionReference), now
	return nil
}

// leave destroys the pull point, and with it the subscription, even when ctx is over.
func (w *watch) leave(ctx context.Context) {
	if w.point == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), leaveTimeout)
	defer cancel()
	_, _ = w.point.DestroyPullPoint(ctx, nil) // otherwise both expire
	w.point = nil
}

// clock drops the monotonic reading, which stands still while a laptop sleeps and its subscription runs out.
func (w *watch) clock() time.Time { return w.group.client.now().UTC() }

func isGone(err error) bool {
	fault, refused := errors.AsType[*stubs.Fault](err)
	return refused && fault.Name == stubs.ResourceUnknownFault
}

// isTransient reports whether waiting can mend an error.
func isTransient(err error) bool {
	fault, refused := errors.AsType[*stubs.Fault](err)
	return !refused || fault.Name == stubs.ResourceUnavailableFault || fault.Code == "RateLimited" || fault.Code == "CRLUnavailable"
}
