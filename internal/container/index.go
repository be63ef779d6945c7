package container

import (
	"github.com/gridshare/gridshare/internal/services"
	"github.com/gridshare/gridshare/internal/wsrf"
)

// IndexConfig is the [index] table of the configuration.
type IndexConfig struct{}

func (c *Container) wireIndex(soap *services.Config) error {
	soap.HeavyReads = wsrf.NewQueue()
	return nil
}
