package groups_test

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestLiftingABanInAnUnlistedGroupDoesNotStopBackups(t *testing.T) {
	t.Parallel()
	bed, backup := testbed.New(t), filepath.Join(t.TempDir(), "backup")
	owner := bed.User("Alice")
	group := owner.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionInvite, Unlisted: true})
	alice, bob, db := actor{owner, t, group}, actor{bed.User("Bob"), t, group}, bed.DB()
	require.NoError(t, alice.ban(bob))
	_, err := db.WriteBackup(t.Context(), backup, bed.Clock.Now(), (*store.Tx).Ping)
	require.NoError(t, err)
	require.NoError(t, alice.unban(bob))
	require.NoError(t, db.CheckSupersedes(t.Context(), backup))
}
