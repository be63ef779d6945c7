package notify_test

import (
	"bytes"
	"crypto/tls"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/testkit/soaptest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// consumer is an HTTPS server that takes Notify at any path.
type consumer struct {
	*httptest.Server
	t        *testing.T
	arrivals chan arrival

	mu      sync.Mutex
	answers map[string]http.HandlerFunc // by path; any other gets 202
}

type arrival struct {
	*soap.Request
	path   string
	raw    []byte
	caller *tls.ConnectionState
	events []stubs.Event
}

// newConsumer starts a consumer with a host credential, and restarts the container with leave to call it.
func (s *scene) newConsumer(host *gsi.Credential) *consumer {
	c := &consumer{t: s.t, arrivals: make(chan arrival, 1000), answers: map[string]http.HandlerFunc{}}
	c.Server = httptest.NewUnstartedServer(c)
	c.TLS = &tls.Config{Certificates: []tls.Certificate{host.TLSCertificate()}, ClientAuth: tls.RequireAnyClientCert}
	c.Config.ErrorLog = log.New(io.Discard, "", 0)
	c.StartTLS()
	s.t.Cleanup(c.Close)
	s.allow(c.Listener.Addr().String())
	return c
}

func (s *scene) allow(hostPort string) {
	allowed, err := egress.ParseHostPort(hostPort)
	require.NoError(s.t, err)
	s.Config.AllowHost = append(s.Config.AllowHost, egress.Only(allowed)...)
	s.Restart()
}

// replica starts a second container on the same database.
func (s *scene) replica() *testbed.Bed {
	return s.Replica().Bed
}

func (c *consumer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	raw, _ := io.ReadAll(r.Body)
	r.Body = io.NopCloser(bytes.NewReader(raw))
	request, err := soaptest.ReadRequest(r, xmltree.DefaultLimits)
	if !assert.NoError(c.t, err) {
		return
	}
	notification, err := stubs.ElementNotify.Decode(request.Payload)
	assert.NoError(c.t, err)
	c.mu.Lock()
	answer := c.answers[r.URL.Path]
	c.mu.Unlock()
	c.arrivals <- arrival{request, r.URL.Path, raw, r.TLS, eventsIn(c.t, notification.NotificationMessages)}
	if answer == nil {
		w.WriteHeader(http.StatusAccepted)
		return
	}
	answer(w, r)
}

func (c *consumer) at(path string) stubs.Subscribe {
	return stubs.Subscribe{ConsumerReference: stubs.EndpointReference{Address: stubs.URI(c.URL + path)}}
}

func (c *consumer) answer(path string, with http.HandlerFunc) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.answers[path] = with
}

func failing(w http.ResponseWriter, _ *http.Request) {
	http.Error(w, "a secret of the host", http.StatusServiceUnavailable)
}

// hang leaves requests to / unanswered until the function returned is called, and then accepts them.
func (c *consumer) hang() (release func()) {
	released := make(chan struct{})
	c.answer("/", func(_ http.ResponseWriter, r *http.Request) {
		select {
		case <-released:
		case <-r.Context().Done():
		}
	})
	return func() { close(released) }
}

// arrived returns what has come since it was last asked, without waiting.
func (c *consumer) arrived() (all []arrival) {
	for len(c.arrivals) > 0 {
		all = append(all, <-c.arrivals)
	}
	return all
}

func (c *consumer) events() (all []stubs.Event) {
	for _, a := range c.arrived() {
		all = append(all, a.events...)
	}
	return all
}
