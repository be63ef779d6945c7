package container

import (
	"time"

	"github.com/gridshare/gridshare/internal/auth"
	"github.com/gridshare/gridshare/internal/edge"
	"github.com/gridshare/gridshare/internal/gateway"
)

func (c *Container) wireGateway(authenticator *auth.Authenticator, limiter *edge.Throttle, storage *gateway.Storage) *gateway.Gateway {
	g := gateway.New(gateway.Config{
		Base: c.base, Auth: authenticator, Throttle: limiter, Groups: c.groups, Storage: storage, Now: c.now, Log: c.log,
	})
	c.chores = append(c.chores, chore{"sweep the gateway", 15 * time.Second, g.Sweep})
	server := c.listeners[0].server
	server.ConnContext = gateway.ConnContext
	if c.guest != nil {
		c.guest.server.ConnContext = gateway.ConnContext
	}
	// Transfers are cut while the database is still open, so that their rows in the ledger are finished.
	server.RegisterOnShutdown(func() { g.Drain(shutdownGrace / 2) })
	return g
}
