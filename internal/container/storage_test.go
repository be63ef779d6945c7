package container_test

import (
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/proxystore"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/testkit/pgtest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestAStartOnPostgreSQLNamesWhatIsWrongButNeverThePassword(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, testbed.OnPostgres, func(c *container.Config) { c.Data = "" })
	good := string(bed.Config.Database)
	for says, spoil := range map[string]func(*container.Config){
		"--master-key":          func(c *container.Config) { c.MasterKey = "" },
		"--public-url":          func(c *container.Config) { c.PublicURL = address.Base{} },
		"goes in --database":    func(c *container.Config) { c.Data, c.Database = "postgres://ann:SECRET@127.0.0.1/vo", "" },
		"percent-encode":        func(c *container.Config) { c.Database = "postgres://ann:x/SECRET@127.0.0.1/vo" },
		"authentication failed": func(c *container.Config) { c.Database = store.URL(strings.Replace(good, "@", "SECRET@", 1)) },
		"less than a day":       func(c *container.Config) { c.AuditRetention = duration.Value(6 * time.Minute) },
	} {
		config := bed.Config
		config.Listen = "127.0.0.1:0"
		spoil(&config)
		_, err := container.Start(t.Context(), config, time.Now, slog.New(slog.DiscardHandler))
		require.ErrorContains(t, err, says)
		assert.NotContains(t, fmt.Sprintf("%v %+v", err, config.Database), "SECRET")
	}
}

func TestTheDatabaseComesFromTheFileOrTheFlag(t *testing.T) {
	const url = "postgres://ann:SECRET@127.0.0.1/vo"
	config, _, err := configure(t, "audit_retention = '400d'\ndatabase = '"+url+"'")
	require.NoError(t, err)
	assert.Equal(t, url, string(config.Database))
	assert.Equal(t, duration.Value(400*24*time.Hour), config.AuditRetention)
	assert.NotContains(t, fmt.Sprintf("%+v", config), "SECRET")

	config, _, err = configure(t, "database = 'postgres://other'", "--database", url)
	require.NoError(t, err)
	assert.Equal(t, url, string(config.Database))

	for _, broken := range []string{"database = " + url, "database = '" + url, "database = ['" + url + "']"} {
		_, _, err = configure(t, broken)
		require.ErrorContains(t, err, "gridshare.toml:1")
		assert.NotContains(t, err.Error(), "SECRET")
	}

	serve := container.Command()
	require.NoError(t, serve.ParseFlags([]string{"--database", url}))
	assert.NotContains(t, serve.UsageString(), "SECRET")
}

func filesIn(t *testing.T, dir string) map[string]string {
	t.Helper()
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	files := map[string]string{}
	for _, entry := range entries {
		content, err := os.ReadFile(filepath.Join(dir, entry.Name()))
		require.NoError(t, err)
		files[entry.Name()] = string(content)
	}
	return files
}

// onSQLite runs SQL on a stopped container's database.
func onSQLite(t *testing.T, bed *testbed.Bed, statements string) {
	t.Helper()
	db, err := sql.Open("sqlite", bed.Storage().Database.String())
	require.NoError(t, err)
	_, err = db.Exec(statements)
	require.NoError(t, errors.Join(err, db.Close()))
}

func TestARefusedStartTouchesNothing(t *testing.T) {
	t.Parallel()
	const (
		older = `DELETE FROM goose_db_version WHERE version_id > 1` // migrating would now fail on the tables that are there
		newer = `INSERT INTO goose_db_version (version_id, is_applied) VALUES (9999, TRUE)`
	)
	otherKey := filepath.Join(t.TempDir(), "other.key")
	require.NoError(t, proxystore.CreateMasterKey(otherKey))

	bed := testbed.New(t, testbed.OnSQLite)
	bed.User("Alice").Create("optics", stubs.GroupPolicy{})
	bed.Stop()
	bed.Config.MasterKey = otherKey
	for _, step := range [][2]string{{older, "wrong master key"}, {newer, "from a newer gridshare"}} {
		onSQLite(t, bed, step[0])
		before := filesIn(t, bed.Config.Data)
		require.ErrorContains(t, bed.Start(), step[1])
		assert.True(t, maps.Equal(before, filesIn(t, bed.Config.Data)), step[1])
	}

	bed = testbed.New(t, testbed.OnPostgres)
	bed.Stop()
	bed.Config.MasterKey = otherKey
	pgtest.Exec(t, string(bed.Config.Database), older)
	before := bed.Dump()
	require.ErrorContains(t, bed.Start(), "wrong master key")
	assert.Equal(t, before, bed.Dump())
}

func TestRetentionDropsHistoryButNoOutstandingLoan(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, func(c *container.Config) { c.MetaPolicy.MaxLoanLifetime = 0 })
	master, err := bed.Storage().LoadMasterKey()
	require.NoError(t, err)
	const days = 24 * time.Hour
	alice, bob := bed.User("Alice"), bed.User("Bob")
	group := alice.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionOpen})
	alice.Share(group, sharedData, stubs.Terms{MaxLifetime: stubs.Duration(4 * days)})
	bob.Join(group)
	_, err = bob.Borrow(group, sharedData)
	require.NoError(t, err)
	long, err := bob.Ask(group, stubs.AskPermission{Resource: sharedData, Lifetime: stubs.Duration(4 * days)})
	require.NoError(t, err)

	bed.Clock.Advance(3 * days)
	require.NoError(t, bed.Container.DoStorageChores(t.Context(), master))
	require.Len(t, bed.Dump()["loans"], 2, "the default keeps everything")

	bed.Config.AuditRetention = duration.Value(days)
	bed.Restart()
	require.NoError(t, bed.Container.DoStorageChores(t.Context(), master))
	dump := bed.Dump()
	for _, table := range []string{"loans", "events"} {
		require.Len(t, dump[table], 1)
		assert.Contains(t, dump[table][0], string(long.ID))
	}
	assert.Contains(t, bed.Log(), "loans=1")
}

func TestAReplicaAnnouncesItsKeys(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, testbed.OnPostgres)
	master, err := bed.Storage().LoadMasterKey()
	require.NoError(t, err)
	require.NoError(t, bed.Container.DoStorageChores(t.Context(), master))
	lacking, err := proxystore.ReplicasLacking(t.Context(), bed.DB(), "another key", bed.Clock.Now())
	require.NoError(t, err)
	require.Len(t, lacking, 1)
	assert.Contains(t, lacking[0], bed.Config.Listen)
}
