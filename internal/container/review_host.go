package container

import (
	"cmp"
	"crypto/x509"
	"net"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/receipt"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// Base returns the address that the server would have, or the zero Base if that depends on the port it gets.
func (c *Config) Base(host *x509.Certificate) (address.Base, error) {
	_, service, _ := net.SplitHostPort(c.Listen)
	port, _ := net.LookupPort("tcp", service) // 0 for an address that is no good, which the listener reports
	if !c.PublicURL.IsZero() || port == 0 {
		return c.PublicURL, nil
	}
	return defaultBase(c.Listen, &net.TCPAddr{Port: port}, host)
}

// host tries what the server does with its own credential and address.
func (r *review) host() {
	host, trust := r.Opened.Host, r.Opened.Trust
	if host == nil {
		return
	}
	if _, err := receipt.Sign(receipt.Receipt{}, host); err != nil {
		r.fail("key", "get a host certificate with an RSA or an ECDSA key", "the host key cannot sign receipts, so every loan fails: %v", err)
	}
	base, err := r.Base(host.Chain[0])
	if err != nil {
		r.fail("public_url", "correct it, or the server will not start", "%v", err)
	}
	if base.IsZero() {
		return
	}
	if trust != nil {
		_, untrusted := trust.Verify(host.Chain, r.now) // that has a finding of its own
		if err := trust.VerifyServer(host.Chain, base.URL("").Hostname(), r.now); err != nil && untrusted == nil {
			r.fail("public_url", "get a certificate for that name, or correct public_url", "clients refuse the host certificate at %s: %v", base, err)
		}
	}
	for _, upstream := range r.Index.Upstream {
		if base.Names(upstream.String(), "") {
			r.fail("index.upstream", "name another, or the server will not start", "index.upstream: %s is this container itself", upstream)
		}
	}
	if base.Names(r.ConsoleURL, "") {
		r.fail("console_url", "give the console another host or port, or the server will not start", "console_url is the public URL")
	}
	if base.Names(r.GuestURL.String(), "") {
		r.fail("guest_url", "give guests another host or port, or the server will not start", "guest_url is the public URL")
	}
}

// certificateNames doubts an address for browsers that its certificate does not cover.
func (r *review) certificateNames() {
	check := func(key, cert, keyFile, name string) {
		credential, err := gsi.LoadCredential(cmp.Or(cert, r.Cert), cmp.Or(keyFile, r.Key), nil)
		if err != nil {
			return // the start fails on that
		}
		if err := credential.Chain[0].VerifyHostname(name); err != nil {
			r.warn(key, "get a certificate for that name, unless a proxy in front ends TLS", "browsers refuse %s: %v", key, err)
		}
	}
	if origin, _ := parseConsoleURL(r.ConsoleURL); origin != nil && origin.Scheme == "https" {
		check("console_url", r.ConsoleCert, r.ConsoleKey, origin.Hostname())
	}
	if !r.GuestURL.IsZero() {
		check("guest_url", r.GuestCert, r.GuestKey, r.GuestURL.URL("").Hostname())
	}
}
