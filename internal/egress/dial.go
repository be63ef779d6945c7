package egress

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"time"
)

const (
	// connectTimeout covers the TCP connection and the TLS handshake.
	connectTimeout = 15 * time.Second
	// answerTimeout bounds the wait for a peer's response headers.
	answerTimeout = 2 * time.Minute
	// idleTimeout closes a pooled connection that nobody uses.
	idleTimeout = 30 * time.Second
	// maxHeaderBytes bounds a peer's response headers, with room for a token in
	// a redirect.
	maxHeaderBytes = 64 << 10
)

// DialContext opens a TCP connection to a listed address. An address that is
// not listed is refused before any lookup or packet.
func (l AllowList) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	if network != "tcp" && network != "tcp4" && network != "tcp6" {
		return nil, fmt.Errorf("%w over the network %q, only over TCP", ErrNotAllowed, network)
	}
	listed, err := l.allowedAddress(address)
	if err != nil {
		return nil, err
	}
	dialer := net.Dialer{Timeout: connectTimeout}
	return dialer.DialContext(ctx, network, listed.String())
}

// DialResolved is DialContext for a listed address whose host has been looked up already, so that a second connection
// reaches the same machine as the first.
func (l AllowList) DialResolved(ctx context.Context, address string, resolved netip.Addr) (net.Conn, error) {
	listed, err := l.allowedAddress(address)
	if err != nil {
		return nil, err
	}
	dialer := net.Dialer{Timeout: connectTimeout}
	return dialer.DialContext(ctx, "tcp", netip.AddrPortFrom(resolved, listed.port()).String())
}

// Transport returns an HTTP/1.1 transport that reaches only listed addresses,
// and only over TLS, so each redirect is checked like the first request. It
// ignores the environment's proxy settings and does not decompress bodies.
//
// tlsFor is called for each new connection, with the host that the server must
// prove to be. Connections are pooled by address, so a transport serves one
// client identity. Reading a body has no time limit but the request's context.
func (l AllowList) Transport(tlsFor func(host string) *tls.Config) *http.Transport {
	return &http.Transport{
		DialContext: func(context.Context, string, string) (net.Conn, error) {
			return nil, errNotHTTPS
		},
		DialTLSContext: func(ctx context.Context, _, address string) (net.Conn, error) {
			listed, err := l.allowedAddress(address)
			if err != nil {
				return nil, err
			}
			conn, err := l.DialTLS(ctx, listed, tlsFor(listed.Host()))
			if err != nil {
				return nil, err
			}
			return conn, nil
		},
		DisableCompression:     true,
		ResponseHeaderTimeout:  answerTimeout,
		IdleConnTimeout:        idleTimeout,
		MaxResponseHeaderBytes: maxHeaderBytes,
	}
}

// DialTLS opens a TLS connection to a listed address.
func (l AllowList) DialTLS(ctx context.Context, address HostPort, config *tls.Config) (*tls.Conn, error) {
	if err := l.Check(address); err != nil {
		return nil, err
	}
	// The dialer takes the name to verify from the address, unless told another.
	dialer := tls.Dialer{NetDialer: &net.Dialer{Timeout: connectTimeout}, Config: config}
	conn, err := dialer.DialContext(ctx, "tcp", address.String())
	if err != nil {
		return nil, err
	}
	return conn.(*tls.Conn), nil
}
