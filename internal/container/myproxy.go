package container

import (
	"context"
	"crypto"
	"crypto/tls"
	"crypto/x509"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/peers/myproxy"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func (c *Container) myProxyTLS(host string) *tls.Config {
	return c.trust.ServiceTLS(c.client.Get(), host, c.now, func(leaf *x509.Certificate) error { return myproxy.CheckServerName(leaf, host) })
}

// retriever returns the name by which MyProxy servers know the container.
func (c *Container) retriever() gsi.DN {
	identity, err := gsi.Describe(c.client.Get().Chain)
	if err != nil {
		return gsi.DN{} // no server accepts such a chain
	}
	return identity.User
}

// fetchFromMyProxy is the container's groups.Fetcher.
func (c *Container) fetchFromMyProxy(ctx context.Context, order access.Renewal, current *gsi.Credential, key crypto.Signer) ([]*x509.Certificate, error) {
	server, err := myproxy.ParseAddress(order.Server.String())
	if err != nil {
		return nil, err
	}
	return myproxy.Client{Dial: c.allowed.DialContext, TLS: c.myProxyTLS}.Retrieve(ctx, myproxy.Request{
		Server: server, Username: order.Username, CredentialName: order.CredentialName, Lifetime: order.Lifetime, Key: key, Current: current,
	})
}
