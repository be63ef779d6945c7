package gsi_test

import (
	"crypto/tls"
	"crypto/x509"
	"io"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// serveChainLength starts a server that answers each connection with the number of certificates presented.
// It hints at a CA that no client has.
func (w *trustWorld) serveChainLength(host *gsi.Credential, version uint16) string {
	hint := x509.NewCertPool()
	hint.AddCert(w.root(w.t.TempDir(), toypki.Options{}).Credential.Chain[0])
	listener, err := tls.Listen("tcp", "127.0.0.1:0", &tls.Config{
		Certificates: []tls.Certificate{host.TLSCertificate()}, ClientAuth: tls.RequestClientCert, ClientCAs: hint, MaxVersion: version,
	})
	require.NoError(w.t, err)
	w.t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			accepted, err := listener.Accept()
			if err != nil {
				return
			}
			if conn := accepted.(*tls.Conn); conn.Handshake() == nil {
				_, _ = conn.Write([]byte{byte(len(conn.ConnectionState().PeerCertificates))})
			}
			accepted.Close()
		}
	}()
	return listener.Addr().String()
}

func callChainLength(address string, config *tls.Config) (presented int, resumed bool, err error) {
	conn, err := tls.Dial("tcp", address, config)
	if err != nil {
		return 0, false, err
	}
	defer conn.Close()
	var answer [1]byte
	_, err = io.ReadFull(conn, answer[:])
	return int(answer[0]), conn.ConnectionState().DidResume, err
}

func (w *trustWorld) clock() time.Time { return w.now }

func TestClientTLSPresentsTheWholeChainWhateverTheHint(t *testing.T) {
	w := newTrustWorld(t)
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		address := w.serveChainLength(w.Host(), version)
		for want, cred := range map[int]*gsi.Credential{0: nil, 3: w.proxies(unedited, unedited)} {
			presented, _, err := callChainLength(address, w.Trust.ClientTLS(cred, "localhost", w.clock))
			require.NoError(t, err)
			assert.Equal(t, want, presented)
		}
	}
}

func TestClientTLSChecksTheServer(t *testing.T) {
	w := newTrustWorld(t, "/DC=org/*")
	named := func(cn string, options ...toypki.Option) *gsi.Credential {
		return w.Issue(gsi.MustParseDN("/DC=org/CN="+cn), append(options, havingPurposes())...)
	}
	alternatives := func(dns []string, email ...string) toypki.Option {
		return toypki.Edit(func(c *x509.Certificate) { c.DNSNames, c.EmailAddresses = dns, email })
	}
	for name, c := range map[string]struct {
		server *gsi.Credential
		host   string
		want   error
	}{
		"name":                     {w.Host(), "LocalHost", nil},
		"IPv4 address":             {w.Host(), "127.0.0.1", nil},
		"IPv6 address":             {w.Host(), net.IPv6loopback.String(), nil},
		"wildcard":                 {named("x", alternatives([]string{"*.example.org"})), "se.example.org", nil},
		"CN":                       {named("se.example.org"), "SE.example.org.", nil},
		"host/ CN":                 {named("host/se.example.org"), "se.example.org", nil},
		"serverAuth only":          {w.Host(havingPurposes(x509.ExtKeyUsageServerAuth)), "localhost", nil},
		"another name":             {w.Host(), "se.example.org", gsi.ErrWrongServer},
		"no name":                  {named("host/"), "", gsi.ErrWrongServer},
		"another CN":               {named("se.example.org"), "ce.example.org", gsi.ErrWrongServer},
		"another service's CN":     {named("ldap/se.example.org"), "se.example.org", gsi.ErrWrongServer},
		"look-alike CN":            {named("\u017Fe.example.org"), "se.example.org", gsi.ErrWrongServer},
		"CN beside a DNS name":     {named("se.example.org", alternatives([]string{"ce.example.org"})), "se.example.org", gsi.ErrWrongServer},
		"CN beside an e-mail name": {named("se.example.org", alternatives(nil, "a@example.org")), "se.example.org", gsi.ErrWrongServer},
		"clientAuth only":          {w.Host(havingPurposes(x509.ExtKeyUsageClientAuth)), "localhost", gsi.ErrWrongServer},
		"CA for clients only":      {w.suppliedBelow(w.CA, havingPurposes(x509.ExtKeyUsageClientAuth)).Host(), "localhost", gsi.ErrWrongServer},
		"proxy named as the host":  {w.Proxy(named("Bob"), renamedTo("/DC=org/CN=Bob/CN=localhost")), "localhost", gsi.ErrWrongServer},
		"outside the namespace":    {w.Host(renamedTo("/DC=com/CN=localhost")), "localhost", gsi.ErrNamespace},
		"unknown CA":               {w.root(t.TempDir(), toypki.Options{}).Host(), "localhost", gsi.ErrUntrusted},
		"expired":                  {w.Host(toypki.Expired()), "localhost", gsi.ErrExpired},
	} {
		_, _, err := callChainLength(w.serveChainLength(c.server, 0), w.Trust.ClientTLS(nil, c.host, w.clock))
		require.ErrorIs(t, err, c.want, name)
	}

	_, _, err := callChainLength(w.serveChainLength(w.Host(), 0), w.Trust.ClientTLS(nil, "se.example.org", w.clock))
	require.ErrorContains(t, err, `for the hosts ["localhost" "127.0.0.1" "::1"], not "se.example.org"`)
}

func renamedTo(subject string) toypki.Option {
	return toypki.Edit(func(c *x509.Certificate) { c.RawSubject = gsi.MustParseDN(subject).DER() })
}

func TestClientTLSChecksResumedConnections(t *testing.T) {
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		w := newTrustWorld(t)
		host := w.Host()
		address, config := w.serveChainLength(host, version), w.Trust.ClientTLS(nil, "localhost", w.clock)
		config.ClientSessionCache = tls.NewLRUClientSessionCache(1)
		for _, want := range []bool{false, true} {
			_, resumed, err := callChainLength(address, config)
			require.NoError(t, err)
			require.Equal(t, want, resumed)
		}

		require.NoError(t, w.Revoke(host))
		_, _, err := callChainLength(address, config)
		require.ErrorIs(t, err, gsi.ErrRevoked)
	}
}
