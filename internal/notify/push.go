package notify

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/store"
)

// An attempt is one try at pushing the head of a subscription's queue, under a lease.
type attempt struct {
	sub   *store.Subscription
	to    store.Consumer
	batch *batch
}

// push makes one attempt, if no other replica has begun it, and reports whether a backlog remains to send at once.
// Its error is the service's own failure, never the consumer's.
func (d *dispatcher) push(ctx context.Context, id store.SubscriptionID) (backlog bool, err error) {
	a, err := d.claim(ctx, id)
	if a == nil || err != nil {
		return false, err
	}
	failure := d.send(ctx, a)
	interrupted := failure != nil && ctx.Err() != nil
	if failure != nil && !interrupted {
		// Only the log gets the cause, which may quote what a host tells the service and would not tell the subscriber.
		d.Log.Warn("a notification was not delivered", "subscription", id, "user", a.sub.Owner, "attempt", a.sub.Attempts, "error", failure)
	}
	err = d.write(context.WithoutCancel(ctx), func(tx *store.Tx, rules access.Rules) error {
		backlog = false
		sub, err := tx.Subscription(id)
		if errors.Is(err, store.ErrNotFound) {
			return nil
		} else if err != nil || sub.Lease != a.sub.Lease {
			return err
		}
		sub.Lease, sub.Due = "", rules.Now
		switch {
		case failure == nil:
			sub.Attempts, backlog = 0, a.sub.Waiting > MaxBatch
			return a.batch.remove(tx, sub)
		case interrupted:
			sub.Attempts--
		case errors.Is(failure, errSubscriberUnchecked): // this does not count as a failure of the consumer
			sub.Attempts, sub.Due = sub.Attempts-1, rules.Now.Add(crlRetry)
		case sub.Attempts >= MaxAttempts:
			return giveUp(tx, rules, sub)
		default:
			sub.Due = rules.Now.Add(min(firstRetry<<min(sub.Attempts-1, 20), longestRetry))
		}
		return tx.SaveSubscription(sub)
	})
	return backlog, err
}

// claim takes the lease on a subscription that is due, or returns nil. Should the replica die, the lease runs out and
// the same messages are sent again.
func (d *dispatcher) claim(ctx context.Context, id store.SubscriptionID) (a *attempt, err error) {
	err = d.write(ctx, func(tx *store.Tx, rules access.Rules) error {
		a = nil
		sub, err := tx.Subscription(id)
		if errors.Is(err, store.ErrNotFound) {
			return nil
		} else if err != nil || sub.Due.IsZero() || sub.Due.After(rules.Now) {
			return err
		}
		sub.Lease, sub.Due, sub.Attempts = rand.Text(), rules.Now.Add(leaseTime), sub.Attempts+1
		a = &attempt{sub: sub}
		if a.to, err = tx.Consumer(id); err != nil {
			return err
		}
		if a.batch, err = readBatch(tx, rules, sub.Queue(), MaxBatch, MaxBatch); err != nil {
			return err
		}
		return tx.SaveSubscription(sub)
	})
	return a, err
}

// crlRetry is how often a paused subscription checks whether the CRL can be read again.
const crlRetry = time.Minute

var errSubscriberUnchecked = errors.New("the subscriber's certificate is not known to be good")

func (s *Service) send(ctx context.Context, a *attempt) error {
	if len(a.batch.messages) == 0 {
		return nil
	}
	// An unreadable CRL never means "not revoked". The messages wait until it is mended.
	if err := s.Trust.CheckRevocation(a.sub.Certificate); err != nil {
		return fmt.Errorf("%w: %w", errSubscriberUnchecked, err)
	}
	ctx, cancel := context.WithTimeout(ctx, pushTimeout)
	defer cancel()
	return s.Send(ctx, a.to, a.batch.messages)
}

func giveUp(tx *store.Tx, rules access.Rules, sub *store.Subscription) error {
	if err := tx.DeleteSubscription(sub.ID); err != nil {
		return err
	}
	return audit(tx, rules, access.Caller{}, ActionUnsubscribe, sub,
		fmt.Sprintf("its consumer failed %d times in a row, which leaves %d undelivered", sub.Attempts, sub.Waiting+sub.Dropped))
}
