package container

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/edge"
	"github.com/gridshare/gridshare/internal/hostcert"
	"github.com/gridshare/gridshare/pkg/gsi"
)

type listener struct {
	socket  net.Listener
	server  *edge.Server
	handler edge.Handler
}

// listen binds an address, with TLS unless tlsConfig is nil. Set the listener's handler; Start and Stop do the rest.
func (c *Container) listen(ctx context.Context, hostPort string, tlsConfig *tls.Config) (*listener, error) {
	socket, err := new(net.ListenConfig).Listen(ctx, "tcp", hostPort)
	if err != nil {
		return nil, err
	}
	l := &listener{socket: socket, server: c.gate.NewServer(tlsConfig)}
	c.listeners = append(c.listeners, l)
	return l, nil
}

// httpVersions leaves out HTTP/2, which slows the gateway. A client that offers only versions not listed gets a TLS alert.
var httpVersions = []string{"http/1.1", "http/1.0"}

// tlsConfig asks for a client's chain and leaves verifying it to each request. So a refusal is a fault with its cause and
// not a bare alert, and expiry and revocation also apply to open and resumed connections.
func (c *Container) tlsConfig() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS12,
		ClientAuth: tls.RequestClientCert,
		NextProtos: httpVersions,
		Time:       c.now,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
			return new(c.host.Get().TLSCertificate()), nil
		},
	}
}

// browserTLS asks for no client certificate, or browsers would prompt for one.
func (c *Container) browserTLS(credential *hostcert.Files) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS12,
		NextProtos: httpVersions,
		Time:       c.now,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
			return new(credential.Get().TLSCertificate()), nil
		},
	}
}

// defaultBase returns the listener's address under a name that the host certificate vouches for.
func defaultBase(listen string, bound net.Addr, certificate *x509.Certificate) (address.Base, error) {
	host, _, _ := net.SplitHostPort(listen) // net.Listen has accepted it
	if ip := net.ParseIP(host); host == "" || ip.IsUnspecified() || certificate.VerifyHostname(host) != nil {
		host = certifiedName(certificate)
	}
	base, err := address.ParseBase("https://" + net.JoinHostPort(host, strconv.Itoa(bound.(*net.TCPAddr).Port)))
	if err != nil || strings.Contains(host, "*") {
		return base, fmt.Errorf("public_url: the host certificate names no one host (%q), so set it, as in --public-url https://HOST:PORT", host)
	}
	return base, nil
}

func certifiedName(certificate *x509.Certificate) string {
	switch {
	case len(certificate.DNSNames) > 0:
		return certificate.DNSNames[0]
	case len(certificate.IPAddresses) > 0:
		return certificate.IPAddresses[0].String()
	}
	subject, _ := gsi.DNFromDER(certificate.RawSubject) // the zero DN has no name
	service, host, _ := strings.Cut(subject.CommonName(), "/")
	return cmp.Or(host, service)
}
