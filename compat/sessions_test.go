//go:build compat

package compat

import (
	"crypto/tls"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"sync"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// signIn uses a link to the console, as a browser would.
func (s *site) signIn(link string) {
	parsed, err := url.Parse(link)
	require.NoError(s.t, err)
	_, err = s.curl(s.bob.Files.Proxy, "-H", "Origin: "+s.console, "--data", parsed.RawQuery, s.console+parsed.Path)
	require.NoError(s.t, err)
}

func (s *site) wantSignedIn(user gsi.DN) {
	page, err := s.curl(s.bob.Files.Proxy, s.console+"/account")
	require.NoError(s.t, err)
	require.Contains(s.t, page, user.CommonName())
}

func (s *site) newPullPoint(user *gridrig.User) stubs.EndpointReference {
	c := s.client(user)
	factory := stubs.NewPullPointFactoryClient(c.Transport(), c.Endpoint(stubs.PortTypePullPointFactory))
	made, err := factory.CreatePullPoint(s.t.Context(), nil)
	require.NoError(s.t, err)
	return made.PullPoint
}

// subscribe has all of a group's topics sent to a pull point or a consumer.
func (s *site) subscribe(user *gridrig.User, group string, to stubs.EndpointReference) {
	c := s.client(user)
	found, err := c.Group(s.t.Context(), group)
	require.NoError(s.t, err)
	producer := stubs.NewDynamicGroupClient(c.Transport(), stubs.EndpointReference{Address: found.Address})
	_, err = producer.Subscribe(s.t.Context(), &stubs.Subscribe{ConsumerReference: to})
	require.NoError(s.t, err)
}

// A consumer keeps the notifications that are pushed to it.
type consumer struct {
	stubs.EndpointReference
	hostPort string

	mu       sync.Mutex
	messages []string
}

func (s *site) newConsumer() *consumer {
	c := &consumer{}
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if body, err := io.ReadAll(r.Body); err == nil {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.messages = append(c.messages, string(body))
		}
		w.WriteHeader(http.StatusAccepted)
	}))
	server.TLS = &tls.Config{Certificates: []tls.Certificate{s.CA.Host().TLSCertificate()}}
	server.StartTLS()
	s.t.Cleanup(server.Close)
	c.Address, c.hostPort = stubs.URI(server.URL), server.Listener.Addr().String()
	return c
}

func (c *consumer) heard() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.messages)
}
