package container

import (
	"context"

	"github.com/gridshare/gridshare/internal/services"
)

func (c *Container) wireConsole(context.Context, *services.Config) error { return nil }
