// Package edge bounds what callers can cost a server before it knows who they are, and each user's share of it after.
//
// Memory: a connection is charged for what its peer has made the server hold. When connections are too many, or their
// charges too high, the worst one of the most burdensome address is closed. So slow senders never keep a newcomer out.
//
// Processor: handshakes, parsing and the checking of chains and signatures happen in turns, of which one address gets
// only some.
//
// A request that is admitted as a user's is never closed to make room, and counts against her own limits instead.
package edge

import "time"

// Limits on connections, over all listeners. A batch farm behind NAT, or a load balancer, is one address.
const (
	maxConnections           = 4096
	maxConnectionsPerAddress = 2048
	// maxCharged leaves a process within 256 MB: its heap grows to about three times this while garbage is made fast.
	maxCharged = 48 << 20
)

// Limits on what one connection sends.
const (
	maxHandshakeBytes = 64 << 10 // a chain with VOMS attributes has about 10 KB
	maxHeaderBytes    = 16 << 10 // net/http allows 4 KiB more
)

// Limits on slow and idle connections.
const (
	headerTimeout = 10 * time.Second // for the TLS handshake, and then for each request's headers
	bodyTimeout   = 30 * time.Second
	idleTimeout   = 2 * time.Minute
	// ReplyTimeout is how long a caller has to take a reply. A handler that works for long starts it anew.
	ReplyTimeout = 2 * time.Minute
)

// maxTurns bounds the requests being parsed and checked at once, each of which may take some megabytes.
const maxTurns = 8

// Limits on one user's requests. Those that cannot run yet wait in order.
const (
	maxRunningPerUser = 32
	maxCostlyPerUser  = 2 // besides those
	maxAsidePerUser   = 4
	maxQueuedPerUser  = 512 // of either kind, running or waiting; a farm's jobs may all start at once
)

// Limits on log lines about callers who are not known.
const (
	strangerLinesPerSecond = 10
	strangerLinesAtOnce    = 200
)
