package edge

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
)

// A world is a server on pipes, in a bubble whose clock jumps whenever everything waits. Its handler does what the
// words of the path say, in order, and then answers.
type world struct {
	t        *testing.T
	gate     *Gate
	arrivals chan net.Conn
	pipes    []net.Conn
	release  chan struct{} // each "hold" takes one, or goes on once it is closed
	holding  atomic.Int64

	mu  sync.Mutex
	log bytes.Buffer
}

func inWorld(t *testing.T, tlsConfig *tls.Config, test func(*world)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, arrivals: make(chan net.Conn), release: make(chan struct{})}
		w.gate = New(slog.New(slog.NewTextHandler(w, nil)), time.Now)
		server := w.gate.NewServer(tlsConfig)
		go server.Serve(w, w.handle) //nolint:errcheck // it ends with Close
		test(w)

		close(w.release)
		for _, pipe := range w.pipes {
			require.NoError(t, pipe.Close())
		}
		time.Sleep(time.Minute)
		require.NoError(t, server.Close())
		require.Empty(t, w.gate.origins, "nothing is left behind")
		require.Zero(t, w.gate.charged)
		require.Zero(t, w.gate.cpuByAddress.Len()+w.gate.replayChecks.Len()+w.gate.ordinary.Len()+w.gate.costly.Len())
		require.True(t, w.gate.cpuSlots.TryAcquire(int64(cpuSlotCount())))
	})
}

func (w *world) handle(reply http.ResponseWriter, r *http.Request, admission *Admission) {
	for word := range strings.SplitSeq(r.URL.Path, "/") {
		var err error
		switch word {
		case "read":
			_, err = io.ReadAll(r.Body)
		case "transfer":
			reply = admission.AdmitTransfer()
		case "cpu":
			err = admission.WaitForCPU()
		case "Alice", "Bob":
			err = admission.WaitAsUser(toypki.UserDN(word), r.URL.RawQuery == "costly")
		case "hold":
			err = w.hold()
		case "replay":
			err = admission.WaitForReplayCheck(toypki.UserDN("Alice"), w.hold)
		case "large":
			_, err = reply.Write(make([]byte, longestChargedReply))
		}
		if err != nil {
			http.Error(reply, err.Error(), http.StatusTeapot)
			return
		}
	}
	_, _ = io.WriteString(reply, "done")
}

func (w *world) hold() error {
	w.holding.Add(1)
	<-w.release
	w.holding.Add(-1)
	return nil
}

func (w *world) Accept() (net.Conn, error) {
	if connection, open := <-w.arrivals; open {
		return connection, nil
	}
	return nil, net.ErrClosed
}

func (w *world) Close() error   { close(w.arrivals); return nil }
func (w *world) Addr() net.Addr { return &net.TCPAddr{} }

func (w *world) Write(line []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.log.Write(line)
}

func (w *world) logged() string {
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.log.String()
}

func (w *world) held() int {
	synctest.Wait()
	return int(w.holding.Load())
}

// A peer is the far end of one pipe.
type peer struct {
	net.Conn
	t   *testing.T
	end *serverEnd
}

type serverEnd struct {
	net.Conn
	from   net.Addr
	closed atomic.Bool
}

func (e *serverEnd) RemoteAddr() net.Addr { return e.from }
func (e *serverEnd) Close() error         { e.closed.Store(true); return e.Conn.Close() }

// Addresses for documentation. They only label pipes.
const here, there, yonder = "192.0.2.1", "192.0.2.2", "192.0.2.3"

func (w *world) connect(from string) *peer {
	near, far := net.Pipe()
	end := &serverEnd{Conn: near, from: net.TCPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(from), 1))}
	w.pipes = append(w.pipes, far)
	w.arrivals <- end
	synctest.Wait()
	return &peer{Conn: far, t: w.t, end: end}
}

// send returns once the server has done all that it can with the text.
func (p *peer) send(text string) *peer {
	go io.WriteString(p, text) //nolint:errcheck // closed tells of a connection that the server has dropped
	synctest.Wait()
	return p
}

func (p *peer) get(path string) *peer { return p.send("GET " + path + " HTTP/1.1\r\nHost: x\r\n\r\n") }

// begin sends a request but for the last byte of its body.
func (p *peer) begin(methodAndPath string, length int) *peer {
	return p.send(fmt.Sprintf("%s HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n%s", methodAndPath, length, strings.Repeat("a", length-1)))
}

func (p *peer) answer() string {
	p.t.Helper()
	response, err := http.ReadResponse(bufio.NewReader(p), nil)
	require.NoError(p.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(p.t, err)
	return string(body)
}

// listening discards whatever the server sends, as a socket's buffer would.
func (p *peer) listening() *peer {
	go io.Copy(io.Discard, p) //nolint:errcheck // it ends with the connection
	return p
}

func (p *peer) closed() bool {
	synctest.Wait()
	return p.end.closed.Load()
}

func countOpen(peers []*peer) (open int) {
	for _, p := range peers {
		if !p.closed() {
			open++
		}
	}
	return open
}

func many(count int, one func() *peer) []*peer {
	peers := make([]*peer, count)
	for i := range peers {
		peers[i] = one()
	}
	return peers
}
