package container

import (
	"context"
	"crypto/tls"
	"fmt"
	"time"

	"github.com/gridshare/gridshare/internal/peers/issuer"
	"github.com/gridshare/gridshare/internal/webtrust"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func (c *Config) checkIssuers() error {
	listed := map[string]bool{}
	for _, config := range c.Issuers {
		if err := config.Check(); err != nil {
			return fmt.Errorf("issuer: %w", err)
		}
		label := issuer.Label(config.URL)
		if listed[label] {
			return fmt.Errorf("issuer: %s is listed twice", label)
		}
		listed[label] = true
	}
	return nil
}

// OpenIssuers returns the issuers that the configuration lists, and calls none yet. The service's addresses are the
// audiences of those that name none.
func (c *Config) OpenIssuers(addresses []string, trust *gsi.Trust, now func() time.Time) (issuers issuer.List, err error) {
	for _, config := range c.Issuers {
		opened, err := issuer.New(config, addresses, func(host string) *tls.Config { return webtrust.ClientTLS(trust, host, now) })
		if err != nil {
			return nil, fmt.Errorf("issuer: %w", err)
		}
		issuers = append(issuers, opened)
	}
	return issuers, nil
}

// issuerChores keep the keys fresh, so that a key which an issuer withdraws stops counting within the hour.
func (c *Container) issuerChores(issuers issuer.List) (chores []chore) {
	for _, i := range issuers {
		chores = append(chores, chore{"fetch an issuer's keys", time.Minute, func(ctx context.Context) error {
			return i.Refresh(ctx, c.now())
		}})
	}
	return chores
}
