package proxystore

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

var oldLine, newLine = strings.Repeat("0a", masterKeyBytes) + "\n", strings.Repeat("1b", masterKeyBytes) + "\n"

func masterKeyOf(t *testing.T, text string) *MasterKey {
	t.Helper()
	path := filepath.Join(t.TempDir(), "master.key")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	master, err := LoadMasterKey(path)
	require.NoError(t, err)
	return master
}

func TestAKeyFileMayBeUntidyButNotWrong(t *testing.T) {
	want := masterKeyOf(t, newLine+oldLine).IDs()
	require.Len(t, want, 2)
	untidy := "\ufeff# newest first\r\n\r\n  " + strings.ToUpper(strings.TrimSpace(newLine)) + " # 2030\r\n" + strings.TrimSpace(oldLine)
	assert.Equal(t, want, masterKeyOf(t, untidy).IDs())

	for text, says := range map[string]string{
		"":                     "f: a master key is 64",
		oldLine + newLine[2:]:  "f:2: a master key is 64",
		"zz" + oldLine[2:]:     "f:1: a master key is 64",
		oldLine[:64] + oldLine: "f:1: a master key is 64",
	} {
		_, err := parseKeyFile("f", []byte(text))
		require.ErrorContains(t, err, says)
		assert.NotRegexp(t, "0a0a|1b1b", err.Error())
	}
}

func FuzzKeyFile(f *testing.F) {
	f.Add([]byte(oldLine))
	f.Add([]byte("# note\n" + newLine + " \n" + oldLine[1:]))
	f.Fuzz(func(t *testing.T, text []byte) {
		keys, err := parseKeyFile("f", text)
		if err != nil {
			require.ErrorIs(t, err, errNotAKey)
			return
		}
		more, err := parseKeyFile("f", append(newKeyLine(), text...))
		require.NoError(t, err)
		require.True(t, slices.EqualFunc(keys, more[1:], func(a, b *sealingKey) bool { return a.id == b.id }), "adding a key loses none")
	})
}

func FuzzSeal(f *testing.F) {
	for _, at := range []uint{0, 1, 9, 100, headerBytes, headerBytes + 20} {
		f.Add([]byte("secret"), at, byte(1))
	}
	f.Fuzz(func(t *testing.T, secret []byte, at uint, flip byte) {
		master := masterKeyOf(t, oldLine)
		sealed := master.seal(secret, []byte("row"))
		opened, err := master.open(sealed, []byte("row"))
		require.NoError(t, err)
		require.True(t, bytes.Equal(secret, opened))

		_, err = master.open(sealed, []byte("another row"))
		require.ErrorIs(t, err, errDamaged)
		at %= uint(len(sealed))
		_, err = master.open(sealed[:at], []byte("row"))
		require.Error(t, err)
		sealed[at] ^= flip | 1
		_, err = master.open(sealed, []byte("row"))
		require.Error(t, err)
	})
}

func TestAMasterKeyFollowsItsFile(t *testing.T) {
	master := masterKeyOf(t, oldLine)
	theirs := masterKeyOf(t, newLine).seal([]byte("secret"), nil)
	ours := master.seal([]byte("secret"), nil)

	require.NoError(t, os.WriteFile(master.path, []byte(newLine[:9]), 0o600))
	_, err := master.open(ours, nil)
	require.NoError(t, err, "a file that is half written leaves the last keys in use")
	_, err = master.open(theirs, nil)
	require.ErrorIs(t, err, store.ErrFailed)
	require.ErrorIs(t, err, errNotAKey)

	require.NoError(t, os.WriteFile(master.path, []byte(newLine+oldLine), 0o600))
	_, err = master.open(theirs, nil)
	require.NoError(t, err)
}

func TestAddingAKeyKeepsTheFileAsItWasSetUp(t *testing.T) {
	target := masterKeyOf(t, "# ours\n"+oldLine).path
	link := filepath.Join(t.TempDir(), "link")
	require.NoError(t, os.Symlink(target, link))
	require.NoError(t, os.Chmod(target, 0o440))
	master, err := LoadMasterKey(link)
	require.NoError(t, err)
	require.NoError(t, master.addKey())

	text, err := os.ReadFile(target)
	require.NoError(t, err)
	assert.Regexp(t, "^[0-9a-f]{64}\n# ours\n"+oldLine+"$", string(text))
	info, err := os.Stat(target)
	require.NoError(t, err)
	assert.Equal(t, os.FileMode(0o440), info.Mode())
	require.ErrorIs(t, CreateMasterKey(target), os.ErrExist)
}

func sealedDatabase(t *testing.T, master *MasterKey) *store.DB {
	t.Helper()
	db, err := store.Open(t.Context(), store.File(filepath.Join(t.TempDir(), "test.db")))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	_, err = New(t.Context(), db, master, nil)
	require.NoError(t, err)
	return db
}

func waitingKey(master *MasterKey, user int) store.PendingKey {
	key := store.PendingKey{Owner: gsi.MustParseDN(fmt.Sprint("/CN=User ", user)), ID: "one", Fingerprint: "f"}
	key.SealedKey = master.seal([]byte("secret"), keyRow{key.Owner, key.ID, key.Fingerprint}.bytes())
	return key
}

func TestEveryKeyEndsUpUnderTheMasterKeyThatTheDatabaseNames(t *testing.T) {
	master := masterKeyOf(t, oldLine)
	db, old := sealedDatabase(t, master), master.IDs()[0]
	add := func(key store.PendingKey) {
		require.NoError(t, db.Update(t.Context(), func(tx *store.Tx) error { return tx.AddPendingKey(key) }))
	}
	opened := func() map[KeyID]int {
		survey, err := master.Survey(t.Context(), db)
		require.NoError(t, err)
		require.Len(t, survey.Unopened, 1)
		return survey.Opened
	}
	damaged, slow := waitingKey(master, -1), waitingKey(master, -2)
	damaged.SealedKey[headerBytes]++
	add(damaged)

	next, err := master.Prepare(t.Context(), db)
	require.NoError(t, err)
	const users = ownersPerBatch + 1
	for user := range users {
		add(waitingKey(master, user))
	}
	assert.Equal(t, map[KeyID]int{old: users}, opened(), "other replicas may not have the new key yet")

	require.NoError(t, master.Switch(t.Context(), db, next))
	require.NoError(t, master.Reseal(t.Context(), db))
	add(slow)
	assert.Equal(t, map[KeyID]int{next: users + 1}, opened(), "even one that was sealed before the rotation, and stored after")
}

func TestAReplicaIsWaitedForUntilItHasTheKeyOrFallsSilent(t *testing.T) {
	master, ahead := masterKeyOf(t, oldLine), masterKeyOf(t, newLine+oldLine)
	db, next, start := sealedDatabase(t, master), ahead.IDs()[0], time.Unix(1e9, 0)
	lacking := func(after time.Duration) []string {
		names, err := ReplicasLacking(t.Context(), db, next, start.Add(after))
		require.NoError(t, err)
		return names
	}
	for _, name := range []string{"a", "b", "c"} {
		require.NoError(t, master.Announce(t.Context(), db, name, start))
	}
	require.NoError(t, ahead.Announce(t.Context(), db, "a", start))
	require.NoError(t, master.Announce(t.Context(), db, "b", start.Add(announceInterval)))
	assert.Equal(t, []string{"b", "c"}, lacking(replicaTimeout))
	assert.Equal(t, []string{"b"}, lacking(replicaTimeout+time.Second))

	require.NoError(t, ahead.Switch(t.Context(), db, next))
	require.ErrorContains(t, master.Announce(t.Context(), db, "b", start), "wrong master key")
	require.ErrorContains(t, master.Switch(t.Context(), db, master.IDs()[0]), "wrong master key", "a stale file cannot switch back")
}
