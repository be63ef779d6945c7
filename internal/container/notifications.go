package container

import "github.com/gridshare/gridshare/internal/services"

func (c *Container) wireNotifications(*services.Config) error { return nil }
