package store

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// These run on every loan, every second, and every poll of a pull point.
func TestTheFrequentNotificationQueriesReadOnlyAnIndexRange(t *testing.T) {
	t.Parallel()
	db, err := Open(t.Context(), File(filepath.Join(t.TempDir(), "test.db")))
	require.NoError(t, err)
	defer db.Close()
	for query, index := range map[string]string{
		selectSubscriptionsTo: "subscriptions_by_group (group_id=? AND ends>?)",
		selectDuePushes:       "subscriptions_by_due (due>? AND due<?)",
		selectHead:            "sqlite_autoindex_outbox_1 (queue=?)",
	} {
		require.NoError(t, db.View(t.Context(), func(tx *Tx) error {
			steps, err := selectAll(tx, func(step *string) []any { return []any{new(int), new(int), new(int), step} }, `EXPLAIN QUERY PLAN `+query, 1, 1)
			plan := strings.Join(steps, "\n")
			assert.Contains(t, plan, index)
			assert.NotContains(t, plan, "SCAN")
			return err
		}))
	}
}
