package container

import (
	"cmp"
	"crypto/rsa"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/access/condition"
	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/peers/issuer"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/textfile/tomlfile"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// Config is the TOML configuration. Each flag of "gridshare serve" is one of its keys, and wins over the file.
type Config struct {
	Listen    string       `toml:"listen"`     // HOST:PORT
	PublicURL address.Base `toml:"public_url"` // by default, from the listener and the host certificate
	Data      string       `toml:"data"`       // the directory for the database and the master key
	Database  store.URL    `toml:"database"`   // PostgreSQL, in place of the data directory
	MasterKey string       `toml:"master_key"` // by default, made in the data directory

	Cert       string        `toml:"cert"`
	Key        string        `toml:"key"`
	ClientCert string        `toml:"client_cert"` // for outbound calls; by default the host's own
	ClientKey  string        `toml:"client_key"`
	CertDir    string        `toml:"cert_dir"`
	VOMSDir    string        `toml:"voms_dir"`
	VOMSes     string        `toml:"vomses"` // a file or directory; attributes are not refreshed when empty
	CRL        gsi.CRLPolicy `toml:"crl"`

	Sites     string        `toml:"sites"`
	AllowHost []egress.Rule `toml:"allow_host"`
	RateLimit int           `toml:"rate_limit"` // requests a second for each user; 0 for no limit
	// AllowClearGridFTP lists the GridFTP servers that the gateway uses even if they cannot protect data connections.
	AllowClearGridFTP []egress.Rule `toml:"allow_clear_gridftp"`

	Console     string `toml:"console"`      // HOST:PORT; no console when empty
	ConsoleURL  string `toml:"console_url"`  // by default, from its listener and certificate
	ConsoleCert string `toml:"console_cert"` // one that browsers trust; by default the host's own
	ConsoleKey  string `toml:"console_key"`
	Metrics     string `toml:"metrics"` // HOST:PORT, plain HTTP; no metrics when empty

	Guest     string       `toml:"guest"`      // HOST:PORT, for token users and links; none when empty
	GuestURL  address.Base `toml:"guest_url"`  // by default, from its listener and certificate
	GuestCert string       `toml:"guest_cert"` // one that browsers trust; by default the host's own
	GuestKey  string       `toml:"guest_key"`

	AuditRetention   duration.Value `toml:"audit_retention"`   // how long the ledger and the audit log keep a row; 0 for ever
	GatewayRetention duration.Value `toml:"gateway_retention"` // the same for gateway requests; 0 follows AuditRetention

	LogLevel slog.Level `toml:"log_level"`
	LogJSON  bool       `toml:"log_json"`

	MetaPolicy MetaPolicy      `toml:"meta_policy"`
	Index      IndexConfig     `toml:"index"`
	Issuers    []issuer.Config `toml:"issuer"`
	Mail       MailConfig      `toml:"mail"`

	flags  *Flags // that it was read with, if any
	newKey func() (*rsa.PrivateKey, error)
}

// MakeKeysWith lets tests supply the keys of stored proxies, which are slow to generate.
func (c *Config) MakeKeysWith(newKey func() (*rsa.PrivateKey, error)) { c.newKey = newKey }

// MetaPolicy is access.MetaPolicy as the configuration spells it. A limit of 0 restricts nothing.
type MetaPolicy struct {
	MaxGroups              int                  `toml:"max_groups"`
	MaxGroupsPerUser       int                  `toml:"max_groups_per_user"`
	MayCreate              condition.OnIdentity `toml:"may_create"`
	MayLend                condition.OnResource `toml:"may_lend"`
	OnlyCreatorDeletes     bool                 `toml:"only_creator_deletes"`
	DeleteOnlyWhenEmpty    bool                 `toml:"delete_only_when_empty"`
	MaxDelegationLifetime  duration.Value       `toml:"max_delegation_lifetime"`
	MaxLoanLifetime        duration.Value       `toml:"max_loan_lifetime"`
	MaxGroupLifetime       duration.Value       `toml:"max_group_lifetime"`
	AdmitUnlistedResources bool                 `toml:"admit_unlisted_resources"`
	ProxyLoans             bool                 `toml:"proxy_loans"`
	LimitedProxiesMayGrant bool                 `toml:"limited_proxies_may_grant"`
	AllowLinks             bool                 `toml:"allow_links"`
	MaxLinkLifetime        duration.Value       `toml:"max_link_lifetime"` // cannot be 0 where links are allowed
	TokenUsersMayCreate    bool                 `toml:"token_users_may_create"`
	Administrators         []gsi.DN             `toml:"administrators"`
	BannedUsers            []gsi.DN             `toml:"banned_users"`
	AccessCheckers         []gsi.DN             `toml:"access_checkers"`
}

// DefaultConfig returns what holds where neither the file nor a flag says otherwise.
func DefaultConfig() Config {
	return Config{
		Listen:    ":8443",
		Cert:      "/etc/grid-security/hostcert.pem",
		Key:       "/etc/grid-security/hostkey.pem",
		CertDir:   "/etc/grid-security/certificates",
		VOMSDir:   "/etc/grid-security/vomsdir",
		CRL:       gsi.CRLIfPresent,
		RateLimit: 500,
		MetaPolicy: MetaPolicy{
			MaxGroupsPerUser:       100,
			ProxyLoans:             true,
			LimitedProxiesMayGrant: true,
			MaxDelegationLifetime:  duration.Value(30 * 24 * time.Hour),
			MaxLoanLifetime:        duration.Value(24 * time.Hour),
			MaxLinkLifetime:        duration.Value(30 * 24 * time.Hour),
		},
	}
}

// ReadFile lays a configuration file over c. Paths in it are relative to the file.
func (c *Config) ReadFile(path string) error {
	paths := []*string{&c.Data, &c.MasterKey, &c.Cert, &c.Key, &c.ClientCert, &c.ClientKey, &c.CertDir, &c.VOMSDir, &c.Sites,
		&c.VOMSes, &c.ConsoleCert, &c.ConsoleKey, &c.Mail.PasswordFile, &c.GuestCert, &c.GuestKey}
	before := make([]string, len(paths))
	for i, p := range paths {
		before[i], *p = *p, ""
	}
	err := tomlfile.Read(path, c)
	for i, p := range paths {
		switch {
		case *p == "":
			*p = before[i]
		case !filepath.IsAbs(*p) && !isDatabaseURL(*p): // a URL here is a mistake, which Check reports
			*p = filepath.Join(filepath.Dir(path), *p)
		}
	}
	return err
}

// Check refuses what can be seen to be wrong without opening anything.
func (c *Config) Check() error {
	if _, err := c.Storage(); err != nil {
		return err
	}
	if err := c.checkRetention(); err != nil {
		return err
	}
	meta := c.MetaPolicy
	switch {
	case c.Database != "" && c.PublicURL.IsZero():
		return errors.New("public_url: with --database, give every replica the same address for clients, as in --public-url https://HOST:PORT")
	case (c.ClientCert == "") != (c.ClientKey == ""):
		return errors.New("client_cert and client_key: give both, or neither")
	case c.RateLimit < 0:
		return errors.New("rate_limit: want requests a second, or 0 for no limit")
	case meta.MaxGroups < 0 || meta.MaxGroupsPerUser < 0:
		return errors.New("meta_policy: max_groups and max_groups_per_user cannot be negative; 0 means no limit")
	case slices.Contains(slices.Concat(meta.Administrators, meta.BannedUsers, meta.AccessCheckers), gsi.DN{}):
		return errors.New("meta_policy: administrators, banned_users and access_checkers cannot hold an empty DN")
	}
	for _, administrator := range meta.Administrators {
		if meta.policy().Bans(administrator) {
			return fmt.Errorf("meta_policy: %s is both an administrator and banned", administrator)
		}
	}
	return cmp.Or(c.checkIndex(), c.checkIssuers(), c.Mail.check(), c.checkConsole(), c.checkGuest())
}

func (m MetaPolicy) policy() *access.MetaPolicy {
	return &access.MetaPolicy{
		MaxGroups: m.MaxGroups, MaxGroupsPerUser: m.MaxGroupsPerUser, MayCreate: m.MayCreate.Condition, MayLend: m.MayLend.Condition,
		OnlyCreatorDeletes: m.OnlyCreatorDeletes, DeleteOnlyWhenEmpty: m.DeleteOnlyWhenEmpty,
		MaxDelegationLifetime: time.Duration(m.MaxDelegationLifetime), MaxLoanLifetime: time.Duration(m.MaxLoanLifetime),
		MaxGroupLifetime: time.Duration(m.MaxGroupLifetime), AdmitUnlistedResources: m.AdmitUnlistedResources,
		GatewayOnly: !m.ProxyLoans, OnlyFullProxiesGrant: !m.LimitedProxiesMayGrant,
		AllowLinks: m.AllowLinks, MaxLinkLifetime: time.Duration(m.MaxLinkLifetime),
		TokenUsersMayCreate: m.TokenUsersMayCreate,
		Administrators:      m.Administrators, BannedUsers: access.NewBanList(m.BannedUsers...), AccessCheckers: m.AccessCheckers,
	}
}
