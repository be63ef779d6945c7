package admin_test

import (
	"crypto/ed25519"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/spf13/pflag"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/admin"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/pgtest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func (s *scene) check() []admin.Finding {
	return admin.Check(s.t.Context(), s.Config, "", s.Clock.Now())
}

// checkWith checks the site with a configuration file and more flags, and returns the findings as text.
func (s *site) checkWith(text string, args ...string) (report, file string) {
	file = write(s.t, filepath.Join(s.VOMSDir, "gridshare.toml"), text)
	s.ok(os.Chmod(file, 0o644))
	set := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags := container.AddFlags(set)
	s.ok(set.Parse(append([]string{
		"--config", file, "--data", s.Data, "--cert", s.Cert, "--key", s.Key, "--cert-dir", s.CertDir, "--voms-dir", s.VOMSDir,
	}, args...)))
	config, err := flags.Config()
	s.ok(err)
	for _, f := range admin.Check(s.t.Context(), config, file, time.Now()) {
		if f.Level != admin.OK {
			report += fmt.Sprintf("%s %s <- %s\n", f.Level, f.Message, f.Source)
		}
	}
	return report, file
}

func TestCheckDoubtsNamesThatMatchNobody(t *testing.T) {
	t.Parallel()
	s, carol := newSite(t), toypki.UserDN("Carol").String()
	for name, says := range map[string]string{
		carol + "\u00a0Example":        "no-break space",
		carol + "\u200b":               "invisible",
		carol + "  Example":            "stray space",
		carol + "\u201d":               "quote",
		carol + "/CN=1234567":          "proxy's subject",
		carol + "/CN=limited proxy":    "proxy's subject",
		carol + "*":                    "wildcard",
		"DC=org,DC=example,CN=Carol":   "backwards",
		"/DC=org/DC=example/OU=People": "no CN",
		"/DC=org/DC=exampel/CN=Carol":  "no trusted CA",
		s.ca.Subject.String():          "CA's name",
	} {
		for _, list := range []string{"banned_users", "administrators"} {
			report, file := s.checkWith(fmt.Sprintf("[meta_policy]\n%s = [\n'%s',\n'%s',\n]", list, carol+" O’Neil-Müller 2", name))
			assert.Regexp(t, "warning "+list+": .*"+says+".* <- "+file+":4\n", report)
			assert.NotContains(t, report, file+":3")
		}
	}
}

func TestCheckDoubtsSettingsThatFailOrDoNothing(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	sites := write(t, filepath.Join(t.TempDir(), "sites.toml"), "[[site]]\nname = 'A'\ngrid_mapfile = 'map'\n")
	write(t, filepath.Join(filepath.Dir(sites), "map"), "")
	for _, c := range [][]string{ // what is said, the file, and flags
		{"nothing can be shared <- .*toml:2", "[meta_policy]\nproxy_loans = false"},
		{"does nothing without a site model <- .*toml:2", "[meta_policy]\nadmit_unlisted_resources = true"},
		{"only 6m.* <- .*toml:2", "[meta_policy]\nmax_group_lifetime = '6m'"},
		{"no VOMS server is trusted.* <- .*toml:2", "[meta_policy]\nmay_create = '\"lab\" in vos'"},
		{"allow_host does not allow <- .*toml:1", "allow_clear_gridftp = ['a.example:2811']", "--allow-host", "b.example:2811"},
		{"error metrics and listen .* <- the flag --metrics", "metrics = ':1'", "--metrics", "127.0.0.1:8443"},
		{"error console_url is the public URL <- .*toml:2", "console = ':1'\nconsole_url = 'https://localhost'", "--public-url", "https://localhost:443"},
		{"browsers refuse console_url.* <- .*toml:2", "console = ':1'\nconsole_url = 'https://other.example'"},
		{"error rate_limit.* <- the flag --rate-limit", "rate_limit = 5", "--rate-limit", "-1"},
		{"error rate_limit.* <- .*toml:1", "rate_limit = -1"},
		{"map maps nobody.* <- the flag --sites", "", "--sites", sites},
		{"a limited proxy.* <- the default of", "[meta_policy]"},
		{"every share with --gateway is refused <- the default of allow_host", ""},
		{"error https://127.0.0.1:1.* <- .*toml:2", "\n[[issuer]]\nurl = 'https://127.0.0.1:1'\nclient_id = 'a'"},
		{"lists no resource", "", "--sites", sites},
		{"error writes in .* fail.* <- the flag --data", "", "--data", sites},
	} {
		report, _ := s.checkWith(c[1], c[2:]...)
		assert.Regexp(t, c[0], report)
	}
	report, _ := s.checkWith("allow_host = ['a.example:443']")
	assert.NotContains(t, report, "--gateway")
}

func TestCheckSaysWhereThePasswordIs(t *testing.T) {
	s := newSite(t)
	url, key := pgtest.Database(t), newKeyFile(t)
	t.Setenv("PGAPPNAME", "test")
	report, file := s.checkWith("", "--database", url, "--master-key", key)
	assert.Regexp(t, "process list.* <- the flag --database\n", report)
	assert.NotContains(t, report, file+" holds")
	assert.Regexp(t, "no database at .* <- the flag --database, and the environment's .*PGAPPNAME", report)

	report, file = s.checkWith("database = '"+url+"'", "--master-key", key)
	assert.Contains(t, report, file+" holds the database's password")
	assert.NotContains(t, report, "process list")
}

func TestTheStartWarnsAsCheckDoes(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	assert.NotContains(t, s.Log(), "advice=")
	_, key, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	host, err := s.CA.WriteHost(t.TempDir(), s.CA.Host(toypki.WithKey(key)))
	require.NoError(t, err)
	s.Config.Cert, s.Config.Key = host.Cert, host.Key
	s.Config.MetaPolicy.BannedUsers = []gsi.DN{toypki.UserDN("C*")}
	s.Restart()
	requireFinding(t, s.check(), admin.Error, "cannot sign receipts")
	assert.Regexp(t, `level=ERROR msg="the host key cannot sign receipts`, s.Log())
	assert.Regexp(t, `level=WARN msg="banned_users: .*wildcard`, s.Log())
}

func TestAChangedAddressIsWarnedOfForAMonth(t *testing.T) {
	onBoth(t, func(t *testing.T, s *scene) {
		says := "the groups were made under " + s.URL
		warned := func() bool {
			return slices.ContainsFunc(s.check(), func(f admin.Finding) bool { return f.Topic == "address" })
		}
		assert.False(t, warned())
		var err error
		s.Config.PublicURL, err = address.ParseBase("https://localhost:1")
		require.NoError(t, err)
		requireFinding(t, s.check(), admin.Warning, says)
		s.Restart()
		assert.Contains(t, s.Log(), says)

		s.Clock.Advance(29 * 24 * time.Hour)
		s.Restart()
		assert.True(t, warned())
		s.Clock.Advance(24 * time.Hour)
		assert.False(t, warned())
	})
}

func TestCheckFindsAPostgreSQLThatTakesNoChange(t *testing.T) {
	t.Parallel()
	s := newScene(t, testbed.OnPostgres)
	pgtest.Exec(t, string(s.Config.Database), `CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
		CREATE TRIGGER no_room BEFORE INSERT ON loans FOR EACH ROW EXECUTE FUNCTION no_room()`)
	requireFinding(t, s.check(), admin.Error, "writes fail")
}
