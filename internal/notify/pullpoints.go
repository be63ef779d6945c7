package notify

import (
	"context"
	"errors"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// extensionMargin is added whenever a use prolongs a pull point, so that most polls of an empty one write nothing.
const extensionMargin = 5 * time.Minute

// CreatePullPoint makes a pull point that only the caller can use.
func (s *Service) CreatePullPoint(ctx context.Context, caller access.Caller) (point store.PullPoint, err error) {
	err = s.write(ctx, func(tx *store.Tx, rules access.Rules) error {
		count, err := tx.CountPullPoints(caller.User, rules.Now)
		if err != nil {
			return err
		}
		if count >= MaxPullPoints {
			return refusal.QuotaExceeded.Errorf("you have the limit of %d pull points; destroy one, or let one expire", MaxPullPoints)
		}
		point = store.PullPoint{ID: groups.NewID[store.PullPointID](), Owner: caller.User, Ends: rules.Now.Add(PullPointIdle)}
		return tx.AddPullPoint(point)
	})
	return point, err
}

// PullPoint returns one of the caller's pull points.
func (s *Service) PullPoint(ctx context.Context, caller access.Caller, id store.PullPointID) (point store.PullPoint, err error) {
	err = s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		point, err = ownPullPoint(tx, rules, caller.User, id)
		return err
	})
	return point, err
}

// Fetch takes up to limit messages out of one of the caller's pull points, oldest first. Those that she may no longer
// hear are discarded on the way.
func (s *Service) Fetch(ctx context.Context, caller access.Caller, id store.PullPointID, limit int) (messages []Message, err error) {
	var idle bool
	err = s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		point, err := ownPullPoint(tx, rules, caller.User, id)
		if err != nil {
			return err
		}
		head, err := tx.Head(store.Queue(id), 1)
		idle = len(head) == 0 && !expiring(point, rules.Now)
		return err
	})
	if err != nil || idle {
		return nil, err
	}
	err = s.write(ctx, func(tx *store.Tx, rules access.Rules) error {
		point, err := ownPullPoint(tx, rules, caller.User, id)
		if err == nil && expiring(point, rules.Now) {
			err = tx.ProlongPullPoint(id, rules.Now.Add(PullPointIdle+extensionMargin))
		}
		if err == nil {
			messages, err = take(tx, rules, store.Queue(id), limit)
		}
		return err
	})
	return messages, err
}

func expiring(point store.PullPoint, now time.Time) bool {
	return point.Ends.Before(now.Add(PullPointIdle))
}

// take reads a page at a time, so that a caller who asks for one message does not pay for a thousand.
func take(tx *store.Tx, rules access.Rules, queue store.Queue, limit int) (messages []Message, err error) {
	const page = 50
	limit = min(limit, MaxFetch)
	for seen := 0; seen < MaxFetch && len(messages) < limit; seen += page {
		b, err := readBatch(tx, rules, queue, page, limit-len(messages))
		if err != nil || len(b.parts) == 0 {
			return messages, err
		}
		messages = append(messages, b.messages...)
		for id := range b.parts {
			sub, err := tx.Subscription(id)
			if err == nil {
				err = b.remove(tx, sub)
			}
			if err != nil {
				return nil, err
			}
		}
	}
	return messages, nil
}

// DestroyPullPoint destroys one of the caller's pull points, with its messages and the subscriptions that lead to it.
func (s *Service) DestroyPullPoint(ctx context.Context, caller access.Caller, id store.PullPointID) error {
	return s.write(ctx, func(tx *store.Tx, rules access.Rules) error {
		if _, err := ownPullPoint(tx, rules, caller.User, id); err != nil {
			return err
		}
		hers, err := tx.SubscriptionsOf(caller.User, rules.Now)
		if err != nil {
			return err
		}
		for _, sub := range hers {
			if sub.PullPoint == id && live(&sub, rules.Now) {
				if err := audit(tx, rules, caller, ActionUnsubscribe, &sub, "its pull point was destroyed"); err != nil {
					return err
				}
			}
		}
		return tx.DeletePullPoint(id)
	})
}

// ownPullPoint gives one and the same refusal for a pull point that never was, has expired, or is someone else's.
func ownPullPoint(tx *store.Tx, rules access.Rules, user gsi.DN, id store.PullPointID) (store.PullPoint, error) {
	if groups.IsID(id) {
		point, err := tx.PullPoint(id)
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return store.PullPoint{}, err
		}
		if point.Owner == user && point.Ends.After(rules.Now) {
			return point, nil
		}
	}
	return store.PullPoint{}, refusal.UnknownPullPoint.Errorf("this service has no such pull point, or none of yours; make one with CreatePullPoint")
}
