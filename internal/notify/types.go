package notify

import "github.com/gridshare/gridshare/internal/store"

// These stored types are part of this package's interface, so that its callers need not import store.
type (
	// SubscriptionID names a subscription in its URL.
	SubscriptionID = store.SubscriptionID
	// PullPointID names a pull point in its URL.
	PullPointID = store.PullPointID
	// Topic names a kind of event that can be subscribed to.
	Topic = store.Topic
	// Consumer is where a subscription's messages go.
	Consumer = store.Consumer
)
