package admin_test

import (
	"crypto/x509"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/admin"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/testkit/pgtest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// requireFinding also requires advice on all that is not OK.
func requireFinding(t *testing.T, findings []admin.Finding, level admin.Level, says string) {
	t.Helper()
	for _, f := range findings {
		require.Equal(t, f.Level == admin.OK, f.Advice == "", "%+v", f)
	}
	found := slices.ContainsFunc(findings, func(f admin.Finding) bool { return f.Level == level && strings.Contains(f.Topic+": "+f.Message, says) })
	require.True(t, found, "want %s %q in %+v", level, says, findings)
}

func errorsOf(findings []admin.Finding) []admin.Finding {
	return slices.DeleteFunc(slices.Clone(findings), func(f admin.Finding) bool { return f.Level != admin.Error })
}

func TestCheckPassesASoundServiceAndChangesNothing(t *testing.T) {
	onBoth(t, func(t *testing.T, s *scene) {
		before := s.Dump()
		findings := admin.Check(t.Context(), s.Config, "", s.Clock.Now())
		assert.Empty(t, errorsOf(findings))
		requireFinding(t, findings, admin.OK, "stored keys: all 1 open")
		assert.Equal(t, before, s.Dump())
	})
}

// A site is a configuration that has never been started.
type site struct {
	container.Config
	t  *testing.T
	ca *toypki.CA
}

func newSite(t *testing.T) *site {
	dir := t.TempDir()
	ca, err := toypki.New(filepath.Join(dir, "certificates"), toypki.Options{Namespace: []string{"/DC=org/DC=example/*"}})
	require.NoError(t, err)
	s := &site{Config: container.DefaultConfig(), t: t, ca: ca}
	s.Data, s.CertDir, s.VOMSDir = filepath.Join(dir, "data"), ca.Dir, t.TempDir()
	s.Cert, s.Key = s.files(ca.Host())
	return s
}

func (s *site) files(credential *gsi.Credential) (cert, key string) {
	files, err := s.ca.WriteHost(s.t.TempDir(), credential)
	s.ok(err)
	return files.Cert, files.Key
}

func (s *site) ok(err error) { require.NoError(s.t, err) }

func (s *site) lsc(text string) { write(s.t, filepath.Join(s.VOMSDir, "optics", "voms.lsc"), text) }

func (s *site) check() []admin.Finding { return admin.Check(s.t.Context(), s.Config, "", time.Now()) }

func TestCheckBeforeTheFirstStartMakesNothing(t *testing.T) {
	s := newSite(t)
	s.lsc("/CN=voms\r\n" + s.ca.Subject.String() + "\r\n")
	findings := s.check()
	assert.Empty(t, errorsOf(findings))
	requireFinding(t, findings, admin.OK, "master key: the first start makes")
	requireFinding(t, findings, admin.OK, "1 VOMS servers")
	requireFinding(t, findings, admin.Warning, "site model: there is none")
	assert.NoDirExists(t, s.Data)
}

func TestCheckFindsWhatIsWrongInTheFiles(t *testing.T) {
	t.Parallel()
	serverOnly := toypki.Edit(func(c *x509.Certificate) { c.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth} })
	for level, cases := range map[admin.Level]map[string]func(*site){
		admin.Error: {
			"configuration: rate_limit":     func(s *site) { s.RateLimit = -1 },
			"configuration: index.interval": func(s *site) { s.Index.Interval = 1 },
			"configuration: console_url":    func(s *site) { s.Console, s.ConsoleURL = ":0", "http://localhost" },
			"is no address to listen at":    func(s *site) { s.Listen = "8443" },
			"holds no usable CA":            func(s *site) { s.CertDir = s.t.TempDir() },
			"CAs: unusable files":           func(s *site) { write(s.t, filepath.Join(s.CertDir, "00000000.0"), "junk") },
			"CAs: their users are refused":  func(s *site) { s.CRL = gsi.CRLRequire; s.ok(os.Remove(s.ca.CRLFile())) },
			"CRLs: expired":                 func(s *site) { s.ok(s.ca.WriteCRL(time.Now().Add(-time.Minute))) },
			"hostcert.pem expired at":       func(s *site) { s.Cert, s.Key = s.files(s.ca.Host(toypki.Expired())) },
			"hostcert.pem is not valid until": func(s *site) {
				s.Console = ":0"
				s.ConsoleCert, s.ConsoleKey = s.files(s.ca.Host(toypki.Valid(time.Now().Add(time.Hour), time.Now().Add(2*time.Hour))))
			},
			"does not match":           func(s *site) { _, s.Key = s.files(s.ca.Host(toypki.WithKey(toypki.ECKey()))) },
			"revoked":                  func(s *site) { host := s.ca.Host(); s.Cert, s.Key = s.files(host); s.ok(s.ca.Revoke(host)) },
			"other.example":            func(s *site) { s.PublicURL, _ = address.ParseBase("https://other.example:8443") },
			"outbound certificate":     func(s *site) { s.ClientCert, s.ClientKey = s.files(s.ca.Host(toypki.Expired())) },
			"console certificate":      func(s *site) { s.Console, s.ConsoleCert = ":0", filepath.Join(s.Data, "none") },
			"private key, and is open": func(s *site) { s.ok(os.Chmod(s.Key, 0o644)) },
			"master key, and is open":  func(s *site) { s.MasterKey = newKeyFile(s.t); s.ok(os.Chmod(s.MasterKey, 0o604)) },
			"64 hexadecimal digits":    func(s *site) { write(s.t, filepath.Join(s.Data, "master.key"), "short") },
			"does not list pairs":      func(s *site) { s.lsc("/CN=voms\n") },
			"voms.lsc:2":               func(s *site) { s.lsc("/CN=voms\njunk\n") },
			"sites.toml:1":             func(s *site) { s.Sites = write(s.t, filepath.Join(s.Data, "sites.toml"), "nonsense = 1") },
			"file is not a database":   func(s *site) { write(s.t, filepath.Join(s.Data, "gridshare.db"), strings.Repeat("junk", 2000)) },
		},
		admin.Warning: {
			"hostcert.pem expires at": func(s *site) { s.Cert, s.Key = s.files(s.ca.Host(toypki.Lifetime(29 * 24 * time.Hour))) },
			"lacks the clientAuth": func(s *site) {
				s.AllowHost = make([]egress.Rule, 1)
				s.Cert, s.Key = s.files(s.ca.Host(serverOnly))
			},
			"is open to its group": func(s *site) { s.ok(os.Chmod(s.Key, 0o640)) },
			"CRLs: expire within":  func(s *site) { s.ok(s.ca.WriteCRL(time.Now().Add(time.Hour))) },
			"CRLs: expired":        func(s *site) { s.CRL = gsi.CRLAllowExpired; s.ok(s.ca.WriteCRL(time.Now().Add(-time.Minute))) },
			"CRLs: missing":        func(s *site) { s.ok(os.Remove(s.ca.CRLFile())) },
			"may issue any user's": func(s *site) {
				s.ok(os.RemoveAll(s.ca.File("signing_policy")))
				s.ok(os.RemoveAll(s.ca.File("namespaces")))
			},
			"names no CA":   func(s *site) { s.lsc("/CN=voms\n/CN=Another CA\n") },
			"vomsdir: open": func(s *site) { s.VOMSDir = filepath.Join(s.Data, "none") },
			"; and 1 more": func(s *site) {
				for range 4 {
					_, err := toypki.New(s.CertDir, toypki.Options{}, toypki.Expired())
					s.ok(err)
				}
			},
		},
	} {
		for says, spoil := range cases {
			t.Run(string(level), func(t *testing.T) { // not named for what it says, which would then be in every path
				s := newSite(t)
				spoil(s)
				findings := s.check()
				requireFinding(t, findings, level, says)
				if level == admin.Warning {
					assert.Empty(t, errorsOf(findings))
				}
			})
		}
	}
}

func TestCheckFindsWhatIsWrongInTheDatabase(t *testing.T) {
	t.Parallel()
	s := newScene(t, testbed.OnPostgres)
	url := string(s.Config.Database)
	check := func(edit func(*container.Config)) []admin.Finding {
		config := s.Config
		edit(&config)
		return admin.Check(t.Context(), config, "", s.Clock.Now())
	}
	requireFinding(t, check(func(c *container.Config) { c.MasterKey = newKeyFile(t) }), admin.Error, "wrong master key")
	findings := check(func(c *container.Config) { c.Database = store.URL(strings.Replace(url, "@", "SECRET@", 1)) })
	requireFinding(t, findings, admin.Error, "password authentication failed")
	assert.NotContains(t, fmt.Sprint(findings), "SECRET")

	for _, step := range []struct {
		sql   string
		level admin.Level
		says  string
	}{
		{`UPDATE delegations SET sealed_key = sealed_key || 'x'`, admin.Error, "of " + s.alice.DN.String() + ": the sealed key is damaged"},
		{`DELETE FROM goose_db_version WHERE version_id > 1`, admin.Warning, "has format 1, which the next start brings to"},
		{`INSERT INTO goose_db_version (version_id, is_applied) VALUES (9999, TRUE)`, admin.Error, "from a newer gridshare"},
	} {
		pgtest.Exec(t, url, step.sql)
		requireFinding(t, admin.Check(t.Context(), s.Config, "", s.Clock.Now()), step.level, step.says)
	}
}

func TestCheckFindsAServerThatDoesNotFlush(t *testing.T) {
	t.Parallel()
	cluster := pgtest.New(t)
	bed := testbed.New(t, func(c *container.Config) { c.Database = store.URL(cluster.Database(t)) })
	pgtest.Exec(t, string(bed.Config.Database), `ALTER SYSTEM SET fsync = off`)
	require.NoError(t, cluster.Crash())
	requireFinding(t, admin.Check(t.Context(), bed.Config, "", bed.Clock.Now()), admin.Error, "connection refused")
	require.NoError(t, cluster.Start())
	requireFinding(t, admin.Check(t.Context(), bed.Config, "", bed.Clock.Now()), admin.Error, "fsync = off")
}
