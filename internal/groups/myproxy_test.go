package groups_test

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"regexp"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// myProxy is a MyProxy server on the test's clock that takes any caller for a trusted retriever.
// The real server has its tests in interop/.
type myProxy struct {
	address egress.HostPort

	mu       sync.Mutex
	holds    *gsi.Credential // with nil it refuses
	generous bool            // it gives ten times the lifetime asked for
	meantime func()          // runs while a request waits for its answer
	requests int
}

// startMyProxy starts a server, and restarts the container with leave to call it.
func startMyProxy(t *testing.T, bed *testbed.Bed, holds *gsi.Credential) *myProxy {
	listener, err := tls.Listen("tcp", "127.0.0.1:0", &tls.Config{
		Certificates: []tls.Certificate{bed.Host.TLSCertificate()}, SessionTicketsDisabled: true,
	})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, listener.Close()) })
	m := &myProxy{holds: holds}
	m.address, err = egress.ParseHostPort(listener.Addr().String())
	require.NoError(t, err)
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			assert.NoError(t, errors.Join(m.serve(conn, bed.Clock.Now()), conn.Close()))
		}
	}()
	bed.Config.AllowHost = append(bed.Config.AllowHost, egress.Only(m.address)...)
	bed.Restart()
	return m
}

func (m *myProxy) serve(conn net.Conn, now time.Time) error {
	const ok = "VERSION=MYPROXYv2\nRESPONSE=0\n\x00"
	m.mu.Lock()
	defer m.mu.Unlock()
	m.requests++
	request, err := bufio.NewReader(conn).ReadString(0)
	if err != nil {
		return err
	}
	if m.meantime != nil {
		m.meantime()
	}
	if m.holds == nil {
		return errorOf(io.WriteString(conn, "VERSION=MYPROXYv2\nRESPONSE=1\nERROR=No credentials exist\n\x00"))
	}
	lifetime, err := time.ParseDuration(regexp.MustCompile(`LIFETIME=(\d+)`).FindStringSubmatch(request)[1] + "s")
	if m.generous {
		lifetime *= 10
	}
	if err := errors.Join(err, errorOf(io.WriteString(conn, ok))); err != nil {
		return err
	}
	record := make([]byte, 1<<14)
	n, err := conn.Read(record)
	if err != nil {
		return err
	}
	csr, err := x509.ParseCertificateRequest(record[:n])
	if err != nil {
		return err
	}
	chain, err := m.holds.SignProxy(csr.PublicKey, gsi.ProxyOptions{NotAfter: now.Add(lifetime), PathLength: gsi.Unlimited}, now)
	reply := []byte{byte(len(chain))}
	for _, certificate := range chain {
		reply = append(reply, certificate.Raw...)
	}
	return errors.Join(err, errorOf(conn.Write(append(reply, ok...))))
}

func (m *myProxy) set(change func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change()
}

func (m *myProxy) asked() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.requests
}
