package client

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/gridshare/gridshare/internal/webproxy"
	"github.com/gridshare/gridshare/internal/webtrust"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const (
	connectTimeout = 15 * time.Second // the look-up, the connection and the handshake together
	idleTimeout    = 20 * time.Second // under a server's, so that no change is sent on a connection that is being closed
	maxIdle        = 32               // connections kept for each server
)

// connections sends each request with the user's present credential. A connection carries the certificate that it was
// opened with, so each credential has a pool of its own.
type connections struct {
	config Config
	user   gsi.DN
	dialer *webproxy.Dialer

	mu         sync.Mutex
	credential *gsi.Credential // nil for a token user
	pool       *http.Transport
}

func newConnections(config Config, user gsi.DN) *connections {
	c := &connections{config: config, user: user, dialer: webproxy.New(config.WebProxyEnv), credential: config.Credential}
	c.pool = c.newPool(c.credential)
	return c
}

func (c *connections) newPool(credential *gsi.Credential) *http.Transport {
	dial := func(ctx context.Context, _, address string) (net.Conn, error) {
		host, _, err := net.SplitHostPort(address)
		if err != nil {
			return nil, err
		}
		ctx, cancel := context.WithTimeout(ctx, connectTimeout)
		defer cancel()
		return c.dialer.DialTLS(ctx, address, c.config.clientTLS(credential, host))
	}
	return &http.Transport{
		DialTLSContext: dial, IdleConnTimeout: idleTimeout, MaxIdleConnsPerHost: maxIdle, ExpectContinueTimeout: callTimeout,
	}
}

func (config Config) clientTLS(credential *gsi.Credential, host string) *tls.Config {
	switch {
	case credential == nil:
		return webtrust.ClientTLS(config.Trust, host, config.Now)
	case config.SignMessages:
		return config.Trust.ClientTLS(nil, host, config.Now)
	}
	return config.Trust.ClientTLS(credential, host, config.Now)
}

// current returns the credential to act with now, and its connections. Requests that are under way keep theirs.
func (c *connections) current() (*gsi.Credential, *http.Transport) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.credential == nil || c.config.Renewed == nil {
		return c.credential, c.pool
	}
	if renewed := c.config.Renewed(); renewed != nil && renewed != c.credential {
		if identity, err := gsi.Describe(renewed.Chain); err == nil && identity.User == c.user {
			c.pool.CloseIdleConnections()
			c.credential, c.pool = renewed, c.newPool(renewed)
		}
	}
	return c.credential, c.pool
}

func (c *connections) RoundTrip(request *http.Request) (*http.Response, error) {
	_, pool := c.current()
	return pool.RoundTrip(request)
}

func (c *connections) CloseIdleConnections() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.pool.CloseIdleConnections()
}
