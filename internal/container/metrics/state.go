package metrics

import (
	"context"
	"path/filepath"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/gridshare/gridshare/internal/access/sites"
	"github.com/gridshare/gridshare/internal/disk"
	"github.com/gridshare/gridshare/internal/hostcert"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// State is what a scrape looks at.
type State struct {
	DB            *store.DB
	File          string // of an SQLite database, or ""
	CheckWritable func(context.Context) error

	Trust       *gsi.Trust
	Host        func() *gsi.Credential
	Credentials func() []*hostcert.Files
	Sites       *sites.Source
	Now         func() time.Time
}

func gauge(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("gridshare_"+name, help, labels, nil)
}

var (
	certificateExpiry  = gauge("certificate_expiry_timestamp_seconds", "When a certificate that the server uses expires.", "use")
	certificateProblem = gauge("certificate_problem", "1 while that certificate is out of date, or is not the one in its files.", "use")
	crlExpiry          = gauge("crl_expiry_timestamp_seconds", "When a CA's CRL is due to be replaced.", "ca")
	unusableCAs        = gauge("unusable_cas", "CAs whose users are refused because of a file in the CA directory.")
	siteModelBroken    = gauge("site_model_broken", "1 while an edit has broken the site model, and an older one is in use.")
	databaseUp         = gauge("database_up", "1 when the database answers and takes changes.")
	databaseBytes      = gauge("database_bytes", "The size of the database.")
	diskFree           = gauge("disk_free_bytes", "The free space on the disk of an SQLite database.")
	delegations        = gauge("delegations", "Proxies that groups hold: live, expiring within a day, or expired.", "state")
	delegationExpiry   = gauge("delegation_next_expiry_timestamp_seconds", "When the next of those proxies expires.")
	mailWaiting        = gauge("mail_waiting", "Users for whom a mail waits.")
	mailFailing        = gauge("mail_failing", "Those of them whose last attempt failed.")
)

// Describe implements prometheus.Collector.
func (State) Describe(to chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{
		certificateExpiry, certificateProblem, crlExpiry, unusableCAs, siteModelBroken, databaseUp, databaseBytes, diskFree,
		delegations, delegationExpiry, mailWaiting, mailFailing,
	} {
		to <- desc
	}
}

// Collect implements prometheus.Collector.
func (s State) Collect(to chan<- prometheus.Metric) {
	set := func(desc *prometheus.Desc, value int64, labels ...string) {
		to <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value), labels...)
	}
	// Without a credential of its own, outbound calls use the host's.
	ends := map[string]time.Time{"outbound": s.Host().NotAfter()}
	for _, files := range s.Credentials() {
		ends[files.Use] = files.Get().NotAfter()
		set(certificateProblem, oneIf(files.Problem() != nil), files.Use)
	}
	for use, end := range ends {
		set(certificateExpiry, end.Unix(), use)
	}
	set(siteModelBroken, oneIf(s.Sites.Problem() != nil))

	unusable := int64(len(s.Trust.UnreadableCAs()))
	crls := map[gsi.DN]time.Time{} // a CA that is changing its key is listed twice
	for _, ca := range s.Trust.Authorities() {
		unusable += oneIf(ca.Problem != nil)
		if ca.CRLNextUpdate.After(crls[ca.Subject]) {
			crls[ca.Subject] = ca.CRLNextUpdate
		}
	}
	set(unusableCAs, unusable)
	for ca, due := range crls {
		set(crlExpiry, due.Unix(), ca.String())
	}

	if free, err := disk.Free(filepath.Dir(s.File)); s.File != "" && err == nil {
		set(diskFree, free)
	}
	ctx, cancel := context.WithTimeout(context.Background(), checkTimeout)
	defer cancel()
	var size int64
	var held store.HeldProxies
	var mail store.MailBacklog
	err := s.DB.View(ctx, func(tx *store.Tx) (err error) {
		if mail, err = tx.MailBacklog(); err != nil {
			return err
		}
		if size, err = tx.Size(); err != nil {
			return err
		}
		held, err = tx.HeldProxies(s.Now(), 24*time.Hour)
		return err
	})
	if set(databaseUp, oneIf(err == nil && s.CheckWritable(ctx) == nil)); err != nil {
		return
	}
	set(databaseBytes, size)
	set(mailWaiting, mail.Waiting)
	set(mailFailing, mail.Failing)
	set(delegations, held.Live, "live")
	set(delegations, held.Expiring, "expiring")
	set(delegations, held.Expired, "expired")
	if !held.NextExpiry.IsZero() {
		set(delegationExpiry, held.NextExpiry.Unix())
	}
}

// unready says why users cannot be served, or returns "". The details are for the log, since anyone may ask.
func (s State) unready(ctx context.Context) string {
	switch host, now := s.Host(), s.Now(); {
	case !now.Before(host.NotAfter()):
		return "the host certificate has expired"
	case hostcert.CheckDates(host, now) != nil:
		return "the host certificate is not yet valid"
	}
	if s.DB.View(ctx, (*store.Tx).Ping) != nil {
		return "the database does not answer"
	}
	if s.CheckWritable(ctx) != nil {
		return "the database takes no change"
	}
	return ""
}

func oneIf(condition bool) int64 {
	if condition {
		return 1
	}
	return 0
}
