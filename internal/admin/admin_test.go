package admin_test

import (
	"encoding/hex"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/admin"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/proxystore"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/testkit/pgtest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

var data = resource.MustParse("gsiftp://se.example.org/data")

// A scene is a running service in which Bob has borrowed once from Alice.
type scene struct {
	*testbed.Bed
	t          *testing.T
	alice, bob *testbed.User
	group      stubs.URI
}

func newScene(t *testing.T, options ...func(*container.Config)) *scene {
	bed := testbed.New(t, options...)
	s := &scene{Bed: bed, t: t, alice: bed.User("Alice"), bob: bed.User("Bob")}
	s.group = s.alice.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionOpen})
	s.alice.Share(s.group, data, stubs.Terms{})
	s.bob.Join(s.group)
	s.borrow()
	return s
}

func onBoth(t *testing.T, test func(*testing.T, *scene)) {
	t.Parallel()
	t.Run("sqlite", func(t *testing.T) { test(t, newScene(t, testbed.OnSQLite)) })
	t.Run("postgres", func(t *testing.T) { test(t, newScene(t, testbed.OnPostgres)) })
}

func (s *scene) borrow() testbed.Loan {
	s.t.Helper()
	loan, err := s.bob.Borrow(s.group, data)
	require.NoError(s.t, err)
	return loan
}

func (s *scene) backup() string {
	s.t.Helper()
	file := filepath.Join(s.t.TempDir(), "backup")
	_, err := admin.Backup(s.t.Context(), s.Storage(), file, false, s.Clock.Now())
	require.NoError(s.t, err)
	return file
}

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(content)
}

func write(t *testing.T, path, content string) string {
	t.Helper()
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func newKeyFile(t *testing.T) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "master.key")
	require.NoError(t, proxystore.CreateMasterKey(path))
	return path
}

func TestAServiceComesBackFromItsBackupAndItsKey(t *testing.T) {
	onBoth(t, func(t *testing.T, s *scene) {
		file, key, want := s.backup(), s.Storage().MasterKey, s.Dump()
		digits := strings.TrimSpace(read(t, key))
		raw, err := hex.DecodeString(digits)
		require.NoError(t, err)
		assert.NotContains(t, read(t, file), digits)
		assert.NotContains(t, read(t, file), string(raw))

		isBack := func() {
			have := s.Dump()
			require.Len(t, have["events"], len(want["events"])+1, "the restore is on record")
			assert.Subset(t, have["events"], want["events"])
			have["events"] = want["events"]
			assert.Equal(t, want, have)
		}
		s.alice.Create("later", stubs.GroupPolicy{})
		_, err = s.restore(s.Storage(), file, admin.RestoreOptions{})
		require.ErrorContains(t, err, "give --force")
		_, err = s.restore(s.Storage(), file, forced)
		require.NoError(t, err)
		isBack()
		s.borrow()

		s.Stop()
		s.Config.Database, s.Config.Data = "", filepath.Join(t.TempDir(), "new")
		for says, other := range map[string]string{"put that in place first": "", "wrong master key": newKeyFile(t)} {
			s.Config.MasterKey = other
			_, err = s.restore(s.Storage(), file, forced)
			require.ErrorContains(t, err, says)
			assert.NoDirExists(t, s.Config.Data)
		}
		s.Config.MasterKey = key
		restored, err := s.restore(s.Storage(), file, admin.RestoreOptions{})
		require.NoError(t, err)
		assert.Empty(t, restored.Damaged)
		assert.Equal(t, s.Clock.Now(), restored.Taken)
		require.NoError(t, s.Start())
		isBack()
		s.borrow()
	})
}

func TestRestoreSaysHowToGetPastADamagedDatabase(t *testing.T) {
	t.Parallel()
	s := newScene(t, testbed.OnSQLite)
	file := s.backup()
	s.Stop()
	write(t, s.Storage().Database.String(), strings.Repeat("junk", 2000))
	_, err := s.restore(s.Storage(), file, forced)
	require.ErrorContains(t, err, "gridshare.db* aside")
}

func TestThereIsNoBackupOfNothing(t *testing.T) {
	dir := t.TempDir()
	_, err := admin.Backup(t.Context(), container.Storage{Database: store.File(filepath.Join(dir, "typo.db"))}, filepath.Join(dir, "backup"), false, time.Now())
	require.ErrorIs(t, err, store.ErrNoDatabase)
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Empty(t, entries)
}

func TestAMovedServiceGoesOnWhereItWas(t *testing.T) {
	t.Parallel()
	s := newScene(t, testbed.OnSQLite)
	from, to, want := s.Storage(), store.URL(pgtest.Database(t)), s.Dump()
	_, err := admin.Move(t.Context(), from, to, false)
	require.ErrorContains(t, err, "stop the server first")
	s.Stop()
	_, err = admin.Move(t.Context(), container.Storage{Database: from.Database, MasterKey: newKeyFile(t)}, to, false)
	require.ErrorContains(t, err, "wrong master key")
	_, err = admin.Move(t.Context(), from, to, false)
	require.NoError(t, err)

	require.ErrorContains(t, s.Start(), "has been moved to "+to.String())
	_, err = admin.Backup(t.Context(), from, filepath.Join(t.TempDir(), "backup"), false, s.Clock.Now())
	require.ErrorContains(t, err, "has been moved", "a nightly backup of the old file does not go on unnoticed")

	s.Config.Database, s.Config.MasterKey = to, from.MasterKey
	s.Config.PublicURL, err = address.ParseBase(s.URL)
	require.NoError(t, err)
	require.NoError(t, s.Start())
	assert.Equal(t, want, s.Dump())
	s.borrow()
}

func TestExportGivesLoansAndEventsInOrderWithinBounds(t *testing.T) {
	onBoth(t, func(t *testing.T, s *scene) {
		s.Clock.Advance(time.Minute)
		since := s.Clock.Now()
		loan := s.borrow()
		_, err := s.User("Carol").Borrow(s.group, data)
		require.Error(t, err)
		s.Clock.Advance(time.Minute)
		s.borrow()

		export := func(since, before time.Time) (lines []map[string]any) {
			require.NoError(t, admin.Export(t.Context(), s.Storage(), since, before, func(record admin.Record) error {
				text, err := json.Marshal(record)
				require.NoError(t, err)
				lines = append(lines, nil)
				return json.Unmarshal(text, &lines[len(lines)-1])
			}))
			return lines
		}
		dump := s.Dump()
		assert.Len(t, export(time.Time{}, time.Time{}), len(dump["loans"])+len(dump["events"]))
		lines := export(since, s.Clock.Now())
		require.Len(t, lines, 3)
		assert.Subset(t, lines[0], map[string]any{
			"type": "loan", "id": string(loan.ID), "time": since.Format(time.RFC3339), "group_name": "optics", "resource": data.String(),
			"from": "127.0.0.1", "lender": s.alice.DN.String(), "borrower": s.bob.DN.String(), "use": "proxy",
			"serial": loan.Credential.Chain[0].SerialNumber.String(), "ends": since.Add(time.Hour).Format(time.RFC3339),
		})
		assert.Subset(t, lines[1], map[string]any{"type": "event", "action": "loan.open", "loan": string(loan.ID), "actor": s.bob.DN.String()})
		assert.Subset(t, lines[2], map[string]any{"type": "event", "refusal": "NotMember"})

		require.ErrorIs(t, admin.Export(t.Context(), s.Storage(), since, time.Time{}, func(admin.Record) error { return os.ErrClosed }), os.ErrClosed)
	})
}
