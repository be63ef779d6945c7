package container

import (
	"context"
	"crypto"
	"crypto/x509"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/peers/myproxy"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// fetchFromMyProxy is the container's groups.Fetcher.
func (c *Container) fetchFromMyProxy(ctx context.Context, order access.Renewal, current *gsi.Credential, key crypto.Signer) ([]*x509.Certificate, error) {
	server, err := myproxy.ParseAddress(order.Server.String())
	if err != nil {
		return nil, err
	}
	return myproxy.Client{Dial: c.allowed.DialContext, TLS: c.clientTLS}.Retrieve(ctx, myproxy.Request{
		Server: server, Username: order.Username, CredentialName: order.CredentialName, Lifetime: order.Lifetime, Key: key, Current: current,
	})
}
