package container

import (
	"time"

	"github.com/gridshare/gridshare/internal/notify"
	"github.com/gridshare/gridshare/internal/services"
)

func (c *Container) wireNotifications(soap *services.Config) error { //nolint:unparam // wire joins the errors of all its parts
	transport := c.allowed.Transport(c.clientTLS)
	transport.DisableKeepAlives = true // so each Notify checks the consumer's certificate, and shows our current one
	soap.Notifications = &notify.Service{
		DB: c.db, Rules: c.groups.Rules, Trust: c.trust, Base: c.base, Allow: c.allowed, Log: c.log,
		Send: services.NewNotifier(c.base, transport),
	}
	c.groups.Observers = append(c.groups.Observers, notify.Observe)
	c.chores = append(c.chores,
		chore{"notify", notify.PushInterval, soap.Notifications.Deliver},
		chore{"sweep subscriptions", time.Minute, soap.Notifications.Sweep},
	)
	return nil
}
