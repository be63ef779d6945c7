package store

import (
	"cmp"

	"github.com/gridshare/gridshare/internal/access"
)

// Queue names a line of messages in the outbox: those of a pull point, or of one subscription that is pushed to.
type Queue string

// Queue returns the line in which the subscription's messages wait.
func (s *Subscription) Queue() Queue { return cmp.Or(Queue(s.PullPoint), Queue(s.ID)) }

// Queued is a message in the outbox.
type Queued struct {
	Ordinal      int64
	Subscription SubscriptionID
	Event        access.Event
}

// nextOrdinal orders a queue by commit, which the IDs of events made on several replicas do not.
const nextOrdinal = `(SELECT coalesce(max(ordinal), 0) + 1 FROM outbox WHERE queue = $1)`

// Enqueue puts an event at the end of a subscription's queue.
func (tx *Tx) Enqueue(s *Subscription, event access.EventID) error {
	return tx.do(`INSERT INTO outbox (queue, ordinal, subscription_id, event_id) VALUES ($1, `+nextOrdinal+`, $2, $3)`, s.Queue(), s.ID, event)
}

// Requeue moves one of a subscription's messages, if it is there, to the end of the queue.
func (tx *Tx) Requeue(s *Subscription, event access.EventID) error {
	return tx.do(`UPDATE outbox SET ordinal = `+nextOrdinal+` WHERE subscription_id = $2 AND event_id = $3`, s.Queue(), s.ID, event)
}

// DropOldest destroys the message of a subscription that has waited longest.
func (tx *Tx) DropOldest(id SubscriptionID) error {
	return tx.do(`DELETE FROM outbox WHERE subscription_id = $1 AND ordinal = (SELECT min(ordinal) FROM outbox WHERE subscription_id = $1)`, id)
}

// Dequeue destroys a subscription's messages up to an ordinal, and counts them.
func (tx *Tx) Dequeue(id SubscriptionID, through int64) (int, error) {
	count, err := tx.exec(`DELETE FROM outbox WHERE subscription_id = $1 AND ordinal <= $2`, id, through)
	return int(count), err
}

const selectHead = `SELECT ordinal, subscription_id, ` + eventColumns + ` FROM outbox JOIN events ON id = event_id
	WHERE queue = $1 ORDER BY ordinal LIMIT $2`

// Head returns the first messages of a queue.
func (tx *Tx) Head(queue Queue, limit int) ([]Queued, error) {
	return selectAll(tx, func(q *Queued) []any { return append([]any{&q.Ordinal, &q.Subscription}, eventFields(&q.Event)...) },
		selectHead, queue, limit)
}
