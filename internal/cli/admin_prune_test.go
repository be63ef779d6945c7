package cli

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestARepeatedRefusalIsShownWithItsCountUntilItIsPruned(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	bed.User("Alice").Create("optics", stubs.GroupPolicy{})
	bob := bed.User("Bob")
	for range 3 {
		_, err := bob.Manager().CreateGroup(t.Context(), &stubs.CreateGroup{Name: "optics"})
		require.Error(t, err)
	}
	listed, err := bob.Manager().ListEvents(t.Context(), &stubs.ListEvents{})
	require.NoError(t, err)
	require.Len(t, listed.Events, 1)
	assert.Contains(t, listed.Events[0].Detail, "(3 times, last at ")

	admin := func(args ...string) string {
		var out strings.Builder
		c := bed.Config
		args = append([]string{"admin", "--data", c.Data, "--database", string(c.Database), "--master-key", c.MasterKey}, args...)
		Run(t.Context(), Env{Args: args, Stdout: &out, Stderr: &out, Now: bed.Clock.Now})
		return out.String()
	}
	bed.Clock.Advance(48 * time.Hour)
	assert.Regexp(t, `no retention is set.*\nDropped 0 ledger rows and 0 audit rows`, admin("prune"))
	assert.Contains(t, admin("prune", "--gateway-retention", "6m"), "gateway_retention: 6m is less than a day")
	assert.Contains(t, admin("prune", "--gateway-retention", "1d"), "and 0 audit rows")
	assert.Regexp(t, `Would drop 0 ledger rows and [1-9] audit rows`, admin("prune", "--audit-retention", "1d", "--dry-run"))
	assert.Contains(t, admin("export-audit"), `"count":3,"last":"`)
	assert.Regexp(t, `Dropped 0 ledger rows and [1-9] audit rows`, admin("prune", "--audit-retention", "1d"))
	left := strings.Split(strings.TrimSpace(admin("export-audit")), "\n")
	require.Len(t, left, 3, "one row for each run that was no dry run")
	assert.Regexp(t, `"action":"admin.prune".*audit rows: [1-9].*other history before \d`, left[2])
}
