package container

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/auth"
	"github.com/gridshare/gridshare/internal/edge"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/gateway"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/notify"
	"github.com/gridshare/gridshare/internal/proxystore"
	"github.com/gridshare/gridshare/internal/services"
)

// wire opens the database, joins the parts, and returns the handler of the main listener.
func (c *Container) wire(ctx context.Context) (edge.Handler, error) {
	meta := c.config.MetaPolicy.policy()
	db, master, err := c.openStorage(ctx)
	if err != nil {
		return nil, err
	}
	c.db = db
	authenticator := &auth.Authenticator{Trust: c.trust, VOMSDir: c.config.VOMSDir, Host: c.base.URL("").Hostname(), Meta: meta, DB: db}
	addresses := slices.Compact([]string{c.base.String(), c.GuestBase().String()})
	if authenticator.Issuers, err = c.config.OpenIssuers(addresses, c.trust, c.now); err != nil {
		return nil, err
	}
	for _, listed := range c.config.Issuers {
		meta.TokenIssuers = append(meta.TokenIssuers, listed.URL)
	}
	vault, err := proxystore.New(ctx, db, master, authenticator)
	if err != nil {
		return nil, err
	}
	if c.config.newKey != nil {
		vault.NewKey = c.config.newKey
	}
	storage := gateway.NewStorage(c.allowed, egress.NewAllowList(c.config.AllowClearGridFTP...), c.trust, c.now, c.log)
	c.groups = &groups.Service{
		DB: db, Vault: vault, Trust: c.trust, Meta: meta, Sites: c.sites.Model, Now: c.now, Base: c.base, GuestBase: c.GuestBase(),
		Allow: c.allowed, Probe: storage.Probe, Inspect: storage.Inspect, Fetch: c.fetchFromMyProxy, Retriever: c.retriever,
		StorageFault: storage.TrustFault, Observe: notify.Observe, Log: c.log,
	}
	c.chores = []chore{
		{"sweep", 15 * time.Second, c.groups.Sweep},
		{"reconcile", 5 * time.Minute, c.groups.Reconcile},
		{"forget opened keys", time.Minute, vault.ForgetAll},
		{"reread certificates", time.Minute, c.rereadCredentials},
		{"renew", 15 * time.Second, c.groups.RenewDue},
		{"settle links", time.Minute, c.groups.SettleLinks},
	}
	c.chores = append(c.chores, c.storageChores(master)...)
	c.chores = append(c.chores, c.issuerChores(authenticator.Issuers)...)
	measured, err := c.wireMetrics(ctx)
	if err != nil {
		return nil, err
	}
	soap := services.Config{
		Base: c.base, GuestBase: c.GuestBase(), Auth: authenticator, Host: c.host.Get, Groups: c.groups,
		Throttle: edge.NewThrottle(c.config.RateLimit), Now: c.now, Log: c.log, Measure: measured.Call,
	}
	c.chores = append(c.chores, chore{"delete expired sign-ins and signed messages", time.Minute, func(ctx context.Context) error {
		return authenticator.DeleteExpired(ctx, c.now())
	}})
	if soap.Mail, err = c.wireMail(); err != nil {
		return nil, err
	}
	c.wireNotifications(&soap)
	files := c.wireGateway(authenticator, soap.Throttle, storage)
	if err := errors.Join(c.wireVOMS(), c.wireIndex(&soap), c.wireConsole(ctx, &soap, files), c.groups.SettleLinks(ctx)); err != nil {
		return nil, err
	}
	server, counted := services.New(soap), measured.Gateway(files)
	if c.guest != nil {
		serve := c.route(server.At(c.guestBase).Serve, files, counted)
		c.guest.handler = func(w http.ResponseWriter, r *http.Request, admission *edge.Admission) {
			serve(w, gateway.At(c.guestBase, r), admission)
		}
	}
	return c.route(server.Serve, files, counted), nil
}

// route does not use http.ServeMux, which would clean up the very paths that the gateway has to refuse.
func (c *Container) route(soap edge.Handler, files *gateway.Gateway, counted http.Handler) edge.Handler {
	return func(w http.ResponseWriter, r *http.Request, admission *edge.Admission) {
		if c.config.hasGuests() && gateway.HasPass(r) {
			opened, known := files.OpenPass(r)
			if known {
				w = admission.AdmitTransfer()
			}
			counted.ServeHTTP(w, opened)
			return
		}
		if !strings.HasPrefix(r.URL.Path, address.GatewayPath) {
			soap(w, r, admission)
			return
		}
		files.Auth.AwaitKeys(r, c.now())
		if admission.WaitForCPU() != nil {
			return // the connection is closed
		}
		// The gateway has its own limits for a caller with a good chain or token. Others are refused within the edge's.
		err := files.Auth.Verify(r, c.now())
		admission.ReleaseCPU()
		if err == nil {
			w = admission.AdmitTransfer()
		}
		counted.ServeHTTP(w, r)
	}
}
