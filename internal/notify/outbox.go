package notify

import (
	"fmt"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/store"
)

// Observe is the groups.Observer that fills the outbox. For a group without subscribers it makes one indexed query.
func Observe(tx *store.Tx, rules access.Rules, g *access.Group, event access.Event) error {
	if _, told := published[event.Action]; !told || g == nil {
		return nil
	}
	happened := rules.Now
	if !rules.Exists(g) {
		happened = g.Ends.Add(-time.Second) // the end is recorded late: notify all who were subscribed just before it
	}
	subscriptions, err := tx.SubscriptionsTo(g.ID, happened)
	if err != nil {
		return err
	}
	for i := range subscriptions {
		if err := offer(tx, rules, g, &subscriptions[i], event); err != nil {
			return err
		}
	}
	return nil
}

// offer queues an event only if the subscriber may hear it already, so that what is hidden from her neither fills her
// queue nor shows in the count of what was dropped.
func offer(tx *store.Tx, rules access.Rules, g *access.Group, sub *store.Subscription, event access.Event) error {
	if !listenerIn(rules, g, sub.Owner).hears(event) || shutOut(rules, sub) {
		return nil
	}
	_, wanted := topicFor(event.Action, sub.Topics)
	if wanted {
		if err := enqueue(tx, sub, event.ID, rules.Now); err != nil {
			return err
		}
	}
	if event.Action == access.ActionGroupDelete {
		sub.Termination = event.ID
	} else if !wanted {
		return nil
	}
	return tx.SaveSubscription(sub)
}

func enqueue(tx *store.Tx, sub *store.Subscription, event access.EventID, now time.Time) error {
	if err := tx.Enqueue(sub, event); err != nil {
		return err
	}
	if sub.PullPoint == "" && sub.Due.IsZero() {
		sub.Due = now
	}
	// The revocations that a group's end causes are recorded after it, but subscribers expect no message after the end.
	if sub.Termination != "" {
		if err := tx.Requeue(sub, sub.Termination); err != nil {
			return err
		}
	}
	if sub.Waiting < MaxWaiting {
		sub.Waiting++
		return nil
	}
	sub.Dropped++
	return tx.DropOldest(sub.ID)
}

// A batch is the oldest messages of a queue, checked against what their subscribers may see now.
type batch struct {
	messages []Message
	parts    map[store.SubscriptionID]*part
}

// A part counts one subscription's rows in a batch, including those that its owner may no longer see.
type part struct {
	listener
	filter  []store.Topic
	shutOut bool
	rows    int
	through int64 // the ordinal of the last row
	dropped int
}

// readBatch looks at a number of rows at most, and makes up to limit messages of them. It changes nothing.
func readBatch(tx *store.Tx, rules access.Rules, queue store.Queue, rows, limit int) (*batch, error) {
	head, err := tx.Head(queue, rows)
	if err != nil {
		return nil, err
	}
	b := &batch{parts: map[store.SubscriptionID]*part{}}
	for _, row := range head {
		if b.parts[row.Subscription] == nil && len(b.messages) < limit {
			if err := b.begin(tx, rules, row.Subscription); err != nil {
				return nil, err
			}
		}
		if len(b.messages) == limit {
			break
		}
		p := b.parts[row.Subscription]
		p.rows, p.through = p.rows+1, row.Ordinal
		if p.hears(row.Event) && !p.shutOut {
			topic, _ := topicFor(row.Event.Action, p.filter)
			b.messages = append(b.messages, Message{row.Subscription, topic, p.view(row.Event)})
		}
	}
	return b, nil
}

// begin starts a subscription's part, with a message that counts what was dropped before it.
func (b *batch) begin(tx *store.Tx, rules access.Rules, id store.SubscriptionID) error {
	sub, err := tx.Subscription(id)
	if err != nil {
		return err
	}
	p := &part{filter: sub.Topics, shutOut: shutOut(rules, sub), dropped: sub.Dropped}
	if p.listener, err = listenerOf(tx, rules, sub); err != nil {
		return err
	}
	b.parts[id] = p
	if p.dropped > 0 && p.inside && !p.shutOut {
		b.messages = append(b.messages, Message{Subscription: id, Event: access.Event{
			Time: rules.Now, Action: ActionDropped, Group: sub.Group, GroupName: sub.GroupName,
			Detail: fmt.Sprintf("%d dropped, since no more than %d can wait", p.dropped, MaxWaiting),
		}})
	}
	return nil
}

// remove takes a subscription's part of a delivered batch out of the outbox, and saves the subscription.
func (b *batch) remove(tx *store.Tx, sub *store.Subscription) error {
	if p := b.parts[sub.ID]; p != nil {
		removed, err := tx.Dequeue(sub.ID, p.through)
		if err != nil {
			return err
		}
		sub.Waiting -= removed
		sub.Dropped -= p.dropped + (p.rows - removed) // rows dropped during the push were delivered after all
	}
	if sub.Waiting == 0 {
		sub.Due = time.Time{}
	}
	return tx.SaveSubscription(sub)
}
