package container

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/gridshare/gridshare/internal/peers/voms"
)

// wireVOMS has stored attributes kept fresh, if the configuration names VOMS servers.
func (c *Container) wireVOMS() error {
	if c.config.VOMSes == "" {
		return nil
	}
	var servers atomic.Pointer[voms.Servers]
	load := func(context.Context) error {
		loaded, err := voms.Load(c.config.VOMSes)
		if err != nil {
			return fmt.Errorf("vomses: %w", err) // the last good list stays in use
		}
		servers.Store(&loaded)
		return nil
	}
	c.groups.VOMSServers = func() voms.Servers { return *servers.Load() }
	c.chores = append(c.chores,
		chore{"read vomses again", time.Minute, load},
		chore{"refresh VOMS attributes", time.Second, c.groups.RefreshDue}, // a VO may grant them for seconds
	)
	return load(context.Background())
}
