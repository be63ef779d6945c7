// Package myproxy retrieves proxies from a MyProxy server (protocol version 2) without a passphrase.
//
// The owner of a stored credential grants that in one of two ways, and the server decides which applies.
// A trusted retriever (myproxy-init -Z) needs only its own certificate. An authorized renewer (myproxy-init -R)
// must also prove that it still holds a valid proxy of the owner.
package myproxy

import (
	"context"
	"crypto"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"time"
)

// timeout bounds a whole retrieval, so that a silent server cannot hold up the renewals behind it.
const timeout = 30 * time.Second

var (
	// ErrRefused means that the server will not hand out the credential. Its reason follows in the text.
	ErrRefused = errors.New("refused")
	// ErrBadReply means that the server broke the protocol or one of this package's limits.
	ErrBadReply = errors.New("not a valid MyProxy reply")
)

// Client says how to reach servers. Both fields are required.
type Client struct {
	// Dial opens the connection. It is the place to enforce which hosts may be called.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
	// TLS returns a configuration that verifies the named host and presents the retriever's own certificate.
	TLS func(host string) *tls.Config
}

// Retrieve returns a new proxy for req.Key and the chain above it, leaf first.
//
// The chain is only the server's word. The caller must verify it, and check whose it is: a username
// says nothing about who stored the credential, or about who is asking for it.
func (c Client) Retrieve(ctx context.Context, req Request) ([]*x509.Certificate, error) {
	if err := req.validate(); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("no answer within %s: %w", timeout, context.DeadlineExceeded))
	defer cancel()

	chain, err := c.retrieve(ctx, req)
	if err != nil {
		if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		return nil, fmt.Errorf("MyProxy server %s: %w", req.Server, err)
	}
	return chain, nil
}

func (c Client) retrieve(ctx context.Context, req Request) ([]*x509.Certificate, error) {
	csr, err := x509.CreateCertificateRequest(rand.Reader, &x509.CertificateRequest{}, req.Key)
	if err != nil {
		return nil, fmt.Errorf("make certificate request: %w", err)
	}

	raw, err := c.Dial(ctx, "tcp", req.Server.String())
	if err != nil {
		return nil, err
	}
	defer raw.Close()
	defer context.AfterFunc(ctx, func() { raw.Close() })()

	config := c.TLS(req.Server.host).Clone()
	// The protocol has no framing: the server takes the records that have arrived for a whole message.
	config.DynamicRecordSizingDisabled = true
	conn := tls.Client(raw, config)
	if err := conn.HandshakeContext(ctx); err != nil {
		return nil, fmt.Errorf("TLS handshake: %w", err)
	}

	s := newSession(conn)
	if err := s.authorize(req); err != nil {
		return nil, err
	}
	chain, err := s.delegate(csr)
	if err != nil {
		return nil, err
	}
	if key, ok := chain[0].PublicKey.(interface{ Equal(crypto.PublicKey) bool }); !ok || !key.Equal(req.Key.Public()) {
		return nil, fmt.Errorf("%w: the proxy is for another key than the one sent", ErrBadReply)
	}
	return chain, nil
}
