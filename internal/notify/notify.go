// Package notify tells subscribers what happens to a group. Each change puts its messages in an outbox, in its own
// transaction; they are then pushed to a consumer or fetched from a pull point. What a subscriber may hear is decided
// when a message is queued, and again when it is delivered.
package notify

import (
	"context"
	"log/slog"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// The actions of this package. The first two are in the audit log; the last is only ever a message.
const (
	ActionSubscribe   access.Action = "subscription.open"
	ActionUnsubscribe access.Action = "subscription.close"
	ActionDropped     access.Action = "messages.dropped"
)

// Service is safe for concurrent use, and keeps no state of its own.
type Service struct {
	DB    *store.DB
	Rules func() access.Rules
	Trust *gsi.Trust
	Base  address.Base
	Allow egress.AllowList
	Send  Sender
	Log   *slog.Logger
}

// A Sender makes one attempt to push messages, and returns nil when the consumer has accepted them all.
type Sender func(ctx context.Context, to store.Consumer, messages []Message) error

// Message is an event as one subscriber may hear it.
type Message struct {
	Subscription store.SubscriptionID
	Topic        store.Topic // empty for ActionDropped
	Event        access.Event
}

// Sweep destroys the subscriptions and pull points that are over. No decision waits for it.
func (s *Service) Sweep(ctx context.Context) error {
	return s.write(ctx, func(tx *store.Tx, rules access.Rules) error { return tx.DeleteSpentSubscriptions(rules.Now) })
}

func (s *Service) read(ctx context.Context, fn func(*store.Tx, access.Rules) error) error {
	return s.DB.View(ctx, func(tx *store.Tx) error { return fn(tx, s.Rules()) })
}

func (s *Service) write(ctx context.Context, fn func(*store.Tx, access.Rules) error) error {
	return s.DB.Update(ctx, func(tx *store.Tx) error { return fn(tx, s.Rules()) })
}

// audit records what was done to a subscription. The zero caller is the service itself.
func audit(tx *store.Tx, rules access.Rules, by access.Caller, action access.Action, sub *store.Subscription, detail string) error {
	return tx.AddEvent(access.Event{
		ID: groups.NewID[access.EventID](), Time: rules.Now, Action: action, Actor: by.User, From: by.From,
		Group: sub.Group, GroupName: sub.GroupName, User: sub.Owner, Detail: string(sub.ID) + ": " + detail,
	})
}
