package cli

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/pgtest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestAnAdministratorsDay(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, testbed.OnSQLite)
	bed.User("Alice").Create("optics", stubs.GroupPolicy{})
	_, err := bed.User("Bob").Manager().CreateGroup(t.Context(), &stubs.CreateGroup{Name: "optics"})
	require.Error(t, err)
	dir, c := t.TempDir(), bed.Config
	config, backup := filepath.Join(dir, "gridshare.toml"), filepath.Join(dir, "backup")
	require.NoError(t, os.WriteFile(config, []byte("data = '"+c.Data+"'\ncert = '"+c.Cert+"'\nkey = '"+c.Key+"'\n"), 0o600))

	// run returns what the command printed, on either stream, and why it failed.
	run := func(args ...string) (string, error) {
		var out strings.Builder
		cmd := (&app{Env: Env{Stdout: &out, Stderr: &out, Now: bed.Clock.Now}}).adminCommand()
		cmd.SilenceErrors, cmd.SilenceUsage = true, true
		cmd.SetArgs(append(args, "--config", config, "--cert-dir", c.CertDir, "--voms-dir", c.VOMSDir))
		err := cmd.ExecuteContext(t.Context())
		return out.String(), err
	}
	succeeds := func(pattern string, args ...string) string {
		t.Helper()
		out, err := run(args...)
		require.NoError(t, err)
		assert.Regexp(t, pattern, out)
		return out
	}
	fails := func(says string, args ...string) {
		t.Helper()
		_, err := run(args...)
		require.ErrorContains(t, err, says)
		assert.NotContains(t, err.Error(), "SECRET")
	}

	succeeds(`(?m)^warning +site model +there is none.*\n +-> describe the sites`, "check")
	fails("found 1 error and", "check", "--cert", filepath.Join(dir, "none"))
	succeeds(`^Saved \d+ rows to .*backup\. Restoring it needs master key [0-9a-f]{16}\.\n$`, "backup", backup)
	fails("missing FILE", "backup")
	fails("want the name of a file", "backup", "-")
	fails("give --force", "restore", backup)
	bed.User("Bob").Create("later", stubs.GroupPolicy{})
	succeeds(`^Would restore \d+ rows as of(.*\n)+goes +group +later(.*\n)+Would drop 0 ended loans .* and 1 row`, "restore", backup, "--dry-run")
	succeeds(`Restored \d+ rows as of`, "restore", backup, "--force")
	succeeds(`Saved .*gridshare-20.*Z\.backup\.`, "backup", "--keep", "1", dir)
	bed.User("Bob").Create("lost", stubs.GroupPolicy{})
	bed.Clock.Advance(time.Minute)
	succeeds(`Saved`, "backup", "--keep", "1", dir)
	succeeds(`Restored`, "restore", backup, "--force")
	bed.Clock.Advance(time.Minute)
	fails("the new backup is saved, but", "backup", "--keep", "1", dir)
	dated, _ := filepath.Glob(dir + "/*.backup")
	assert.Len(t, dated, 2)
	fails("want 1 or more", "backup", "--keep", "0", dir)
	fails("no key is lost", "reset-key", "--yes")
	fails("give --yes", "reset-key", "--master-key", filepath.Join(dir, "lost.key"))
	assert.NoFileExists(t, filepath.Join(dir, "lost.key"))
	succeeds(`Master key [0-9a-f]{16} seals 0 stored keys`, "rotate-key")

	exported := succeeds(`"action":"group.create"(.*\n)+.*"refusal":"NameTaken"`, "export-audit", "--since", "1h")
	for line := range strings.Lines(exported) {
		assert.True(t, json.Valid([]byte(line)), line)
	}
	succeeds(`^$`, "export-audit", "--before", "1h")
	fails("--since must be earlier", "export-audit", "--since", "1h", "--before", "2h")

	bed.Stop()
	fails("after --to", "move", "postgres://ann:SECRET@127.0.0.1/vo")
	fails("percent-encode", "move", "--to", "postgres://ann:x/SECRET@127.0.0.1/vo")
	url := pgtest.Database(t)
	succeeds(`Moved \d+ rows to postgres://gridshare@127`, "move", "--to", url)
	assert.Equal(t, exported, succeeds(``, "export-audit", "--database", url, "--master-key", bed.Storage().MasterKey))
}

func TestAnExportedLineIsOneLineAndSafeForATerminal(t *testing.T) {
	var out strings.Builder
	require.NoError(t, jsonLine(&out, []string{"a\nb \u202e\u009b é"}))
	assert.Equal(t, []string{`["a\nb \u202e\u009b é"]`, ""}, strings.Split(out.String(), "\n"))
}
