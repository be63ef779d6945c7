package container

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/gridshare/gridshare/internal/proxystore"
)

// storageChores returns the background work that the database and the master key need.
func (c *Container) storageChores(master *proxystore.MasterKey) (chores []chore) {
	if c.config.AuditRetention > 0 || c.config.GatewayRetention > 0 {
		chores = append(chores, chore{"audit retention", time.Hour, c.dropHistory})
	}
	if c.config.Database != "" {
		host, _ := os.Hostname() // it only helps the administrator to find the replica
		replica := fmt.Sprintf("%s (%s)", host, c.Addr())
		chores = append(chores, chore{"announce master keys", 3 * time.Second, func(ctx context.Context) error {
			return master.Announce(ctx, c.db, replica, c.now())
		}})
	}
	return chores
}
