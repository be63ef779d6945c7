package store

import (
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/gsi"
)

type (
	// SubscriptionID names a subscription in its URL.
	SubscriptionID string
	// PullPointID names a pull point in its URL.
	PullPointID string
	// Topic names a kind of event that can be subscribed to.
	Topic string
)

// Subscription is one user's standing request for a group's events.
type Subscription struct {
	ID          SubscriptionID
	Owner       gsi.DN
	Certificate gsi.CertificateID // the one she last subscribed or renewed with
	Group       access.GroupID
	GroupName   access.GroupName
	Topics      []Topic     // empty means all
	PullPoint   PullPointID // empty when messages are pushed
	Created     time.Time
	Ends        time.Time      // zero once she has unsubscribed
	Termination access.EventID // of the group, if she still knew it then

	Waiting  int
	Dropped  int       // since she was last told so
	Due      time.Time // when to push next, or zero for nothing to push; during an attempt, the end of its lease
	Attempts int       // since the last that succeeded
	Lease    string    // names the attempt under way
}

// Consumer is where a subscription's messages go.
type Consumer struct {
	Address    string
	Parameters []string // the reference parameters, each an XML element
}

// PullPoint holds the messages of its subscriptions until its owner fetches them.
type PullPoint struct {
	ID    PullPointID
	Owner gsi.DN
	Ends  time.Time
}

const (
	subscriptionColumns = `id, owner, cert_issuer, cert_serial, group_id, group_name, topics, created, ends, termination,
		waiting, dropped, due, attempts, lease`
	selectSubscriptions = `SELECT ` + subscriptionColumns + `, coalesce(pull_point, '') FROM subscriptions WHERE `

	// inUseAt holds for a subscription that is live at $1, or has messages that are delivered although it is not.
	inUseAt = `((ends > $1 AND termination = '') OR (waiting > 0 AND (pull_point IS NOT NULL OR termination <> '')))`

	selectSubscriptionsTo = selectSubscriptions + `group_id = $1 AND ends > $2`
	selectDuePushes       = `SELECT id, consumer FROM subscriptions WHERE due > 0 AND due <= $1 AND ` + inUseAt + ` ORDER BY attempts, due`
)

func subscriptionFields(s *Subscription) []any {
	return []any{&s.ID, &s.Owner, &s.Certificate.Issuer, &s.Certificate.Serial, &s.Group, &s.GroupName, asJSON{&s.Topics},
		&s.Created, &s.Ends, &s.Termination, &s.Waiting, &s.Dropped, &s.Due, &s.Attempts, &s.Lease, &s.PullPoint}
}

func consumerFields(c *Consumer) []any { return []any{&c.Address, asJSON{&c.Parameters}} }

// AddSubscription stores a new subscription.
func (tx *Tx) AddSubscription(s Subscription, to Consumer) error {
	fields := subscriptionFields(&s)
	if s.PullPoint == "" {
		fields[len(fields)-1] = nil
	}
	return tx.insert("subscriptions", subscriptionColumns+`, pull_point, consumer, parameters`, append(fields, consumerFields(&to)...))
}

// SaveSubscription writes what can change in a subscription.
func (tx *Tx) SaveSubscription(s *Subscription) error {
	return tx.do(`UPDATE subscriptions SET cert_issuer = $2, cert_serial = $3, ends = $4, termination = $5, waiting = $6, dropped = $7,
		due = $8, attempts = $9, lease = $10 WHERE id = $1`,
		s.ID, s.Certificate.Issuer, s.Certificate.Serial, s.Ends, s.Termination, s.Waiting, s.Dropped, s.Due, s.Attempts, s.Lease)
}

// DeleteSubscription destroys a subscription and its messages.
func (tx *Tx) DeleteSubscription(id SubscriptionID) error {
	return tx.do(`DELETE FROM subscriptions WHERE id = $1`, id)
}

// Subscription returns a subscription, live or not, or ErrNotFound.
func (tx *Tx) Subscription(id SubscriptionID) (*Subscription, error) {
	s, err := selectOne(tx, subscriptionFields, selectSubscriptions+`id = $1`, id)
	return &s, err
}

// Consumer returns where a subscription's messages go.
func (tx *Tx) Consumer(id SubscriptionID) (Consumer, error) {
	return selectOne(tx, consumerFields, `SELECT consumer, parameters FROM subscriptions WHERE id = $1`, id)
}

// SubscriptionsTo returns a group's subscriptions that end after a time.
func (tx *Tx) SubscriptionsTo(group access.GroupID, after time.Time) ([]Subscription, error) {
	return selectAll(tx, subscriptionFields, selectSubscriptionsTo, group, after)
}

// SubscriptionsOf returns a user's subscriptions that are live or still have messages to deliver.
func (tx *Tx) SubscriptionsOf(owner gsi.DN, now time.Time) ([]Subscription, error) {
	return selectAll(tx, subscriptionFields, selectSubscriptions+inUseAt+` AND owner = $2
		AND NOT EXISTS (SELECT 1 FROM pull_points p WHERE p.id = subscriptions.pull_point AND p.ends <= $1)`, now, owner)
}

// DuePush is a subscription with messages to push.
type DuePush struct {
	Subscription SubscriptionID
	Address      string
}

// DuePushes returns the subscriptions to push to now, those that have failed least first.
func (tx *Tx) DuePushes(now time.Time) ([]DuePush, error) {
	return selectAll(tx, func(p *DuePush) []any { return []any{&p.Subscription, &p.Address} }, selectDuePushes, now)
}

// PullPoint returns a pull point, expired or not, or ErrNotFound.
func (tx *Tx) PullPoint(id PullPointID) (PullPoint, error) {
	return selectOne(tx, func(p *PullPoint) []any { return []any{&p.ID, &p.Owner, &p.Ends} },
		`SELECT id, owner, ends FROM pull_points WHERE id = $1`, id)
}

// AddPullPoint stores a new pull point.
func (tx *Tx) AddPullPoint(p PullPoint) error {
	return tx.insert("pull_points", `id, owner, ends`, []any{p.ID, p.Owner, p.Ends})
}

// ProlongPullPoint makes a pull point last until ends at least.
func (tx *Tx) ProlongPullPoint(id PullPointID, ends time.Time) error {
	return tx.do(`UPDATE pull_points SET ends = $2 WHERE id = $1 AND ends < $2`, id, ends)
}

// DeletePullPoint destroys a pull point with its subscriptions and their messages.
func (tx *Tx) DeletePullPoint(id PullPointID) error {
	return tx.do(`DELETE FROM pull_points WHERE id = $1`, id)
}

// CountPullPoints counts a user's unexpired pull points.
func (tx *Tx) CountPullPoints(owner gsi.DN, now time.Time) (int, error) {
	return selectOne(tx, value[int], `SELECT count(*) FROM pull_points WHERE owner = $1 AND ends > $2`, owner, now)
}

// DeleteSpentSubscriptions destroys the pull points and subscriptions that are over. A subscription that lasted as long
// as its group stays until the group is swept, which is when it is told of that end.
func (tx *Tx) DeleteSpentSubscriptions(now time.Time) error {
	if err := tx.do(`DELETE FROM pull_points WHERE ends <= $1`, now); err != nil {
		return err
	}
	return tx.do(`DELETE FROM subscriptions WHERE NOT `+inUseAt+`
		AND NOT EXISTS (SELECT 1 FROM groups g WHERE g.id = subscriptions.group_id AND g.ends > 0 AND g.ends <= subscriptions.ends)`, now)
}
