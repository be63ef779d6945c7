package edge

import (
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func assertClosesAfter(t *testing.T, p *peer, limit time.Duration) {
	t.Helper()
	time.Sleep(limit - time.Second) // by the bubble's clock
	assert.False(t, p.closed(), "closed early")
	time.Sleep(2 * time.Second)
	assert.True(t, p.closed(), "still open")
}

func TestSlowAndIdleConnectionsAreClosed(t *testing.T) {
	for name, c := range map[string]struct {
		stall func(*peer)
		limit time.Duration
	}{
		"silent":                 {func(*peer) {}, headerTimeout},
		"half the headers":       {func(p *peer) { p.send("GET / HTTP/1.1\r\nHo").listening() }, headerTimeout},
		"half a body":            {func(p *peer) { p.begin("POST /read", 100).listening() }, bodyTimeout},
		"half an unwanted body":  {func(p *peer) { p.begin("GET /", 100).listening() }, bodyTimeout},
		"half an OPTIONS's body": {func(p *peer) { p.begin("OPTIONS *", 100).listening() }, bodyTimeout},
		"idle":                   {func(p *peer) { p.get("/").answer() }, idleTimeout},
		"a reply not taken":      {func(p *peer) { p.get("/large") }, ReplyTimeout},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, nil, func(w *world) {
				p := w.connect(here)
				c.stall(p)
				assertClosesAfter(w.t, p, c.limit)
			})
		})
	}
}

func TestATransferTakesItsTime(t *testing.T) {
	inWorld(t, nil, func(w *world) {
		p := w.connect(here).begin("PUT /transfer/read", 100)
		time.Sleep(24 * time.Hour)
		assert.Equal(w.t, "done", p.send("a").answer())
	})
}

func TestLongHeadersAreRefused(t *testing.T) {
	inWorld(t, nil, func(w *world) {
		assert.Equal(w.t, "done", w.connect(here).get("/"+strings.Repeat("a", maxHeaderBytes-100)).answer())
		assert.Contains(w.t, w.connect(here).get("/"+strings.Repeat("a", maxHeaderBytes+4096)).answer(), "431")
	})
}

func TestAnAddressAtItsLimitLosesItsOldestConnection(t *testing.T) {
	inWorld(t, nil, func(w *world) {
		neighbour, working := w.connect(there), w.connect(here).get("/Alice/hold")
		silent := many(maxConnectionsPerAddress-1, func() *peer { return w.connect(here) })
		require.Equal(w.t, len(silent), countOpen(silent))

		assert.Equal(w.t, "done", w.connect(here).get("/").answer())
		assert.True(w.t, silent[0].closed())
		assert.Equal(w.t, len(silent)-1, countOpen(silent))
		assert.False(w.t, neighbour.closed() || working.closed())
		assert.Contains(w.t, w.logged(), `msg="closing a connection to make room" from=`+here)
	})
}

func TestAServerFullOfWorkTurnsNewcomersAway(t *testing.T) {
	inWorld(t, nil, func(w *world) {
		var working []*peer
		for i := range maxConnections {
			working = append(working, w.connect(fmt.Sprint("198.51.100.", i%100)).get("/transfer/hold").listening())
		}
		assert.True(w.t, w.connect(here).closed())
		assert.Equal(w.t, maxConnections, countOpen(working))

		w.release <- struct{}{}
		require.Equal(w.t, maxConnections-1, w.held())
		assert.Equal(w.t, "done", w.connect(here).get("/").answer(), "the idle connection makes room")
	})
}

func TestSlowPeersHoldBoundedMemoryAndKeepNobodyOut(t *testing.T) {
	const body = 256 << 10
	for name, c := range map[string]struct {
		stall func(*peer) *peer
		holds int
	}{
		"senders": {func(p *peer) *peer { return p.begin("POST /read", body) }, body},
		"readers": {func(p *peer) *peer { return p.get("/large") }, longestChargedReply},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, nil, func(w *world) {
				elsewhere := c.stall(w.connect(there))
				slow := many(maxCharged/c.holds, func() *peer { return c.stall(w.connect(here)) })
				assert.Less(w.t, countOpen(slow), len(slow))
				assert.True(w.t, slow[0].closed())
				assert.False(w.t, slow[len(slow)-1].closed())
				assert.False(w.t, elsewhere.closed(), "it is the oldest, but its address is no burden")
				assert.Equal(w.t, "done", w.connect(here).begin("POST /read", body).send("a").answer())
			})
		})
	}
}

func TestOneAddressGetsOnlySomeOfTheCPUSlots(t *testing.T) {
	inWorld(t, nil, func(w *world) {
		share := cpuSlotCount() / 2
		waiting := many(2*maxCPUSlots, func() *peer { return w.connect(here).get("/cpu/hold").listening() })
		require.Equal(w.t, share, w.held())
		assert.Equal(w.t, "done", w.connect(there).get("/cpu").answer())

		for _, from := range []string{there, yonder} {
			many(maxCPUSlots, func() *peer { return w.connect(from).get("/cpu/hold").listening() })
		}
		assert.Equal(w.t, cpuSlotCount(), w.held())
		assert.Equal(w.t, len(waiting), countOpen(waiting))
	})
}

func TestACPUSlotIsNotKeptWhileWaiting(t *testing.T) {
	inWorld(t, nil, func(w *world) {
		for range maxCPUSlots {
			w.connect(here).get("/cpu/Alice/hold")
			w.connect(here).get("/cpu/large")
			w.connect(here).begin("GET /cpu", 100)
		}
		started := time.Now()
		assert.Equal(w.t, "done", w.connect(here).get("/cpu").answer())
		assert.Zero(w.t, time.Since(started), "no time-out had to free a slot")
	})
}

func TestReplayChecksAreBoundedAndKeepNoCPUSlot(t *testing.T) {
	inWorld(t, nil, func(w *world) {
		waiting := many(2*maxCPUSlots, func() *peer { return w.connect(here).get("/cpu/replay") })
		require.Equal(w.t, maxReplayChecksPerUser, w.held())
		started := time.Now()
		assert.Equal(w.t, "done", w.connect(here).get("/cpu").answer())
		assert.Zero(w.t, time.Since(started))
		for range waiting {
			w.release <- struct{}{}
		}
		for _, p := range waiting {
			assert.Equal(w.t, "done", p.answer())
		}
	})
}

func TestOneUserAtHerLimitsStallsNoOther(t *testing.T) {
	for query, running := range map[string]int{"": maxRunningPerUser, "costly": maxCostlyPerUser} {
		inWorld(t, nil, func(w *world) {
			queued := many(maxQueuedPerUser, func() *peer { return w.connect(here).get("/Alice/hold?" + query) })
			require.Equal(w.t, running, w.held())
			assert.Contains(w.t, w.connect(here).get("/Alice?"+query).answer(), "you have the limit of 512 requests in progress")
			assert.Equal(w.t, "done", w.connect(here).get("/Bob?"+query).answer())

			require.NoError(w.t, queued[len(queued)-1].Close())
			require.Equal(w.t, running, w.held())
			last := w.connect(here).get("/Alice/hold?" + query) // in the place of the one that gave up
			for range maxQueuedPerUser {
				w.release <- struct{}{}
			}
			assert.Equal(w.t, "done", last.answer())
		})
	}
}

func TestATransferThatIsCutShortIsReset(t *testing.T) {
	socket, err := net.Listen("tcp4", "127.0.0.1:0")
	require.NoError(t, err)
	server := New(slog.New(slog.DiscardHandler), time.Now).NewServer(nil)
	handler := func(_ http.ResponseWriter, r *http.Request, admission *Admission) {
		admission.AdmitTransfer()
		if r.URL.Path == "/cut" {
			admission.conn.Close()
		}
	}
	go server.Serve(socket, handler) //nolint:errcheck // it ends with Close
	defer server.Close()

	for path, want := range map[string]error{"/whole": nil, "/cut": syscall.ECONNRESET} {
		connection, err := net.Dial("tcp4", socket.Addr().String())
		require.NoError(t, err)
		_, err = io.WriteString(connection, "GET "+path+" HTTP/1.0\r\n\r\n")
		require.NoError(t, err)
		_, err = io.ReadAll(connection)
		require.ErrorIs(t, err, want, path)
		require.NoError(t, connection.Close())
	}
}

func TestAnIPv6NetworkIsOneAddress(t *testing.T) {
	for remote, want := range map[string]string{
		"192.0.2.1:5": "192.0.2.1/32", "[::ffff:192.0.2.1]:5": "192.0.2.1/32", "[2001:db8:0:1:a::b]:5": "2001:db8:0:1::/64",
	} {
		assert.Equal(t, want, addressOf(net.TCPAddrFromAddrPort(netip.MustParseAddrPort(remote))).String())
	}
}
