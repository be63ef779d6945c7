package container

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/auth"
	"github.com/gridshare/gridshare/internal/edge/throttle"
	"github.com/gridshare/gridshare/internal/gateway"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/notify"
	"github.com/gridshare/gridshare/internal/proxystore"
	"github.com/gridshare/gridshare/internal/services"
)

// wire opens the database, joins the parts, and returns the handler of the main listener.
func (c *Container) wire(ctx context.Context) (http.Handler, error) {
	meta := c.config.MetaPolicy.policy()
	authenticator := &auth.Authenticator{Trust: c.trust, VOMSDir: c.config.VOMSDir, Host: c.base.URL("").Hostname(), Meta: meta}
	db, master, err := openStorage(ctx, c.config)
	if err != nil {
		return nil, err
	}
	c.db = db
	vault, err := proxystore.New(ctx, db, master, authenticator)
	if err != nil {
		return nil, err
	}
	if c.config.newKey != nil {
		vault.NewKey = c.config.newKey
	}
	storage := gateway.NewStorage(c.allowed, c.trust, c.now, c.log)
	c.groups = &groups.Service{
		DB: db, Vault: vault, Trust: c.trust, Meta: meta, Sites: c.sites.Model, Now: c.now, Address: c.base.Group,
		Allow: c.allowed, Probe: storage.Probe, Fetch: c.fetchFromMyProxy, Observe: notify.Observe, Log: c.log,
	}
	c.chores = []chore{
		{"sweep", 15 * time.Second, c.groups.Sweep},
		{"reconcile", 5 * time.Minute, c.groups.Reconcile},
		{"forget opened keys", time.Minute, vault.ForgetAll},
		{"renew", 15 * time.Second, c.groups.RenewDue},
	}
	c.chores = append(c.chores, c.storageChores(master)...)
	measured, err := c.wireMetrics(ctx)
	if err != nil {
		return nil, err
	}
	soap := services.Config{
		Base: c.base, Auth: authenticator, Host: c.host.get, DB: db, Groups: c.groups,
		Throttle: throttle.New(c.config.RateLimit), Now: c.now, Log: c.log, Measure: measured.Call,
	}
	c.chores = append(c.chores, chore{"forget signed messages", time.Minute, soap.ForgetMessages})
	c.wireNotifications(&soap)
	if err := errors.Join(c.wireIndex(&soap), c.wireConsole(ctx, &soap)); err != nil {
		return nil, err
	}
	return route(services.New(soap), measured.Gateway(c.wireGateway(authenticator, soap.Throttle, storage))), nil
}

// route is no http.ServeMux, which would tidy the very paths that the gateway has to refuse.
func route(soap, gateway http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, address.GatewayPath) {
			gateway.ServeHTTP(w, r)
			return
		}
		soap.ServeHTTP(w, r)
	})
}
