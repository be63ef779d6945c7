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

	"github.com/gridshare/gridshare/pkg/gsi"
)

// A Gate holds the limits that all of a process's servers share.
type Gate struct {
	// Log is the logger that New was given, except that it rations the lines about unknown callers: those that are
	// logged with a request's context, below level Warn, and without the attribute "user".
	Log *slog.Logger

	turns        *queues[struct{}]
	addressTurns *queues[netip.Prefix]
	newcomers    *queues[netip.Prefix]
	running      *queues[gsi.DN]
	costly       *queues[gsi.DN]
	aside        *queues[gsi.DN]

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
	turns := min(max(runtime.GOMAXPROCS(0), 2), maxTurns)
	return &Gate{
		Log:          slog.New(ration(log.Handler(), now)),
		turns:        newQueues[struct{}](turns, math.MaxInt),
		addressTurns: newQueues[netip.Prefix](turns/2, math.MaxInt),
		newcomers:    newQueues[netip.Prefix](turns/2, math.MaxInt),
		running:      newQueues[gsi.DN](maxRunningPerUser, maxQueuedPerUser),
		costly:       newQueues[gsi.DN](maxCostlyPerUser, maxQueuedPerUser),
		aside:        newQueues[gsi.DN](maxAsidePerUser, math.MaxInt),
		origins:      map[netip.Prefix]*origin{},
	}
}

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
	g.update(c, func(*holding) {
		if g.origins[address] == nil {
			g.origins[address] = &origin{address: address, conns: map[*conn]struct{}{}}
		}
		c.origin = g.origins[address]
		c.origin.conns[c] = struct{}{}
		c.since = g.clock
		g.connections++
	})
}

// update changes what a connection holds, and closes connections until the limits are kept.
func (g *Gate) update(c *conn, change func(*holding)) {
	g.mu.Lock()
	g.clock++
	change(&c.held)
	if _, open := c.origin.conns[c]; open {
		g.setCharge(c, c.held.charge())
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
		return g.worstOf(changed)
	case g.connections > maxConnections, g.charged > maxCharged:
		return g.worstOf(slices.MaxFunc(slices.Collect(maps.Values(g.origins)), func(a, b *origin) int { return cmp.Compare(a.charged, b.charged) }))
	}
	return nil
}

// worstOf returns the connection that has held the most for the longest. An admitted one is charged nothing, so is safe.
func (g *Gate) worstOf(o *origin) (worst *conn) {
	var highest int64
	for c := range o.conns {
		if burden := int64(c.charged) * int64(1+g.clock-c.since); burden > highest {
			worst, highest = c, burden
		}
	}
	return worst
}

// remove forgets a connection, and reports whether it has an admitted request.
func (g *Gate) remove(c *conn) (admitted bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.forget(c)
	return c.held.admitted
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
