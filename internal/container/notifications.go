package container

import (
	"time"

	"github.com/gridshare/gridshare/internal/notify"
	"github.com/gridshare/gridshare/internal/services"
)

func (c *Container) wireNotifications(soap *services.Config) {
	transport := c.allowed.Transport(c.clientTLS)
	transport.DisableKeepAlives = true // so each Notify checks the consumer's certificate, and shows our current one
	soap.Notifications = &notify.Service{
		DB: c.db, Rules: c.groups.Rules, Trust: c.trust, Base: c.base, Allow: c.allowed, Log: c.log,
		Send: services.NewNotifier(c.base, transport),
	}
	c.chores = append(c.chores,
		chore{"notify", notify.PushInterval, soap.Notifications.Deliver},
		chore{"sweep subscriptions", time.Minute, soap.Notifications.Sweep},
	)
}
