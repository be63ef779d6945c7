package myproxy_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/peers/myproxy"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const (
	okReply = "VERSION=MYPROXYv2\nRESPONSE=0\n\x00"
	nonce   = "00112233445566778899aabbccddeeff"
)

func refusal(lines string) string { return "VERSION=MYPROXYv2\nRESPONSE=1\n" + lines + "\x00" }

func challenge(offer string) string {
	return "VERSION=MYPROXYv2\nRESPONSE=2\nAUTHORIZATION_DATA=X509_certificate:" + nonce + "\nAUTHORIZATION_DATA=" + offer + "\n\x00"
}

func chainMessage(chain ...*x509.Certificate) string {
	message := []byte{byte(len(chain))}
	for _, cert := range chain {
		message = append(message, cert.Raw...)
	}
	return string(message)
}

// fake is a TLS server that plays a script, whatever it is sent.
type fake struct {
	ca      *toypki.CA
	host    *gsi.Credential
	request myproxy.Request
	issued  []*x509.Certificate // for request.Key
}

func newFake(t *testing.T) *fake {
	ca, err := toypki.New(t.TempDir(), toypki.Options{})
	require.NoError(t, err)
	address, err := myproxy.ParseAddress("localhost")
	require.NoError(t, err)
	alice := ca.User("Alice")
	return &fake{
		ca: ca, host: ca.Host(), issued: ca.Proxy(alice, toypki.WithKey(toypki.Key())).Chain,
		request: myproxy.Request{Server: address, Username: "alice", Lifetime: time.Hour, Key: toypki.Key(), Current: ca.Proxy(alice)},
	}
}

func (f *fake) client(conn net.Conn) myproxy.Client {
	return myproxy.Client{
		Dial: func(context.Context, string, string) (net.Conn, error) { return conn, nil },
		TLS:  func(host string) *tls.Config { return f.ca.Trust.ClientTLS(f.host, host, time.Now) },
	}
}

func (f *fake) accept(conn net.Conn) *tls.Conn {
	return tls.Server(conn, &tls.Config{Certificates: []tls.Certificate{f.host.TLSCertificate()}, SessionTicketsDisabled: true})
}

// play retrieves from a server that sends each part of the script as a TLS record and then ends its side.
// It also returns the records that the server received.
func (f *fake) play(t *testing.T, script ...string) (chain []*x509.Certificate, received []string, err error) {
	near, far := net.Pipe()
	done := make(chan struct{})
	go func() {
		defer close(done)
		conn := f.accept(far)
		go func() {
			for _, part := range script {
				_, _ = io.WriteString(conn, part)
			}
			_ = conn.CloseWrite()
		}()
		for record := make([]byte, 1<<16); ; {
			n, err := conn.Read(record)
			if err != nil {
				return
			}
			received = append(received, string(record[:n]))
		}
	}()
	chain, err = f.client(near).Retrieve(t.Context(), f.request)
	near.Close()
	<-done
	return chain, received, err
}
