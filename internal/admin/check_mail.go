package admin

import (
	"context"
	"time"
)

// mailRelay talks to the relay as far as naming the sender. It sends no mail.
func (c *checker) mailRelay(ctx context.Context) {
	config := c.config.Mail
	if config.Server.IsZero() || c.trust == nil { // an unusable CA directory is a finding already
		return
	}
	c.private(config.PasswordFile, "holds the relay's password")
	relay, err := config.Relay(c.trust, func() time.Time { return c.now })
	if err != nil {
		c.fail("correct it, or the server will not start", "%v", err)
		return
	}
	switch encrypted, err := relay.Try(ctx); {
	case err != nil:
		c.fail("correct [mail], or mend the relay; mail waits until then", "%s: %v", config.Server, err)
	case encrypted:
		c.ok("%s takes mail from %s, over TLS", config.Server, config.From)
	default:
		c.ok("%s takes mail from %s, in plain text on loopback", config.Server, config.From)
	}
}
