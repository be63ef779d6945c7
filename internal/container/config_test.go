package container_test

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/peers/issuer"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func configure(t *testing.T, file string, args ...string) (config container.Config, dir string, err error) {
	t.Helper()
	dir = t.TempDir()
	path := filepath.Join(dir, "gridshare.toml")
	require.NoError(t, os.WriteFile(path, []byte(file), 0o600))
	set := pflag.NewFlagSet("serve", pflag.ContinueOnError)
	flags := container.AddFlags(set)
	require.NoError(t, set.Parse(append(args, "--config", path)))
	config, err = flags.Config()
	return config, dir, err
}

func TestFlagsWinOverTheFileAndTheFileOverDefaults(t *testing.T) {
	config, dir, err := configure(t, "\ufeff"+strings.ReplaceAll(`
listen = "127.0.0.1:1"
data = "state"
cert = "file.pem"
crl = "require"
allow_host = ["se.example:443"]

[meta_policy]
max_loan_lifetime = "12:00"
administrators = ["CN=Ann,O=Lab"]
`, "\n", "\r\n"), "--listen", "127.0.0.1:2", "--cert", "flag.pem", "--allow-host", "a.example:1", "--allow-host", "b.example:2")
	require.NoError(t, err)
	assert.Equal(t, "127.0.0.1:2", config.Listen)
	assert.Equal(t, filepath.Join(dir, "state"), config.Data, "the file's paths are relative to the file")
	assert.Equal(t, "flag.pem", config.Cert)
	assert.Equal(t, container.DefaultConfig().Key, config.Key)
	assert.Equal(t, gsi.CRLRequire, config.CRL)
	assert.Equal(t, "[se.example:443 a.example:1 b.example:2]", fmt.Sprint(config.AllowHost))
	assert.Equal(t, duration.Value(12*time.Hour), config.MetaPolicy.MaxLoanLifetime)
	assert.Equal(t, container.DefaultConfig().MetaPolicy.MaxGroupsPerUser, config.MetaPolicy.MaxGroupsPerUser)
	assert.Equal(t, []gsi.DN{gsi.MustParseDN("/O=Lab/CN=Ann")}, config.MetaPolicy.Administrators)
}

func TestAMistakeInTheFileIsPlaced(t *testing.T) {
	for file, says := range map[string]string{
		"\nlisen = ':1'": "gridshare.toml:2",
		"[meta_policy]\n\nmax_loan_lifetime = 3600": "gridshare.toml:3",
		"[meta_policy]\nmay_create = 'dn =='":       "gridshare.toml:2",
		"public_url = 'http://example.org'":         "want https://HOST:PORT",
		"allow_host = ['example.org']":              "gridshare.toml:1",
	} {
		_, _, err := configure(t, file)
		require.ErrorContains(t, err, says, file)
	}
}

func TestTheShippedConfigurationNamesEveryKeyRightly(t *testing.T) {
	shipped, err := os.ReadFile("../../deploy/gridshare.toml")
	require.NoError(t, err)
	uncommented := regexp.MustCompile(`(?m)^#(\w+ = |\[\[)`).ReplaceAllString(string(shipped), "$1")
	_, _, err = configure(t, uncommented)
	require.NoError(t, err)
	for _, table := range []reflect.Type{
		reflect.TypeFor[container.Config](), reflect.TypeFor[container.MetaPolicy](), reflect.TypeFor[container.IndexConfig](),
		reflect.TypeFor[container.MailConfig](), reflect.TypeFor[issuer.Config](),
	} {
		for field := range table.Fields() {
			if field.IsExported() {
				assert.Regexp(t, `(?m)^\[*`+field.Tag.Get("toml")+`( = |\])`, uncommented)
			}
		}
	}
}

func TestEveryFlagIsAKey(t *testing.T) {
	var keys []string
	for field := range reflect.TypeFor[container.Config]().Fields() {
		keys = append(keys, field.Tag.Get("toml"))
	}
	flags := container.Command().Flags()
	require.True(t, flags.HasFlags())
	flags.VisitAll(func(flag *pflag.Flag) {
		if flag.Name != "config" {
			assert.Contains(t, keys, strings.ReplaceAll(flag.Name, "-", "_"))
		}
	})
}
