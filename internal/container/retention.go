package container

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/store"
)

// minRetention catches "6m", which is six minutes, where six months were meant.
const minRetention = 24 * time.Hour

// Cutoffs returns the times before which history is past its retention.
func (c *Config) Cutoffs(now time.Time) (store.Cutoffs, error) {
	if err := c.checkRetention(); err != nil {
		return store.Cutoffs{}, err
	}
	before := func(retention duration.Value) time.Time {
		if retention == 0 {
			return time.Time{}
		}
		return now.Add(-time.Duration(retention))
	}
	return store.Cutoffs{Audit: before(c.AuditRetention), Gateway: before(cmp.Or(c.GatewayRetention, c.AuditRetention))}, nil
}

func (c *Config) checkRetention() error {
	tooShort := func(retention duration.Value) bool {
		return retention != 0 && time.Duration(retention) < minRetention
	}
	switch {
	case tooShort(c.AuditRetention):
		return fmt.Errorf(`audit_retention: %s is less than a day; want days, such as "400d", or "0" to keep everything`, c.AuditRetention)
	case tooShort(c.GatewayRetention):
		return fmt.Errorf(`gateway_retention: %s is less than a day; want days, such as "90d", or "0" to follow audit_retention`,
			c.GatewayRetention)
	}
	return nil
}

func (c *Container) dropHistory(ctx context.Context) error {
	before, err := c.config.Cutoffs(c.now())
	if err != nil {
		return err
	}
	dropped, err := c.db.DropHistory(ctx, before, false)
	if dropped != (store.Dropped{}) {
		c.log.Info("dropped what is past its retention", "loans", dropped.Loans, "events", dropped.Events)
	}
	return err
}
