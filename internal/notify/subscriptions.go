package notify

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// Request is what a subscriber asks for.
type Request struct {
	Group    access.GroupID
	Topics   []store.Topic // empty means all
	Consumer store.Consumer
	Ends     time.Time // zero asks for no end, which is refused
}

// Subscribe starts a subscription for a caller who sees the group.
func (s *Service) Subscribe(ctx context.Context, caller access.Caller, request Request) (sub store.Subscription, err error) {
	err = s.write(ctx, func(tx *store.Tx, rules access.Rules) error {
		g, who, err := visibleGroup(tx, rules, request.Group, caller.User)
		if err != nil {
			return err
		}
		if !who.inside {
			return refusal.Banned.Errorf("banned from %s; its owner, %s, can lift the ban", g.Name, g.Owner)
		}
		sub = store.Subscription{
			ID: groups.NewID[store.SubscriptionID](), Owner: caller.User, Certificate: caller.Certificate,
			Group: g.ID, GroupName: g.Name, Topics: request.Topics, Created: rules.Now,
		}
		to, err := s.locate(tx, rules, caller.User, request.Consumer.Address)
		if err != nil {
			return err
		}
		sub.PullPoint = to.pullPoint
		if err := roomForSubscription(tx, rules, caller.User, g); err != nil {
			return err
		}
		if err := schedule(tx, rules, &sub, request.Ends); err != nil {
			return err
		}
		if err := tx.AddSubscription(sub, request.Consumer); err != nil {
			return err
		}
		return audit(tx, rules, caller, ActionSubscribe, &sub, fmt.Sprintf("%s, to %s, until %s", describe(sub.Topics), to, access.Stamp(sub.Ends)))
	})
	attempt := access.Event{Time: s.Rules().Now, Action: ActionSubscribe, Actor: caller.User, From: caller.From, Group: request.Group}
	return sub, groups.AuditRefusal(ctx, s.DB, s.Log, attempt, err)
}

func describe(topics []store.Topic) string {
	if len(topics) == 0 {
		return "every topic"
	}
	return strings.Trim(fmt.Sprint(topics), "[]")
}

func roomForSubscription(tx *store.Tx, rules access.Rules, user gsi.DN, g *access.Group) error {
	const remedy = "unsubscribe from one, and fetch what it has left in a pull point, or let one expire"
	hers, err := tx.SubscriptionsOf(user, rules.Now)
	if err != nil {
		return err
	}
	if len(hers) >= MaxSubscriptions {
		return refusal.QuotaExceeded.Errorf("you have the limit of %d subscriptions; %s", MaxSubscriptions, remedy)
	}
	var here int
	for _, sub := range hers {
		if sub.Group == g.ID {
			here++
		}
	}
	if here >= MaxSubscriptionsPerGroup {
		return refusal.QuotaExceeded.Errorf("you have the limit of %d subscriptions to %s; %s", MaxSubscriptionsPerGroup, g.Name, remedy)
	}
	return nil
}

// schedule sets a subscription's end, and has its pull point outlast it. The standard forbids granting less than was
// asked for, so a fraction of a second is rounded up, and too much is refused.
func schedule(tx *store.Tx, rules access.Rules, sub *store.Subscription, ends time.Time) error {
	ends = ends.UTC().Add(time.Second - 1).Truncate(time.Second)
	if latest := rules.Now.Add(MaxLifetime); !ends.After(rules.Now) || ends.After(latest) {
		return refusal.UnacceptableEnd.Errorf("a subscription must end in the future and within %s, which is by %s; renew it to make it last longer",
			duration.Format(MaxLifetime), access.Stamp(latest))
	}
	sub.Ends = ends
	if sub.PullPoint == "" {
		return nil
	}
	return tx.ProlongPullPoint(sub.PullPoint, ends.Add(PullPointIdle))
}

// Subscription returns one of the caller's subscriptions.
func (s *Service) Subscription(ctx context.Context, caller access.Caller, id store.SubscriptionID) (sub *store.Subscription, to store.Consumer, err error) {
	err = s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		if sub, err = permittedSubscription(tx, rules, caller.User, id); err == nil {
			to, err = tx.Consumer(id)
		}
		return err
	})
	return sub, to, err
}

// Renew moves the end of one of the caller's subscriptions, and returns it.
func (s *Service) Renew(ctx context.Context, caller access.Caller, id store.SubscriptionID, ends time.Time) (granted time.Time, err error) {
	err = s.write(ctx, func(tx *store.Tx, rules access.Rules) error {
		sub, err := permittedSubscription(tx, rules, caller.User, id)
		if err != nil {
			return err
		}
		if err := schedule(tx, rules, sub, ends); err != nil {
			return err
		}
		granted, sub.Certificate = sub.Ends, caller.Certificate
		return tx.SaveSubscription(sub)
	})
	return granted, err
}

// Unsubscribe ends one of the caller's subscriptions. What it has already put in a pull point stays there.
func (s *Service) Unsubscribe(ctx context.Context, caller access.Caller, id store.SubscriptionID) error {
	return s.write(ctx, func(tx *store.Tx, rules access.Rules) error {
		sub, err := liveSubscription(tx, rules, caller.User, id)
		if err != nil {
			return err
		}
		if sub.Ends = (time.Time{}); sub.PullPoint != "" && sub.Waiting > 0 {
			err = tx.SaveSubscription(sub)
		} else {
			err = tx.DeleteSubscription(id)
		}
		if err != nil {
			return err
		}
		return audit(tx, rules, caller, ActionUnsubscribe, sub, "unsubscribed")
	})
}

// liveSubscription gives one and the same refusal for a subscription that never was, is over, or is someone else's.
func liveSubscription(tx *store.Tx, rules access.Rules, user gsi.DN, id store.SubscriptionID) (*store.Subscription, error) {
	if !groups.IsID(id) {
		return nil, unknownSubscription()
	}
	sub, err := tx.Subscription(id)
	if errors.Is(err, store.ErrNotFound) || (err == nil && (sub.Owner != user || !live(sub, rules.Now))) {
		return nil, unknownSubscription()
	}
	return sub, err
}

func live(sub *store.Subscription, now time.Time) bool {
	return sub.Ends.After(now) && sub.Termination == ""
}

// permittedSubscription is liveSubscription for one through which she can still hear the group.
func permittedSubscription(tx *store.Tx, rules access.Rules, user gsi.DN, id store.SubscriptionID) (*store.Subscription, error) {
	sub, err := liveSubscription(tx, rules, user, id)
	if err != nil {
		return nil, err
	}
	who, err := listenerOf(tx, rules, sub)
	if err == nil && (!who.inside || shutOut(rules, sub)) {
		return nil, unknownSubscription()
	}
	return sub, err
}

func unknownSubscription() error {
	return refusal.UnknownSubscription.Errorf("there is no such subscription, or none of yours; one that has ended needs a new Subscribe")
}
