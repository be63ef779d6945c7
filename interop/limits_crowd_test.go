//go:build interop

package interop_test

import (
	"bufio"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const (
	memoryCapMB = 256
	// crowdDeadline only keeps a test from hanging on a busy machine. The times that were measured are logged.
	crowdDeadline = 90 * time.Second
)

// A siege is a server of the test's own, with callers at 127.0.0.2 and up, and an ordinary user at 127.0.0.1.
type siege struct {
	*watched
	rig      *gridrig.Rig
	ordinary *gsi.Credential
	port     string
}

func newSiege(t *testing.T, flags ...string) *siege {
	t.Helper()
	if runtime.GOOS != "linux" {
		testenv.Missing(t, "only Linux has /proc, and all of 127/8 on loopback")
	}
	rig := gridrig.New(t)
	s := &siege{watched: installWatched(t, rig, nil, flags...), rig: rig, ordinary: rig.CA.Proxy(rig.CA.User("Alice"))}
	at, err := url.Parse(s.url)
	require.NoError(t, err)
	s.port = at.Port()
	return s
}

// A caller is how the members of a crowd connect.
type caller struct {
	credential *gsi.Credential // nil for none
	plain      bool            // no TLS
}

// dial returns the nth connection of a crowd.
func (s *siege) dial(n int, who caller) (net.Conn, error) {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, byte(2+n%3))}, Timeout: crowdDeadline}
	connection, err := dialer.Dial("tcp4", "127.0.0.1:"+s.port)
	if err != nil {
		return nil, err
	}
	if err := connection.SetDeadline(time.Now().Add(crowdDeadline)); err != nil || who.plain {
		return connection, err
	}
	return tls.Client(connection, s.rig.CA.Trust.ClientTLS(who.credential, "localhost", time.Now)), nil
}

// hungUp is the answer of a server that closes the connection.
const hungUp = "hung up"

// ask sends a request on a new connection, and returns the status and body of the reply.
func (s *siege) ask(n int, who caller, request []byte) string {
	connection, err := s.dial(n, who)
	if err != nil {
		return err.Error()
	}
	defer connection.Close()
	go connection.Write(request) //nolint:errcheck // the server may answer before it has read everything
	response, err := http.ReadResponse(bufio.NewReader(connection), nil)
	if timeout, ok := err.(net.Error); ok && timeout.Timeout() { //nolint:errorlint // ReadResponse wraps nothing
		return err.Error()
	} else if err != nil {
		return hungUp
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body) // what is missing shows
	return response.Status + " " + string(body)
}

func post(service, body string) []byte {
	return fmt.Appendf(nil, "POST /wsrf/services/%s HTTP/1.1\r\nHost: x\r\nContent-Type: text/xml\r\nContent-Length: %d\r\n\r\n%s", service, len(body), body)
}

func envelope(header, body string) string {
	return `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/" xmlns="urn:gridshare:v1"><s:Header>` + header +
		`</s:Header><s:Body>` + body + `</s:Body></s:Envelope>`
}

// crowd runs size members at once. From before they start until after they end, the ordinary user keeps calling,
// each time on a new connection. It checks that she is always answered, and that the server stays within its memory.
func (s *siege) crowd(t *testing.T, size int, member func(n int)) {
	t.Helper()
	before := s.processorTime(t)
	var members sync.WaitGroup
	for n := range size {
		members.Go(func() { member(n) })
	}
	ended := make(chan struct{})
	go func() { members.Wait(); close(ended) }()
	defer members.Wait()

	var waits []time.Duration
	for last := false; !last; {
		select {
		case <-ended:
			last = true
		case <-time.After(50 * time.Millisecond): // her pace
		}
		started := time.Now()
		require.NoError(t, s.callOrdinarily(t.Context()))
		waits = append(waits, time.Since(started))
	}
	peak := s.peakMB(t)
	assert.Less(t, peak, memoryCapMB)
	t.Logf("%d at once: the ordinary user's slowest of %d calls took %s; processor time %s; peak so far %d MB",
		size, len(waits), slices.Max(waits).Round(time.Millisecond), s.processorTime(t)-before, peak)
}

func (s *siege) callOrdinarily(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, crowdDeadline)
	defer cancel()
	user, err := client.New(client.Config{Server: s.url, Credential: s.ordinary, Trust: s.rig.CA.Trust})
	if err != nil {
		return err
	}
	defer user.Close()
	_, err = user.WhoAmI(ctx)
	return err
}
