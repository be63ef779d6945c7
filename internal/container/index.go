package container

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/index"
	"github.com/gridshare/gridshare/internal/services"
)

const (
	defaultIndexInterval           = 30 * time.Second
	maxIndexInterval               = time.Hour // a registration must last several intervals, within index.MaxLifetime
	defaultMaxRegistrations        = 1000
	defaultMaxRegistrationsPerUser = 20
)

// IndexConfig is the [index] table of the configuration. A key that is 0 has its default.
type IndexConfig struct {
	Upstream                []address.Base `toml:"upstream"` // indexes to register with; each must be in allow_host too
	Interval                duration.Value `toml:"interval"` // between refreshes upstream, and between polls downstream
	MaxRegistrations        int            `toml:"max_registrations"`
	MaxRegistrationsPerUser int            `toml:"max_registrations_per_user"`
}

func (c *Container) wireIndex(soap *services.Config) error {
	config := c.config.Index
	service := &index.Service{
		DB: c.db, Groups: c.groups, Base: c.base, Allow: c.allowed, TLS: c.indexTLS, Log: c.log,
		Upstreams:               config.Upstream,
		Interval:                cmp.Or(time.Duration(config.Interval), defaultIndexInterval),
		MaxRegistrations:        cmp.Or(config.MaxRegistrations, defaultMaxRegistrations),
		MaxRegistrationsPerUser: cmp.Or(config.MaxRegistrationsPerUser, defaultMaxRegistrationsPerUser),
	}
	for _, upstream := range config.Upstream {
		if c.base.Names(upstream.String(), "") {
			return fmt.Errorf("index.upstream: %s is this container itself; name another", upstream)
		}
	}
	soap.Index = service
	c.chores = append(c.chores, chore{"sweep the index", 15 * time.Second, service.Sweep}, chore{"poll containers", index.Tick, service.Poll})
	if len(config.Upstream) > 0 {
		c.chores = append(c.chores, chore{"register upstream", index.Tick, service.KeepRegistered})
	}
	return nil
}

func (c *Config) checkIndex() error {
	config := c.Index
	switch interval := time.Duration(config.Interval); {
	case interval != 0 && (interval < index.Tick || interval > maxIndexInterval):
		return fmt.Errorf(`index.interval: want from %s to %s, such as "30s"`, duration.Format(index.Tick), duration.Format(maxIndexInterval))
	case config.MaxRegistrations < 0 || config.MaxRegistrationsPerUser < 0:
		return errors.New("index.max_registrations and max_registrations_per_user cannot be negative")
	}
	allowed := egress.NewAllowList(c.AllowHost...)
	for i, upstream := range config.Upstream {
		if slices.Contains(config.Upstream[:i], upstream) {
			return fmt.Errorf("index.upstream: %s is named twice", upstream)
		}
		if err := allowed.CheckURL(upstream.URL("")); err != nil {
			return fmt.Errorf("index.upstream: %w", err)
		}
	}
	return nil
}
