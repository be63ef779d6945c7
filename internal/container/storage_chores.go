package container

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/gridshare/gridshare/internal/proxystore"
	"github.com/gridshare/gridshare/internal/store"
)

// minAuditRetention catches "6m", which is six minutes, where six months were meant.
const minAuditRetention = 24 * time.Hour

// storageChores returns the background work that the database and the master key need.
func (c *Container) storageChores(master *proxystore.MasterKey) (chores []chore) {
	if c.config.AuditRetention > 0 {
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

func (c *Container) dropHistory(ctx context.Context) error {
	before := c.now().Add(-time.Duration(c.config.AuditRetention))
	dropped, err := c.db.DropHistory(ctx, store.Cutoffs{Audit: before, Gateway: before}, false)
	if dropped != (store.Dropped{}) {
		c.log.Info("dropped what is past audit_retention", "before", before.UTC(), "loans", dropped.Loans, "events", dropped.Events)
	}
	return err
}
