package container

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/access/sites"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// A Doubt is a setting that is accepted, but that fails later or does nothing.
type Doubt struct {
	Key     string // as Source takes it
	Fatal   bool   // users cannot be served as they should
	Problem string
	Advice  string
}

// Opened is what the files of a configuration hold. A part that is missing or unusable is nil.
type Opened struct {
	Trust *gsi.Trust
	Host  *gsi.Credential
	Sites *sites.Source
}

// Review returns the doubts that both the server's start and "admin check" report.
func (c *Config) Review(opened Opened, now time.Time) []Doubt {
	r := &review{Config: c, Opened: opened, now: now}
	r.names()
	r.host()
	r.certificateNames()
	r.lifetimes()
	r.idleSettings()
	r.siteModel()
	return r.doubts
}

// logDoubts does not stop the start, since a site may have been running with these settings.
func (c *Container) logDoubts(ctx context.Context) {
	doubts := c.config.Review(Opened{c.trust, c.host.Get(), c.sites}, c.now())
	for _, doubt := range append(doubts, c.reviewStorage(ctx)...) {
		log := c.log.Warn
		if doubt.Fatal {
			log = c.log.Error
		}
		log(doubt.Problem, "advice", doubt.Advice, "setting", doubt.Key, "set_by", c.config.Source(doubt.Key))
	}
	if c.sites != nil {
		c.sites.WarnWith(func(change string) {
			c.log.Warn("a grid-mapfile has lost mappings; loans that rested on them are revoked for good", "change", change)
		})
	}
}

type review struct {
	*Config
	Opened Opened
	now    time.Time
	doubts []Doubt
}

func (r *review) warn(key, advice, format string, args ...any) {
	r.doubts = append(r.doubts, Doubt{Key: key, Problem: fmt.Sprintf(format, args...), Advice: advice})
}

func (r *review) fail(key, advice, format string, args ...any) {
	r.doubts = append(r.doubts, Doubt{Key: key, Fatal: true, Problem: fmt.Sprintf(format, args...), Advice: advice})
}

// lifetimes catches minutes where months were meant.
func (r *review) lifetimes() {
	meta := r.MetaPolicy
	for _, limit := range []struct {
		key   string
		value duration.Value
		least time.Duration
	}{
		{"max_delegation_lifetime", meta.MaxDelegationLifetime, time.Hour},
		{"max_group_lifetime", meta.MaxGroupLifetime, time.Hour},
		{"max_loan_lifetime", meta.MaxLoanLifetime, time.Minute},
	} {
		if limit.value != 0 && time.Duration(limit.value) < limit.least {
			r.warn("meta_policy."+limit.key, `m means minutes; write days as in "30d"`, "%s is only %s, which is too short to be of use", limit.key, limit.value)
		}
	}
}

func (r *review) idleSettings() {
	meta, callsNobody := r.MetaPolicy, len(r.AllowHost) == 0
	if !meta.ProxyLoans && callsNobody {
		r.warn("meta_policy.proxy_loans", "add the storage to allow_host",
			"proxy_loans = false leaves only the gateway, and allow_host lets that reach no storage, so nothing can be shared")
	}
	if meta.AllowLinks && callsNobody {
		r.warn("meta_policy.allow_links", "add the storage to allow_host", "allow_links does nothing, since allow_host lets the gateway reach no storage")
	}
	if r.ClientCert != "" && callsNobody {
		r.warn("client_cert", "add the hosts to allow_host, or drop it", "client_cert does nothing, since allow_host lets the server call nobody")
	}
	if meta.AdmitUnlistedResources && r.Sites == "" {
		r.warn("meta_policy.admit_unlisted_resources", "name a site model with sites, or drop it",
			"admit_unlisted_resources does nothing without a site model")
	}
	allowed := egress.NewAllowList(r.AllowHost...)
	for _, rule := range r.AllowClearGridFTP {
		if server, err := egress.ParseHostPort(rule.String()); err == nil && allowed.Check(server) != nil || callsNobody {
			r.warn("allow_clear_gridftp", "add it to allow_host too", "allow_clear_gridftp names %s, which allow_host does not allow", rule)
		}
	}
	if file := filepath.Join(r.Data, databaseFile); r.Database != "" && r.Data != "" {
		if _, err := os.Stat(file); err == nil {
			r.warn("database", "bring its data over with gridshare admin move, and then delete it",
				"%s is not used, since database takes the place of data", file)
		}
	}
	for key, source := range map[string]string{"may_create": meta.MayCreate.String(), "may_lend": meta.MayLend.String()} {
		servers, _ := filepath.Glob(filepath.Join(r.VOMSDir, "*", "*.lsc")) // a bad pattern matches nothing
		if len(servers) == 0 && (strings.Contains(source, "vos") || strings.Contains(source, "fqans")) {
			r.warn("meta_policy."+key, "put VO/HOST.lsc files into voms_dir",
				"%s asks for VOMS attributes, and no VOMS server is trusted, so nobody has any", key)
		}
	}
}

func (r *review) siteModel() {
	source := r.Opened.Sites
	if source == nil {
		return
	}
	for _, doubt := range source.Doubts() {
		r.warn("sites", "export the grid-mapfile again, or correct the site model", "%s", doubt)
	}
	if len(source.Model().Resources()) == 0 && !r.MetaPolicy.AdmitUnlistedResources {
		r.warn("sites", "add a [[resource]] for each", "the site model lists no resource, so nothing can be shared")
	}
}
