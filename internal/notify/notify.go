// Package notify tells subscribers what happens to a group. Each change puts its messages in an outbox, in its own
// transaction; they are then pushed to a consumer or fetched from a pull point. What a subscriber may hear is decided
// when a message is queued, and again when it is delivered.
package notify

import (
	"context"
	"errors"
	"log/slog"

	"github.com/google/uuid"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/refusal"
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
		ID: newID[access.EventID](), Time: rules.Now, Action: action, Actor: by.User, From: by.From,
		Group: sub.Group, GroupName: sub.GroupName, User: sub.Owner, Detail: string(sub.ID) + ": " + detail,
	})
}

// auditRefusal records an attempt to subscribe, even when its caller has hung up.
func (s *Service) auditRefusal(ctx context.Context, by access.Caller, group access.GroupID, why *refusal.Error) {
	err := s.write(context.WithoutCancel(ctx), func(tx *store.Tx, rules access.Rules) error {
		return tx.AddEvent(access.Event{
			ID: newID[access.EventID](), Time: rules.Now, Action: ActionSubscribe, Actor: by.User, From: by.From, Group: group,
			Refusal: why.Code.Name, Detail: why.Message,
		})
	})
	if err != nil {
		s.Log.Error("a refusal could not be audited", "action", ActionSubscribe, "user", by.User, "refusal", why.Code.Name, "error", err)
	}
}

// storedGroup returns a group, or nil when it has been deleted.
func storedGroup(tx *store.Tx, id access.GroupID) (*access.Group, error) {
	g, err := tx.Group(id)
	if errors.Is(err, store.ErrNotFound) {
		return nil, nil
	}
	return g, err
}

func newID[ID ~string]() ID { return ID(uuid.Must(uuid.NewV7()).String()) }

// isID keeps a caller's text from the database, which need not take every byte.
func isID[ID ~string](id ID) bool { return uuid.Validate(string(id)) == nil }
