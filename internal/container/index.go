package container

import "github.com/gridshare/gridshare/internal/services"

// IndexConfig is the [index] table of the configuration.
type IndexConfig struct{}

func (c *Container) wireIndex(*services.Config) error { return nil }
