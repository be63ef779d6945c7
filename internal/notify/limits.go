package notify

import "time"

// Limits on subscriptions and pull points.
const (
	// DefaultLifetime is that of a subscription that asks for none.
	DefaultLifetime = 24 * time.Hour
	// MaxLifetime is how long a subscription lasts before its owner must authenticate again to renew it.
	MaxLifetime = 7 * 24 * time.Hour
	// PullPointIdle is how long a pull point outlasts its last use, and the last of its subscriptions.
	PullPointIdle = time.Hour

	// MaxSubscriptions bounds the rows, and the connections, that one user can cause.
	MaxSubscriptions = 200
	// MaxSubscriptionsPerGroup bounds the work that one user adds to each change of a group.
	MaxSubscriptionsPerGroup = 20
	// MaxPullPoints leaves one user room for many watches, and for those that were killed.
	MaxPullPoints = 100
	// MaxWaiting bounds the messages of one subscription. Beyond it the oldest are dropped, and she is told.
	MaxWaiting = 1000
	// MaxAddressBytes is what web servers commonly take as a URL.
	MaxAddressBytes = 2048
	// MaxFetch bounds the messages that one GetMessages looks at.
	MaxFetch = 1000
)

// Limits on pushing.
const (
	// PushInterval is how often to look for messages to push. An idle look is one read of an empty index.
	PushInterval = time.Second
	// MaxBatch keeps one Notify to about 100 kB.
	MaxBatch = 100
	// MaxAttempts in a row, which take about 15 hours, end a subscription.
	MaxAttempts = 100

	firstRetry   = time.Second // doubles with each failure
	longestRetry = 10 * time.Minute
	pushTimeout  = 15 * time.Second // for one attempt, from dialling to the answer
	leaseTime    = time.Minute      // covers an attempt, and clocks that differ between replicas

	maxPushWrites       = 4                    // transactions at once, so that a burst of pushes leaves database connections for requests
	maxPushes           = 2 * MaxSubscriptions // at once, so one user's consumers cannot take them all
	maxPushesPerAddress = 16                   // so that one consumer that many users share cannot take them all either
)

// Limits on mail.
const (
	// MailInterval is the least time between two mails to one user. What comes meanwhile goes into one digest.
	MailInterval = 10 * time.Minute
	// MaxMailNotices bounds what others can queue for one user, and what one mail lists. The rest is counted.
	MaxMailNotices = 100

	firstMailRetry   = time.Minute // doubles with each failure
	longestMailRetry = time.Hour
	mailRetention    = 7 * 24 * time.Hour // after which the news of a decision is no longer worth sending
	mailLease        = 2 * time.Minute    // covers an attempt, and clocks that differ between replicas
	mailStopGrace    = 3 * time.Second
)
