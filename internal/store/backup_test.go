package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// filled adds rows to every table that the schema has. All text of a row is the same, which satisfies any foreign key.
func filled(t *testing.T, db *DB, rows int) *DB {
	t.Helper()
	require.NoError(t, db.UpdateAlone(t.Context(), func(tx *Tx) error {
		_, tables, err := tx.schema()
		for _, table := range tables {
			for i := range rows {
				row := make([]any, len(table.columns))
				for j, c := range table.columns {
					row[j] = map[string]any{
						"TEXT": fmt.Sprintf("%03d", i) + []string{"", " '李\n"}[i%2], "BIGINT": math.MaxInt64 - i - j, "BOOLEAN": i%2 == 0, "BYTEA": randomBytes(i % 3),
					}[c.kind]
				}
				require.NoError(t, tx.do(table.insertion(1), row...))
			}
		}
		return errors.Join(err, tx.do(`UPDATE delegations SET group_id = NULL WHERE id = '000'`))
	}))
	return db
}

func backedUp(t *testing.T, db *DB) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "backup")
	_, err := db.WriteBackup(t.Context(), path, someTime, (*Tx).Ping)
	require.NoError(t, err)
	return path
}

func restore(ctx context.Context, path string, to Location, replace bool) error {
	b, err := OpenBackup(ctx, path)
	if err != nil {
		return err
	}
	_, err = b.Restore(ctx, to, RestoreOptions{
		Replace: replace, Now: time.Unix(math.MaxInt64, 0), Before: (*Tx).Ping, After: func(*Tx, Difference) error { return nil },
	})
	return errors.Join(err, b.Close())
}

func TestEveryTableComesBackOnEitherDatabase(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		path := backedUp(t, filled(t, opened(t, at), postgresDialect.rowsPerInsert+1))
		want := dumpAt(t, at)
		for _, to := range []Location{newFile(t), newURL(t)} {
			require.NoError(t, restore(t.Context(), path, to, false))
			assert.Equal(t, want, dumpAt(t, to))
		}
		entries, err := os.ReadDir(filepath.Dir(path))
		require.NoError(t, err)
		require.Len(t, entries, 1, "nothing is left beside it")
		info, err := entries[0].Info()
		require.NoError(t, err)
		assert.Equal(t, os.FileMode(0o600), info.Mode())
	})
}

func TestABackupIsOfOneInstant(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		db, path := opened(t, at), filepath.Join(t.TempDir(), "backup")
		g, err := addedGroup(t.Context(), db)
		require.NoError(t, err)
		ctx, stop := context.WithCancel(t.Context())
		stopped := make(chan error)
		go func() {
			for err := error(nil); ; err = db.Update(ctx, lending(g.ID, someTime, someTime)) {
				if err != nil {
					stopped <- err
					return
				}
			}
		}()
		_, err = db.WriteBackup(t.Context(), path, someTime, func(*Tx) error { return db.Update(t.Context(), counting) })
		require.NoError(t, err, "writers go on meanwhile")
		stop()
		require.ErrorIs(t, <-stopped, context.Canceled)

		to := newFile(t)
		require.NoError(t, restore(t.Context(), path, to, false))
		restored := dumpAt(t, to)
		assert.Len(t, restored["events"], len(restored["loans"]))
		assert.Empty(t, restored["settings"])
	})
}

func TestRestoreReplacesOnlyWhenTold(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		from := newFile(t)
		path := backedUp(t, filled(t, opened(t, from), 2))
		require.NoError(t, filled(t, atFormat(t, at, 1), 3).Close())
		before := dumpAt(t, at)
		require.ErrorIs(t, restore(t.Context(), path, at, false), ErrNotEmpty)
		assert.Equal(t, before, dumpAt(t, at), "it was not even migrated")
		require.NoError(t, restore(t.Context(), path, at, true))
		want, have := dumpAt(t, from), dumpAt(t, at)
		for _, table := range rolledBack {
			assert.Equal(t, want[table], have[table])
		}
	})
}

func TestAnOlderFormatIsBackedUpAsItIsAndMigratedOnRestoring(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		path := backedUp(t, filled(t, atFormat(t, at, 1), 2))
		old := dumpAt(t, at)
		require.NotContains(t, old, "signed_messages")
		require.NoError(t, restore(t.Context(), path, at, true))
		now := dumpAt(t, at)
		assert.Contains(t, now, "signed_messages")
		assert.Equal(t, old["loans"], now["loans"])
	})
}

func TestABackupReplacesOnlyABackupAndOnlyWhenWhole(t *testing.T) {
	t.Parallel()
	f := newFile(t)
	db := opened(t, f)
	path := backedUp(t, db)
	before := contentOf(t, File(path))
	require.NoError(t, db.Update(t.Context(), counting))
	_, err := db.WriteBackup(t.Context(), path, someTime, func(*Tx) error { return errRefused })
	require.ErrorIs(t, err, errRefused)
	assert.Equal(t, before, contentOf(t, File(path)))

	written, err := db.WriteBackup(t.Context(), path, someTime, (*Tx).Ping)
	require.NoError(t, err)
	assert.Equal(t, []any{someTime, CurrentFormat, int64(1)}, []any{written.Taken, written.Format, written.Rows})

	for _, other := range []string{string(f), t.TempDir()} {
		_, err = db.WriteBackup(t.Context(), other, someTime, (*Tx).Ping)
		require.ErrorContains(t, err, "exists, and it is not a gridshare backup")
	}
}

func TestADamagedBackupIsRefused(t *testing.T) {
	t.Parallel()
	db := opened(t, newFile(t))
	require.NoError(t, db.Update(t.Context(), putting("a", "a value to spoil")))
	path := backedUp(t, db)
	whole := contentOf(t, File(path))

	newer := newDB(newSingleConn(draftDSN(path)))
	require.NoError(t, newer.Update(t.Context(), func(tx *Tx) error { return tx.do(`UPDATE goose_db_version SET version_id = 9999`) }))
	require.NoError(t, newer.Close())

	for says, content := range map[string][]byte{
		"do not match their checksum": bytes.Replace(whole, []byte("spoil"), []byte("spool"), 1),
		"is damaged":                  whole[:len(whole)/2],
		"not a gridshare backup":      nil,
		"from a newer gridshare":      contentOf(t, File(path)),
	} {
		require.NoError(t, os.WriteFile(path, content, 0o600))
		to := newFile(t)
		require.ErrorContains(t, restore(t.Context(), path, to, false), says)
		assert.NoFileExists(t, string(to))
	}
}

func TestMoveLeavesNoServerBehindOnTheOldData(t *testing.T) {
	t.Parallel()
	from, to := newFile(t), newURL(t)
	server := filled(t, opened(t, from), 3)
	_, err := Move(t.Context(), from, to, false)
	require.ErrorContains(t, err, "stop the server first")
	require.NoError(t, server.Close())

	want, occupied := dumpAt(t, from), newURL(t)
	filled(t, opened(t, occupied), 1)
	_, err = Move(t.Context(), from, occupied, false)
	require.ErrorIs(t, err, ErrNotEmpty)

	rows, err := Move(t.Context(), from, to, false)
	require.NoError(t, err)
	assert.EqualValues(t, 3*len(want), rows)
	assert.Equal(t, want, dumpAt(t, to))
	require.NoError(t, opened(t, to).View(t.Context(), (*Tx).CheckNotMoved))

	_, err = Move(t.Context(), from, to, true)
	require.ErrorContains(t, err, "has been moved to "+to.String())
	assert.Equal(t, want["loans"], dumpAt(t, from)["loans"])
}

// The filled tables include any that a later migration adds.
func TestARestoreOverLiveDataRevivesNothingOutsideTheTablesThatItRollsBack(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		db := filled(t, opened(t, at), 2)
		path, want := backedUp(t, db), dumpAt(t, at)
		require.NoError(t, db.UpdateAlone(t.Context(), func(tx *Tx) error {
			_, tables, err := tx.schema()
			for _, table := range tables {
				if !slices.Contains(rolledBack, table.name) || table.name == "shares" {
					key := table.columns[slices.IndexFunc(table.columns, func(c column) bool { return c.kind == "TEXT" })]
					require.NoError(t, tx.do(`DELETE FROM `+table.name+` WHERE `+key.name+` = '000'`))
				}
			}
			return err
		}))
		neverEnded := []string{"mailboxes", "signed_messages", "token_users"}
		for table, rows := range dumpAt(t, at) {
			if !slices.Contains(rolledBack, table) && !slices.Contains(neverEnded, table) {
				want[table] = rows
			}
		}
		require.Len(t, want["console_passes"], 1)
		require.NoError(t, restore(t.Context(), path, at, true))
		assert.Equal(t, want, dumpAt(t, at))
	})
}

func TestAKeptRowGoesWithWhatItBelongsTo(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		require.NoError(t, filled(t, opened(t, at), 1).View(t.Context(), func(tx *Tx) error {
			_, tables, err := tx.schema()
			held := tables[slices.IndexFunc(tables, func(t table) bool { return t.name == "delegations" })]
			for group, want := range map[any]bool{"000": true, "gone": false, nil: true} {
				has, err := tx.hasParents(held, row{"owner": "000", "group_id": group})
				require.NoError(t, err)
				assert.Equal(t, want, has, group)
			}
			return err
		}))
	})
}
