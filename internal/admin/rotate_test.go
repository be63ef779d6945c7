package admin_test

import (
	"context"
	"encoding/hex"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/gridshare/gridshare/internal/admin"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/proxystore"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func (s *scene) rotation() admin.Rotation {
	return admin.Rotation{Storage: s.Storage(), Now: s.Clock.Now}
}

func load(t *testing.T, path string) *proxystore.MasterKey {
	t.Helper()
	master, err := proxystore.LoadMasterKey(path)
	require.NoError(t, err)
	return master
}

func copyOf(t *testing.T, path string) string {
	t.Helper()
	return write(t, filepath.Join(t.TempDir(), "copy"), read(t, path))
}

func TestRotationGoesUnnoticedAndRetiresTheOldKey(t *testing.T) {
	onBoth(t, func(t *testing.T, s *scene) {
		file := s.Storage().MasterKey
		old, backup := copyOf(t, file), s.backup()
		begun, err := s.bob.Delegation().GetNewProxyReq(t.Context(), nil)
		require.NoError(t, err)

		ctx, stop := context.WithCancel(t.Context())
		var traffic errgroup.Group
		traffic.Go(func() (err error) {
			for err == nil && ctx.Err() == nil {
				_, err = s.bob.Borrow(s.group, data)
			}
			return err
		})
		rotated, err := s.rotation().Run(t.Context())
		stop()
		require.NoError(t, traffic.Wait())
		require.NoError(t, err)
		assert.Equal(t, admin.Rotated{MasterKey: load(t, file).IDs()[0], Keys: 2, Retired: load(t, old).IDs()}, rotated)

		_, err = s.bob.Delegation().PutProxy(t.Context(), &stubs.PutProxy{
			DelegationID: begun.Return.DelegationID, Proxy: s.bob.Sign(begun.Return.ProxyRequest, time.Hour),
		})
		require.NoError(t, err)
		s.bob.Delegate(time.Hour)
		survey, err := load(t, old).Survey(t.Context(), s.DB())
		require.NoError(t, err)
		assert.Empty(t, survey.Opened)
		assert.Len(t, survey.Unopened, 3)

		both := copyOf(t, file)
		write(t, file, strings.TrimSuffix(read(t, file), read(t, old)))
		s.Restart()
		s.borrow()

		elsewhere := container.Storage{Database: store.File(filepath.Join(t.TempDir(), "gridshare.db")), MasterKey: file}
		_, err = s.restore(elsewhere, backup, admin.RestoreOptions{})
		require.ErrorContains(t, err, "wrong master key")
		elsewhere.MasterKey = both
		_, err = s.restore(elsewhere, backup, admin.RestoreOptions{})
		require.NoError(t, err)
	})
}

func TestNothingSealedWithTheOldKeyStaysInSQLitesFiles(t *testing.T) {
	t.Parallel()
	s := newScene(t, testbed.OnSQLite)
	tail, err := hex.DecodeString(regexp.MustCompile(`([0-9a-f]{64}) chain=`).FindStringSubmatch(s.Dump()["delegations"][0])[1])
	require.NoError(t, err)
	database := s.Storage().Database.String()
	lingers := func() bool { return strings.Contains(read(t, database)+read(t, database+"-wal"), string(tail)) }
	require.True(t, lingers())
	_, err = s.rotation().Run(t.Context())
	require.NoError(t, err)
	assert.False(t, lingers())
}

func TestAnInterruptedRotationHarmsNothingAndIsFinished(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	file, db := s.Storage().MasterKey, s.DB()
	for _, switched := range []bool{false, true} {
		master := load(t, file)
		next, err := master.Prepare(t.Context(), db)
		require.NoError(t, err)
		if switched {
			require.NoError(t, master.Switch(t.Context(), db, next))
			onlyNew := s.rotation()
			onlyNew.Storage.MasterKey = write(t, filepath.Join(t.TempDir(), "new.key"), read(t, file)[:65])
			_, err = s.restore(onlyNew.Storage, s.backup(), forced)
			require.ErrorContains(t, err, "taken during a rotation")
		}
		s.Restart()
		s.borrow()
		s.bob.Delegate(time.Hour)
		requireFinding(t, admin.Check(t.Context(), s.Config, "", s.Clock.Now()), admin.Warning, "is unfinished")

		rotated, err := s.rotation().Run(t.Context())
		require.NoError(t, err)
		assert.Equal(t, next, rotated.MasterKey)
	}
	assert.Len(t, load(t, file).IDs(), 3)
}

func TestRotationRefusesAKeyFileThatIsNotTheDatabases(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	rotation, before := s.rotation(), s.Dump()
	rotation.Storage.MasterKey = newKeyFile(t)
	_, err := rotation.Run(t.Context())
	require.ErrorContains(t, err, "wrong master key")
	assert.Equal(t, before, s.Dump())
	assert.Len(t, load(t, rotation.Storage.MasterKey).IDs(), 1)
}

func TestRotationNeverReturnsToARetiredKey(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	file := s.Storage().MasterKey
	old := read(t, file)
	rotated, err := s.rotation().Run(t.Context())
	require.NoError(t, err)

	write(t, file, old+read(t, file))
	_, err = s.rotation().Run(t.Context())
	require.ErrorContains(t, err, "was retired")
	survey, err := load(t, file).Survey(t.Context(), s.DB())
	require.NoError(t, err)
	assert.Equal(t, rotated.MasterKey, survey.Sealing)
}

func TestRotationWaitsForAReplicasKeyFile(t *testing.T) {
	t.Parallel()
	s := newScene(t, testbed.OnPostgres)
	file, db := s.Storage().MasterKey, s.DB()
	theirs := copyOf(t, file)
	bobThere := s.Replica(func(c *container.Config) { c.MasterKey = theirs }).As(s.bob.Credential)
	announce := func() { require.NoError(t, load(t, theirs).Announce(t.Context(), db, "second", s.Clock.Now())) }
	announce()

	_, err := s.rotation().Run(t.Context())
	require.ErrorContains(t, err, "copy "+file+" to them: second")
	s.alice.Store(s.group, time.Hour)
	_, err = bobThere.Borrow(s.group, data)
	require.NoError(t, err, "what the first replica seals meanwhile, the second can open")

	rotation := s.rotation()
	rotation.Wait, rotation.Waiting = time.Minute, func(replicas []string) {
		assert.Equal(t, []string{"second"}, replicas)
		write(t, theirs, read(t, file))
		announce()
	}
	_, err = rotation.Run(t.Context())
	require.NoError(t, err)
	s.alice.Store(s.group, time.Hour)
	_, err = bobThere.Borrow(s.group, data)
	require.NoError(t, err)
}

func TestAReplicaThatWasOverlookedRefusesUntilItsFileArrives(t *testing.T) {
	t.Parallel()
	s := newScene(t, testbed.OnPostgres)
	theirs := copyOf(t, s.Storage().MasterKey)
	replica := s.Replica(func(c *container.Config) { c.MasterKey = theirs })
	bobThere := replica.As(s.bob.Credential)
	_, err := s.rotation().Run(t.Context())
	require.NoError(t, err)

	before := s.Dump()
	_, err = bobThere.Borrow(s.group, data)
	testbed.Refused(t, err, refusal.Unavailable)
	_, err = bobThere.Delegation().GetNewProxyReq(t.Context(), nil)
	testbed.Refused(t, err, refusal.Unavailable)
	assert.Equal(t, before, s.Dump())
	assert.Contains(t, replica.Log(), "is not in "+theirs)

	write(t, theirs, read(t, s.Storage().MasterKey))
	_, err = bobThere.Borrow(s.group, data)
	require.NoError(t, err)
}
