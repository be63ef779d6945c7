package container

import (
	"context"
	"fmt"
	"net/http"

	"github.com/gridshare/gridshare/internal/container/metrics"
	"github.com/gridshare/gridshare/internal/edge"
)

// wireMetrics returns the container's metrics, and serves them if the configuration says where.
func (c *Container) wireMetrics(ctx context.Context) (*metrics.Metrics, error) {
	m := metrics.New(metrics.State{
		DB: c.db, File: c.databaseFile(), CheckWritable: c.writeCheck(),
		Trust: c.trust, Host: c.host.Get, Credentials: c.ownCredentials, Sites: c.sites, Now: c.now,
	})
	if c.config.Metrics == "" {
		return m, nil
	}
	l, err := c.listen(ctx, c.config.Metrics, nil)
	if err != nil {
		return nil, fmt.Errorf("metrics: %w", err)
	}
	routes := m.Handler()
	l.handler = func(w http.ResponseWriter, r *http.Request, _ *edge.Admission) { routes.ServeHTTP(w, r) }
	c.log.Info("serving metrics", "listen", l.socket.Addr().String())
	return m, nil
}
