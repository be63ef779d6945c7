package container

import (
	"context"
	"crypto/tls"
	"errors"

	"github.com/gridshare/gridshare/internal/hostcert"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// openCredential opens one of the container's own credentials, and lists it for the metrics and the console.
func (c *Container) openCredential(use, cert, key string) (*hostcert.Files, error) {
	files, err := hostcert.Open(use, cert, key, c.now, c.log)
	if err == nil {
		c.credentials = append(c.credentials, files)
	}
	return files, err
}

// ownCredentials returns all of them. They are complete once the container serves.
func (c *Container) ownCredentials() []*hostcert.Files { return c.credentials }

// rereadCredentials has a problem logged even while nobody connects.
func (c *Container) rereadCredentials(context.Context) error {
	for _, files := range c.credentials {
		files.Get()
	}
	return nil
}

// checkAsClient makes a client's checks on a host credential. They do not share a fault of the server's CA directory,
// unless that is a CA which has expired.
func (c *Container) checkAsClient(host *gsi.Credential) error {
	err := c.trust.VerifyServer(host.Chain, c.base.URL("").Hostname(), c.now())
	if _, ours := errors.AsType[*gsi.DirectoryError](err); ours && !errors.Is(err, gsi.ErrExpired) {
		return nil
	}
	return err
}

// clientTLS is for the calls that the container makes in its own name.
func (c *Container) clientTLS(host string) *tls.Config {
	return c.trust.ClientTLS(c.client.Get(), host, c.now)
}

// indexTLS shows the host's own certificate, since an upstream polls only the server that has its registrant's name.
// gridshare does not ask it for the clientAuth usage.
func (c *Container) indexTLS(host string) *tls.Config {
	return c.trust.ClientTLS(c.host.Get(), host, c.now)
}
