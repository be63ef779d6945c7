package edge

import (
	"cmp"
	"log/slog"
	"maps"
	"math"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/gridshare/gridshare/internal/queue"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// A Gate holds the limits that all of a process's servers share.
type Gate struct {
	// Log is the logger that New was given, except that it limits the rate of lines about unknown callers: those that are
	// logged with a request's context, below level Warn, and without the attribute "user".
	Log *slog.Logger

	cpuSlots     *semaphore.Weighted
	cpuByAddress *queue.Keyed[netip.Prefix] // entered before cpuSlots, so that one address cannot take them all
	handshakes   *queue.Keyed[netip.Prefix] // new connections that wait for their first CPU slot
	replayChecks *queue.Keyed[gsi.DN]
	ordinary     *queue.Keyed[gsi.DN]
	costly       *queue.Keyed[gsi.DN]

	mu          sync.Mutex
	origins     map[netip.Prefix]*origin
	connections int
	charged     int
	clock       int // counts changes to connections, so that they have ages
}

// An origin is the connections of one address.
type origin struct {
	address netip.Prefix
	conns   map[*conn]struct{}
	charged int
}

// New returns a gate with no connections.
func New(log *slog.Logger, now func() time.Time) *Gate {
	slots := cpuSlotCount()
	return &Gate{
		Log:          slog.New(limitLines(log.Handler(), now)),
		cpuSlots:     semaphore.NewWeighted(int64(slots)),
		cpuByAddress: queue.New[netip.Prefix](slots/2, math.MaxInt),
		handshakes:   queue.New[netip.Prefix](slots/2, math.MaxInt),
		replayChecks: queue.New[gsi.DN](maxReplayChecksPerUser, math.MaxInt),
		ordinary:     queue.New[gsi.DN](maxRunningPerUser, maxQueuedPerUser),
		costly:       queue.New[gsi.DN](maxCostlyPerUser, maxQueuedPerUser),
		origins:      map[netip.Prefix]*origin{},
	}
}

func cpuSlotCount() int { return min(max(runtime.GOMAXPROCS(0), 2), maxCPUSlots) }

// addressOf counts an IPv6 network as one address, since one machine can use all of it.
func addressOf(remote net.Addr) netip.Prefix {
	parsed, _ := netip.ParseAddrPort(remote.String()) // whatever is not IP is all one address
	ip := parsed.Addr().Unmap()
	address, _ := ip.Prefix(min(ip.BitLen(), 64))
	return address
}

// add counts a new connection, which is itself closed if no other can make room for it.
func (g *Gate) add(c *conn) {
	address := addressOf(c.RemoteAddr())
	g.update(c, func(*memoryUse) {
		if g.origins[address] == nil {
			g.origins[address] = &origin{address: address, conns: map[*conn]struct{}{}}
		}
		c.origin = g.origins[address]
		c.origin.conns[c] = struct{}{}
		c.since = g.clock
		g.connections++
	})
}

// update changes what a connection is charged for, and closes connections until the limits are kept.
func (g *Gate) update(c *conn, change func(*memoryUse)) {
	g.mu.Lock()
	g.clock++
	change(&c.memory)
	if _, open := c.origin.conns[c]; open {
		g.setCharge(c, c.memory.charge())
	}
	var evicted []*conn
	for victim := g.victim(c.origin); victim != nil; victim = g.victim(c.origin) {
		g.forget(victim)
		evicted = append(evicted, victim)
	}
	g.mu.Unlock()

	for _, victim := range evicted {
		g.Log.InfoContext(victim.ctx, "closing a connection to make room", "from", victim.RemoteAddr().String())
		_ = victim.Close() // its own goroutine reports what was cut short
	}
}

func (g *Gate) setCharge(c *conn, charge int) {
	g.charged += charge - c.charged
	c.origin.charged += charge - c.charged
	c.charged = charge
}

// victim returns the connection to close after one of the given origin has changed, or nil if there is room.
func (g *Gate) victim(changed *origin) *conn {
	switch {
	case len(changed.conns) > maxConnectionsPerAddress:
		return g.costliestOf(changed)
	case g.connections > maxConnections, g.charged > maxCharged:
		byCharge := func(a, b *origin) int { return cmp.Compare(a.charged, b.charged) }
		return g.costliestOf(slices.MaxFunc(slices.Collect(maps.Values(g.origins)), byCharge))
	}
	return nil
}

// costliestOf returns the connection with the highest product of charge and age. An admitted one has no charge, so it is
// never picked.
func (g *Gate) costliestOf(o *origin) (worst *conn) {
	var highest int64
	for c := range o.conns {
		if cost := int64(c.charged) * int64(1+g.clock-c.since); cost > highest {
			worst, highest = c, cost
		}
	}
	return worst
}

// remove forgets a connection, and reports whether it has an admitted request.
func (g *Gate) remove(c *conn) (admitted bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.forget(c)
	return c.memory.admitted
}

func (g *Gate) forget(c *conn) {
	if _, open := c.origin.conns[c]; !open {
		return
	}
	g.setCharge(c, 0)
	g.connections--
	if delete(c.origin.conns, c); len(c.origin.conns) == 0 {
		delete(g.origins, c.origin.address)
	}
}
