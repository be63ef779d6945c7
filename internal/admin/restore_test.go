package admin_test

import (
	"os"
	"path"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/admin"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/disk"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/testkit/pgtest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

var (
	forced = admin.RestoreOptions{Replace: true}
	dryRun = admin.RestoreOptions{DryRun: true}
)

func (s *scene) restore(to container.Storage, file string, options admin.RestoreOptions) (admin.Restored, error) {
	return admin.Restore(s.t.Context(), to, file, options, s.Clock.Now())
}

func (s *scene) backupTo(file string) error {
	_, err := admin.Backup(s.t.Context(), s.Storage(), file, false, s.Clock.Now())
	return err
}

// loseDatabase stops the service, and leaves its key.
func (s *scene) loseDatabase() {
	s.Stop()
	if s.Config.Database != "" {
		pgtest.Exec(s.t, string(s.Config.Database), `DROP SCHEMA public CASCADE; CREATE SCHEMA public`)
	} else {
		require.NoError(s.t, os.Truncate(s.Storage().Database.String(), 0))
	}
}

// startAfresh does what a refused start says of that.
func (s *scene) startAfresh() {
	s.loseDatabase()
	_, markers, _ := strings.Cut(s.Start().Error(), "to start afresh instead, delete ")
	for marker := range strings.SplitSeq(markers, " and ") {
		require.NoError(s.t, os.Remove(marker))
	}
	require.NoError(s.t, s.Start())
}

func TestAVanishedDatabaseIsNoFirstStart(t *testing.T) {
	onBoth(t, func(t *testing.T, s *scene) {
		file := s.backup()
		s.loseDatabase()
		require.ErrorContains(t, s.Start(), "has vanished")
		requireFinding(t, s.check(), admin.Error, "has vanished")
		require.ErrorIs(t, s.backupTo(file), store.ErrNoDatabase)

		_, err := s.restore(s.Storage(), file, admin.RestoreOptions{})
		require.NoError(t, err)
		require.NoError(t, s.Start())
		s.borrow()
	})
}

func TestAVanishedDataDirectoryShowsBesideTheKey(t *testing.T) {
	t.Parallel()
	s := newScene(t, testbed.OnSQLite, func(c *container.Config) { c.MasterKey = newKeyFile(t) })
	assert.Contains(t, s.Log(), "there is a master key but no database")
	s.Stop()
	require.NoError(t, os.RemoveAll(s.Config.Data))
	require.ErrorContains(t, s.Start(), "has vanished")
	assert.NoDirExists(t, s.Config.Data)
}

func TestABackupReplacesOnlyWhatItSupersedes(t *testing.T) {
	onBoth(t, func(t *testing.T, s *scene) {
		early := s.backup()
		late := copyOf(t, early)
		later := s.alice.Create("later", stubs.GroupPolicy{})
		require.NoError(t, s.backupTo(late))
		withLater := copyOf(t, late)
		_, err := s.alice.Manager().DeleteGroup(t.Context(), &stubs.DeleteGroup{Group: later})
		require.NoError(t, err)
		require.NoError(t, s.backupTo(late), "a group may be deleted")

		_, err = s.restore(s.Storage(), early, forced)
		require.NoError(t, err)
		require.ErrorContains(t, s.backupTo(withLater), "it holds the group later")
		require.ErrorContains(t, s.backupTo(write(t, late, read(t, late)[:5000])), "cannot be read")

		s.startAfresh()
		before := read(t, early)
		require.ErrorContains(t, s.backupTo(early), "it is of another database")
		s.alice.Create("optics", stubs.GroupPolicy{})
		require.ErrorContains(t, s.backupTo(early), "it is of another database")
		assert.Equal(t, before, read(t, early))
		_, err = admin.Backup(t.Context(), s.Storage(), early, true, s.Clock.Now())
		require.NoError(t, err)
	})
}

func TestABackupFromBeforeServicesHadNamesIsRecognized(t *testing.T) {
	t.Parallel()
	s, other := newScene(t, testbed.OnPostgres), newScene(t)
	pgtest.Exec(t, string(s.Config.Database), `DELETE FROM settings WHERE name = 'service_id'`)
	file := s.backup()
	s.Restart()
	require.ErrorContains(t, other.backupTo(file), "it is of another database")
	require.NoError(t, s.backupTo(file))

	pgtest.Exec(t, string(s.Config.Database), `TRUNCATE groups, loans, events, pending_keys, mailboxes CASCADE`)
	require.ErrorContains(t, s.backupTo(file), "the database is empty")
}

func TestDatedBackupsRotateButSpareWhatIsLost(t *testing.T) {
	t.Parallel()
	s, dir := newScene(t, testbed.OnSQLite), t.TempDir()
	notes := write(t, filepath.Join(dir, "gridshare-notes.backup"), "mine")
	night := func(wantSpared int) string {
		s.Clock.Advance(time.Minute)
		file := admin.DatedFile(dir, s.Clock.Now())
		require.NoError(t, s.backupTo(file))
		spared, err := admin.DropOldBackups(t.Context(), s.Storage(), file, 2)
		require.NoError(t, err)
		assert.Len(t, spared, wantSpared)
		return file
	}
	require.ErrorContains(t, s.backupTo(dir), "give --keep N")
	first, second, third := night(0), night(0), night(0)
	assert.NoFileExists(t, first)
	s.startAfresh()
	// The first night reports the previous backup too, which is not yet due for deletion.
	fourth, fifth, sixth := night(2), night(2), night(2)
	assert.NoFileExists(t, fourth)
	for _, kept := range []string{notes, second, third, fifth, sixth} {
		assert.FileExists(t, kept)
	}
}

func TestARestoreOverLiveDataSaysWhatItUndoesAndKeepsWhatIsOut(t *testing.T) {
	onBoth(t, func(t *testing.T, s *scene) {
		carol := s.User("Carol")
		carol.Join(s.group)
		signIn := store.SignIn{Digest: "ended", User: s.alice.DN, Chain: []byte{1}, Expires: s.Clock.Now().Add(9 * time.Hour)}
		require.NoError(t, s.DB().Update(t.Context(), func(tx *store.Tx) error { return tx.AddSignIn(signIn, 9) }))
		require.NoError(t, s.DB().Update(t.Context(), func(tx *store.Tx) error {
			g, err := tx.Group(access.GroupID(path.Base(string(s.group))))
			require.NoError(t, err)
			rules := access.Rules{Meta: &access.MetaPolicy{}, Revoked: func(gsi.CertificateID) bool { return false }, Now: s.Clock.Now()}
			edited := rules.Edit(g, access.Caller{}).Group
			edited.Members[s.alice.DN].Invitations = []access.Invitation{{Digest: "single-use-invitation", Ends: signIn.Expires}}
			return tx.SaveGroup(g, edited, time.Time{})
		}))
		file := s.backup()
		ended := s.borrow()
		s.Clock.Advance(90 * time.Minute)
		out := s.borrow()
		_, err := s.alice.Group(s.group).RemoveUserFromGroup(t.Context(), &stubs.RemoveUserFromGroup{User: carol.DN, Ban: true})
		require.NoError(t, err)
		_, err = s.alice.Manager().Withdraw(t.Context(), &stubs.Withdraw{})
		require.NoError(t, err)

		before := s.Dump()
		preview, err := s.restore(s.Storage(), file, dryRun)
		require.NoError(t, err)
		assert.Equal(t, before, s.Dump())
		alice := s.alice.DN.String()
		assert.Equal(t, []store.Change{
			{Effect: store.Undone, Kind: store.KindWithdrawal, User: alice},
			{Effect: store.Undone, Kind: store.KindBan, Group: "optics", User: carol.DN.String()},
			{Effect: store.ComesBack, Kind: "share", Group: "optics", User: alice, Resource: data.String()},
			{Effect: store.ComesBack, Kind: "stored proxy", Group: "optics", User: alice},
			{Effect: store.ComesBack, Kind: "member", Group: "optics", User: carol.DN.String()},
		}, preview.Changes)
		require.Len(t, preview.FirstDropped, 1)
		assert.EqualValues(t, ended.ID, preview.FirstDropped[0].ID)
		assert.EqualValues(t, 1, preview.KeptLoans)

		done, err := s.restore(s.Storage(), file, forced)
		require.NoError(t, err)
		assert.Equal(t, preview.Difference, done.Difference)
		after := s.Dump()
		require.Len(t, after["loans"], 2)
		assert.Contains(t, strings.Join(after["loans"], "\n"), string(out.ID))
		assert.Contains(t, strings.Join(after["loans"], "\n"), "was withdrawn", "it stays revoked")
		assert.Empty(t, after["console_passes"])
		assert.Len(t, done.VoidInvitations, 1)
		assert.NotContains(t, strings.Join(after["members"], "\n"), "single-use")
		assert.Len(t, after["events"], len(before["events"])-int(done.DroppedEvents)+2)
		assert.Regexp(t, `action=admin.restore .* subject=`+alice+` .* undoes a withdrawal`, strings.Join(after["events"], "\n"))
		s.borrow()

		elsewhere := container.Storage{Database: store.File(filepath.Join(t.TempDir(), "new", "gridshare.db")), MasterKey: s.Storage().MasterKey}
		preview, err = s.restore(elsewhere, file, dryRun)
		require.NoError(t, err)
		assert.EqualValues(t, 1, preview.Unverified["console_passes"])
		assert.NoDirExists(t, filepath.Dir(elsewhere.Database.String()))
	})
}

func TestARestoreLeavesTheCurrentKeyInForce(t *testing.T) {
	onBoth(t, func(t *testing.T, s *scene) {
		keyFile := s.Storage().MasterKey
		old, file := read(t, keyFile), s.backup()
		_, err := s.rotation().Run(t.Context())
		require.NoError(t, err)
		both := read(t, keyFile)

		write(t, keyFile, old)
		_, err = s.restore(s.Storage(), file, forced)
		require.ErrorContains(t, err, "only keys that have been retired")

		for _, prepare := range []func(){s.Stop, s.loseDatabase} {
			prepare()
			write(t, keyFile, both)
			_, err = s.restore(s.Storage(), file, forced)
			require.NoError(t, err)
			write(t, keyFile, strings.TrimSuffix(both, old))
			require.NoError(t, s.Start())
			s.borrow()
		}
	})
}

func TestARestoreOverADatabaseThatFellBackRevivesNoRetiredKey(t *testing.T) {
	t.Parallel()
	s := newScene(t, testbed.OnSQLite)
	keyFile, database := s.Storage().MasterKey, s.Storage().Database.String()
	s.Stop()
	oldKey, oldData, early := read(t, keyFile), read(t, database), s.backup()
	rotated, err := s.rotation().Run(t.Context())
	require.NoError(t, err)
	both, late := read(t, keyFile), s.backup()

	write(t, database, oldData)
	restored, err := s.restore(s.Storage(), early, forced)
	require.NoError(t, err)
	assert.Equal(t, rotated.MasterKey, restored.NewerKey, "only the key file tells of the rotation")

	for _, options := range []admin.RestoreOptions{dryRun, forced} {
		restored, err = s.restore(s.Storage(), late, options)
		require.NoError(t, err)
		assert.Equal(t, rotated.Retired[0], restored.RetiredKey)
	}
	write(t, keyFile, strings.TrimSuffix(both, oldKey))
	require.NoError(t, s.Start())
	s.borrow()
}

func TestARestoreWithoutTheCurrentKeyLeavesTheOldOneRetired(t *testing.T) {
	t.Parallel()
	s := newScene(t, testbed.OnSQLite)
	s.Stop()
	keyFile := s.Storage().MasterKey
	oldKey, early := read(t, keyFile), s.backup()
	rotated, err := s.rotation().Run(t.Context())
	require.NoError(t, err)
	require.NoError(t, os.Remove(keyFile))
	for range 2 { // with no key file, and then with the retired key
		restored, err := s.restore(s.Storage(), early, admin.RestoreOptions{Replace: true, MissingKey: true})
		require.NoError(t, err)
		assert.True(t, restored.NeedsKey)
		write(t, keyFile, oldKey)
		require.ErrorContains(t, s.Start(), "wrong master key")
	}
	reset, err := s.resetKey(false)
	require.NoError(t, err)
	assert.NotContains(t, rotated.Retired, reset.MasterKey)
	require.NoError(t, s.Start())
	s.borrow()
}

func TestWhatRootRestoresBelongsToTheService(t *testing.T) {
	t.Parallel()
	if os.Geteuid() != 0 {
		t.Skip("only root can give files away")
	}
	s := newScene(t, testbed.OnSQLite)
	file, storage, service := s.backup(), s.Storage(), disk.Account{UID: 54321, GID: 54321}
	s.Stop()
	require.NoError(t, os.Chown(s.Config.Data, service.UID, service.GID))
	requireFinding(t, s.check(), admin.Warning, "cannot write "+storage.Database.String())
	requireFinding(t, s.check(), admin.Warning, "cannot read "+storage.MasterKey)

	require.NoError(t, os.Remove(storage.Database.String()))
	_, err := s.restore(storage, file, admin.RestoreOptions{})
	require.NoError(t, err)
	assert.True(t, service.May(storage.MasterKey, disk.Read))
	assert.True(t, service.May(storage.Database.String(), disk.Read|disk.Write))

	storage.Database = store.File(filepath.Join(t.TempDir(), "new", "gridshare.db"))
	_, err = s.restore(storage, file, admin.RestoreOptions{})
	require.NoError(t, err)
	assert.True(t, service.May(filepath.Dir(storage.Database.String()), disk.Write))
	assert.True(t, service.May(storage.Database.String(), disk.Write))
}
