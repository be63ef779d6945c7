// Package container is the server: its configuration, its listeners, and the wiring of all its parts.
package container

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/gridshare/gridshare/internal/access/sites"
	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/edge"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/hostcert"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/version"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// shutdownGrace is how long running requests get to finish.
const shutdownGrace = 10 * time.Second

// Container is a running server.
type Container struct {
	config Config
	now    func() time.Time
	log    *slog.Logger

	base        address.Base
	guestBase   address.Base
	trust       *gsi.Trust
	host        *hostcert.Files
	client      *hostcert.Files
	credentials []*hostcert.Files // those two, and those of the guest address and the console
	sites       *sites.Source
	allowed     egress.AllowList
	db          *store.DB
	groups      *groups.Service
	chores      []chore

	gate      *edge.Gate  // holds the limits that all listeners share
	listeners []*listener // the first serves SOAP and the gateway
	guest     *listener   // the one of those that serves them to guests, if any
	stopped   chan error  // why a listener stopped
	serving   sync.WaitGroup
}

// Start opens everything that the configuration names, and returns once requests are being answered.
// Work in the background waits for Run.
func Start(ctx context.Context, config Config, now func() time.Time, log *slog.Logger) (*Container, error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	gate := edge.New(log, now)
	c := &Container{config: config, now: now, log: gate.Log, gate: gate, allowed: egress.NewAllowList(config.AllowHost...)}
	if err := c.open(ctx); err != nil {
		return nil, errors.Join(err, c.Stop())
	}
	c.logDoubts(ctx)
	c.stopped = make(chan error, len(c.listeners))
	for _, l := range c.listeners {
		c.serving.Go(func() { c.stopped <- l.server.Serve(l.socket, l.handler) })
	}
	if c.sites == nil {
		log.Warn("there is no site model (--sites): shares are accepted on the lender's word, and shown as unverified")
	}
	log.Info("serving", "url", c.base.String(), "listen", c.Addr().String(), "version", version.String())
	return c, nil
}

func (c *Container) open(ctx context.Context) error {
	if err := c.openFiles(); err != nil {
		return err
	}
	main, err := c.listen(ctx, c.config.Listen, c.tlsConfig())
	if err != nil {
		return fmt.Errorf("listen: %w", err)
	}
	if c.base = c.config.PublicURL; c.base.IsZero() {
		if c.base, err = defaultBase(c.config.Listen, c.Addr(), c.host.Get().Chain[0]); err != nil {
			return err
		}
	}
	c.host.Review = c.checkAsClient
	if err := c.listenForGuests(ctx); err != nil {
		return err
	}
	main.handler, err = c.wire(ctx)
	return err
}

func (c *Container) openFiles() (err error) {
	config := c.config
	c.trust, err = gsi.LoadTrust(config.CertDir, gsi.TrustOptions{
		CRL:     config.CRL,
		Server:  true,
		Problem: func(err error) { c.log.Warn("a file in the CA directory is unusable", "error", err) },
	})
	if err != nil {
		return err
	}
	c.reviewAuthorities()
	if c.host, err = c.openCredential("host", config.Cert, config.Key); err != nil {
		return fmt.Errorf("the host credential (--cert, --key): %w", err)
	}
	if _, err := c.trust.Verify(c.host.Get().Chain, c.now()); err != nil {
		c.log.Warn("clients that trust the same CAs will refuse the host certificate", "error", err)
	}
	if c.client = c.host; config.ClientCert != "" {
		if c.client, err = c.openCredential("outbound", config.ClientCert, config.ClientKey); err != nil {
			return fmt.Errorf("the credential for outbound calls (--client-cert, --client-key): %w", err)
		}
	}
	if config.Sites == "" {
		return nil
	}
	c.sites, err = sites.Open(config.Sites, func(err error) {
		c.log.Error("the edited site model is broken, so the last good one stays in use", "error", err)
	})
	return err
}

// reviewAuthorities warns of a CA directory that admits nobody, or too many.
func (c *Container) reviewAuthorities() {
	authorities := c.trust.Authorities()
	if len(authorities) == 0 {
		c.log.Warn("the CA directory holds no CA, so every caller will be refused", "cert_dir", c.config.CertDir)
	}
	for _, ca := range authorities {
		if !ca.Confined {
			c.log.Warn("a CA has no signing_policy or namespaces file, so it can issue any user's name", "ca", ca.Subject)
		}
	}
}

// Base returns the address at which clients reach the container.
func (c *Container) Base() address.Base { return c.base }

// Addr returns where the container listens.
func (c *Container) Addr() net.Addr { return c.listeners[0].socket.Addr() }

// Run does the container's chores until ctx ends or the listener fails, and then stops it.
func (c *Container) Run(ctx context.Context) error {
	choring, stopChores := context.WithCancel(ctx)
	choresDone := c.startChores(choring)
	var err error
	select {
	case <-ctx.Done():
		c.log.Info("stopping")
	case err = <-c.stopped:
	}
	stopChores()
	choresDone()
	return errors.Join(err, c.Stop())
}

// Stop lets running requests finish, cuts those that take too long, and closes the database.
func (c *Container) Stop() error {
	ctx, cancel := context.WithTimeout(context.Background(), shutdownGrace)
	defer cancel()
	var failures []error
	for _, l := range c.listeners {
		if l.server.Shutdown(ctx) != nil {
			c.log.Warn("cutting requests that are still running")
			failures = append(failures, l.server.Close())
		}
		_ = l.socket.Close() // Shutdown has closed it, unless it never served
	}
	c.serving.Wait() // a listener that began only now may still be closing its socket
	if c.db != nil {
		failures = append(failures, c.db.Close())
	}
	return errors.Join(failures...)
}
