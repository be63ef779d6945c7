// Package edge bounds what callers can cost a server before it knows who they are, and each user's share of it after.
//
// Memory: each connection is charged for the memory that its peer has made the server use. When there are too many
// connections, or their charges are too high, the server picks the address that uses most memory, and closes its
// costliest connection. So slow senders never keep a newcomer out.
//
// Processor: a TLS handshake, parsing, and checking a chain or a signature each need one of a few CPU slots, so that a
// flood cannot take every processor. One address gets at most half of the slots.
//
// Once a request is admitted as a user's, it is never closed to make room, and counts against her own limits instead.
// Admission shows the steps.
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

// maxCPUSlots bounds the requests being parsed and checked at once, each of which may take some megabytes.
const maxCPUSlots = 8

// Limits on one user's requests. Those that cannot run yet wait in order.
const (
	maxRunningPerUser      = 32
	maxCostlyPerUser       = 2 // besides those
	maxReplayChecksPerUser = 4
	maxQueuedPerUser       = 512 // of either kind, running or waiting; a farm's jobs may all start at once
)

// Limits on log lines about callers who are not known.
const (
	anonymousLinesPerSecond = 10
	anonymousLinesAtOnce    = 200
)
