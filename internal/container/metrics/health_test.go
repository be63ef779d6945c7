package metrics_test

import (
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/pgtest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func requireHealth(t *testing.T, get func(string) (int, string), well bool) {
	t.Helper()
	status, _ := get("/readyz")
	_, scrape := get("/metrics")
	require.Equal(t, well, status == http.StatusOK)
	require.Contains(t, scrape, map[bool]string{true: "gridshare_database_up 1\n", false: "gridshare_database_up 0\n"}[well])
	require.Regexp(t, `gridshare_database_bytes [1-9]`, scrape)
}

func TestFailingWritesShowUntilTheyWorkAgain(t *testing.T) {
	t.Parallel()
	bed, get := monitored(t, testbed.OnPostgres)
	url := string(bed.Config.Database)
	for _, notice := range []func(){
		func() {
			_, err := bed.User("Alice").Manager().CreateGroup(t.Context(), &stubs.CreateGroup{Name: "optics"})
			require.Error(t, err)
		},
		func() { bed.Clock.Advance(time.Minute) }, // with no user to run into it
	} {
		requireHealth(t, get, true)
		pgtest.Exec(t, url, `CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
			CREATE CONSTRAINT TRIGGER no_room AFTER INSERT ON events INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION no_room()`)
		notice()
		requireHealth(t, get, false)
		pgtest.Exec(t, url, `DROP FUNCTION no_room CASCADE`)
	}
	requireHealth(t, get, true)
	assert.Empty(t, bed.Dump()["events"])
}

func TestADatabaseThatIsDeletedUnderTheServerShows(t *testing.T) {
	t.Parallel()
	bed, get := monitored(t, testbed.OnSQLite)
	requireHealth(t, get, true)
	require.NoError(t, os.Remove(bed.Storage().Database.String()))
	status, _ := get("/readyz")
	assert.Equal(t, http.StatusServiceUnavailable, status)
}

func TestTheAlertRulesFireAndReadMetricsThatExist(t *testing.T) {
	t.Parallel()
	const dir = "../../../deploy/prometheus/"
	bed, get := monitored(t, testbed.OnSQLite)
	_, err := bed.User("Alice").Manager().CreateGroup(t.Context(), &stubs.CreateGroup{Name: "No Name"})
	require.Error(t, err)
	_, scrape := get("/metrics")
	rules, err := os.ReadFile(dir + "alerts.yml")
	require.NoError(t, err)
	names := regexp.MustCompile(`gridshare_\w+`).FindAllString(string(rules), -1)
	require.NotEmpty(t, names)
	for _, name := range names {
		assert.Contains(t, scrape, "# TYPE "+name+" ")
	}

	promtool := testenv.Tool(t, "promtool")
	for _, args := range [][]string{{"check", "rules", dir + "alerts.yml"}, {"test", "rules", dir + "alerts_test.yml"}} {
		output, err := exec.CommandContext(t.Context(), promtool, args...).CombinedOutput()
		require.NoError(t, err, "%s", output)
	}
}
