package container

import (
	"context"

	"github.com/gridshare/gridshare/internal/proxystore"
)

// DoStorageChores does them once, and none of the others.
func (c *Container) DoStorageChores(ctx context.Context, master *proxystore.MasterKey) error {
	return (&Container{chores: c.storageChores(master)}).DoChores(ctx)
}
