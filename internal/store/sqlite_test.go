package store

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/access"
)

// together queues Updates behind the first, in order, and returns their outcomes. It needs a synctest bubble.
func together(ctx context.Context, db *DB, updates ...func(*Tx) error) []error {
	outcomes, allQueued := make([]error, len(updates)), make(chan struct{})
	var running sync.WaitGroup
	for i, update := range updates {
		running.Go(func() {
			defer func() {
				if cause := recover(); cause != nil {
					outcomes[i] = fmt.Errorf("panic: %v", cause)
				}
			}()
			outcomes[i] = db.Update(ctx, func(tx *Tx) error { <-allQueued; return update(tx) })
		})
		synctest.Wait()
	}
	close(allQueued)
	running.Wait()
	return outcomes
}

func writeThen(name SettingName, then func(*Tx) error) func(*Tx) error {
	return func(tx *Tx) error {
		if err := tx.PutSetting(name, "x"); err != nil {
			return err
		}
		return then(tx)
	}
}

func TestUpdatesThatArriveTogetherShareACommitAndNoMishap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFile(t)
		db := opened(t, f)
		outcomes := together(t.Context(), db,
			writeThen("refused first", func(*Tx) error { return errRefused }),
			putting("a", "x"),
			writeThen("refused", func(*Tx) error { return errRefused }),
			writeThen("panicked", func(*Tx) error { panic("oops") }),
			writeThen("failed", func(tx *Tx) error { return tx.do(`INSERT INTO settings (name) VALUES ('b')`) }),
			writeThen("b", func(tx *Tx) error {
				assert.Empty(t, settingOf(t, db, "a"), "the earlier one is not committed yet")
				_, err := tx.Setting("a")
				return err
			}),
		)
		assert.Equal(t, []error{errRefused, nil, errRefused}, outcomes[:3])
		require.EqualError(t, outcomes[3], "panic: oops")
		require.ErrorIs(t, outcomes[4], ErrFailed)
		require.NoError(t, outcomes[5])
		assert.Equal(t, []string{"name=a value=x", "name=b value=x"}, dumpAt(t, f)["settings"])
	})
}

func TestALoneUpdateWaitsForNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := opened(t, newFile(t))
		start := time.Now()
		require.NoError(t, db.Update(t.Context(), counting))
		assert.Zero(t, time.Since(start), "the bubble's clock moves only when every goroutine waits")
	})
}

func TestNothingIsAcknowledgedWhenTheCommitFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFile(t)
		db := opened(t, f)
		spoilCommit := func(tx *Tx) error {
			require.NoError(t, tx.do(`PRAGMA defer_foreign_keys = ON`))
			return tx.do(`INSERT INTO shares (group_id, lender, ordinal, resource, since, terms) VALUES ('none', '', 0, '', 0, '')`)
		}
		refuse := func(*Tx) error { return errRefused } // perhaps because of what the first has written
		for _, outcome := range together(t.Context(), db, putting("a", "x"), putting("b", "x"), refuse, spoilCommit) {
			require.ErrorIs(t, outcome, ErrFailed)
		}
		assert.Empty(t, dumpAt(t, f)["settings"])
		require.NoError(t, db.Update(t.Context(), counting))
	})
}

func TestAnUpdateThatFindsNoRoomFailsAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := opened(t, newFile(t))
		room := func(pages int) {
			require.NoError(t, db.Update(t.Context(), func(tx *Tx) error { return tx.do(fmt.Sprintf(`PRAGMA max_page_count = %d`, pages)) }))
		}
		room(1) // no more than it has
		var runs int
		large := putting("large", strings.Repeat("x", 1<<20))
		outcomes := together(t.Context(), db, func(tx *Tx) error { runs++; return counting(tx) }, counting, large, counting)
		require.ErrorIs(t, outcomes[2], ErrFailed)
		require.ErrorContains(t, outcomes[2], "full")
		assert.Equal(t, []error{nil, nil, nil}, slices.Delete(outcomes, 2, 3))
		assert.Equal(t, 2, runs, "SQLite dropped the whole batch, and the others were run again")
		assert.Equal(t, "3", settingOf(t, db, "count"))

		room(1 << 20)
		require.NoError(t, db.Update(t.Context(), large))
	})
}

func TestTheWaitForAStuckWriterIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := opened(t, newFile(t))
		require.NoError(t, db.Update(t.Context(), func(tx *Tx) error {
			start := time.Now()
			require.ErrorIs(t, db.Update(t.Context(), counting), ErrFailed)
			assert.Equal(t, timeout, time.Since(start))
			return counting(tx)
		}))
		assert.Equal(t, "1", settingOf(t, db, "count"))
	})
}

func TestStatementsArePreparedOnceAndNotWithoutEnd(t *testing.T) {
	db := opened(t, newFile(t))
	require.NoError(t, db.View(t.Context(), func(tx *Tx) error {
		c := tx.conn.(*sqliteConn)
		for i := range 2 * maxPrepared {
			query := fmt.Sprintf(`SELECT %d`, i)
			got, err := selectOne(tx, value[int], query)
			require.NoError(t, err)
			require.Equal(t, i, got)
			require.True(t, c.prepared.Contains(query))
		}
		assert.Equal(t, maxPrepared, c.prepared.Len())
		return nil
	}))
}

func TestSQLiteFlushesEachCommit(t *testing.T) {
	require.NoError(t, opened(t, newFile(t)).Update(t.Context(), func(tx *Tx) error {
		const full = 2
		level, err := selectOne(tx, value[int], `PRAGMA synchronous`)
		assert.Equal(t, full, level)
		return err
	}))
}

// sealedLike returns a delegation whose key has the shape of a real one, and that key's secret part.
func sealedLike(owner, chainBytes int) (Delegation, []byte) {
	secret := randomBytes(1220)
	return Delegation{
		Owner: numberedDN(owner), Proxy: access.Proxy{ID: "one"},
		SealedKey: append(make([]byte, SealHeaderBytes), secret...), Chain: make([]byte, chainBytes),
	}, secret
}

// traces counts the secrets of which the database's files hold any 32 bytes.
func traces(t *testing.T, f File, secrets ...[]byte) int {
	t.Helper()
	const piece = 16
	owners, found := map[[piece]byte]int{}, map[int]bool{}
	for i, secret := range secrets {
		for at := 0; at+piece <= len(secret); at++ {
			owners[[piece]byte(secret[at:])] = i
		}
	}
	for chunk := range slices.Chunk(contentOf(t, f), piece) {
		if i, ok := owners[[piece]byte(append(chunk, make([]byte, piece-len(chunk))...))]; ok {
			found[i] = true
		}
	}
	return len(found)
}

func TestADestroyedKeyIsInNoFileWhenUpdateReturns(t *testing.T) {
	t.Parallel()
	f := newFile(t)
	db := opened(t, f)
	for name, destroy := range map[string]func(*Tx, Delegation, *access.Group) error{
		"deleted":        func(tx *Tx, d Delegation, _ *access.Group) error { return tx.DeleteDelegation(d.Owner, d.ID) },
		"with its group": func(tx *Tx, _ Delegation, g *access.Group) error { return tx.DeleteGroup(g.ID) },
		"replaced": func(tx *Tx, _ Delegation, _ *access.Group) error {
			other, _ := sealedLike(0, 2000)
			return tx.PutDelegation(other)
		},
	} {
		g, err := addedGroup(t.Context(), db)
		require.NoError(t, err)
		d, secret := sealedLike(0, 3000)
		require.NoError(t, db.Update(t.Context(), func(tx *Tx) error {
			require.NoError(t, tx.PutDelegation(d))
			return tx.do(`UPDATE delegations SET group_id = $1`, g.ID)
		}))
		require.Equal(t, 1, traces(t, f, secret))
		require.NoError(t, db.Update(t.Context(), func(tx *Tx) error { return destroy(tx, d, g) }))
		assert.Zero(t, traces(t, f, secret), name)
	}

	d, secret := sealedLike(0, 0)
	require.NoError(t, db.Update(t.Context(), func(tx *Tx) error { return tx.AddPendingKey(PendingKey{Owner: d.Owner, SealedKey: d.SealedKey}) }))
	require.Equal(t, 1, traces(t, f, secret))
	require.NoError(t, db.Update(t.Context(), func(tx *Tx) error { return tx.DeleteExpiredPendingKeys(someTime) }))
	assert.Zero(t, traces(t, f, secret), "never answered")
}

// Without SealHeaderBytes, the rebalancing of pages leaves a few of these keys behind.
func TestNoKeyOutlivesMuchComingAndGoing(t *testing.T) {
	t.Parallel()
	f, dice := newFile(t), rand.New(rand.NewPCG(1, 1))
	var destroyed [][]byte
	live := map[int][]byte{}
	require.NoError(t, opened(t, f).Update(t.Context(), func(tx *Tx) error {
		pageBytes, err := selectOne(tx, value[int], `PRAGMA page_size`)
		require.LessOrEqual(t, pageBytes, SealHeaderBytes)
		for range 3000 {
			owner := dice.IntN(1000)
			d, secret := sealedLike(owner, 2900+dice.IntN(1200))
			if old, ok := live[owner]; ok {
				destroyed = append(destroyed, old[:64])
			}
			if live[owner] = secret; dice.IntN(3) > 0 {
				require.NoError(t, tx.PutDelegation(d))
			} else {
				require.NoError(t, tx.DeleteDelegation(d.Owner, d.ID))
				delete(live, owner)
			}
		}
		return err
	}))
	assert.Zero(t, traces(t, f, destroyed...))
}

func TestAKeyGoesOnceALongReaderHasFinished(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFile(t)
		db := opened(t, f)
		d, secret := sealedLike(0, 3000)
		require.NoError(t, db.Update(t.Context(), func(tx *Tx) error { return tx.PutDelegation(d) }))
		require.NoError(t, opened(t, f).View(t.Context(), func(backup *Tx) error {
			require.NoError(t, backup.Ping())
			require.NoError(t, db.Update(t.Context(), func(tx *Tx) error { return tx.DeleteDelegation(d.Owner, d.ID) }))
			time.Sleep(scrubInterval * 5 / 2) // between two attempts, so that none races with the reader's end
			require.NoError(t, db.Update(t.Context(), counting), "writers go on meanwhile")
			_, err := backup.Delegation(d.Owner, d.ID)
			return err
		}))
		require.Equal(t, 1, traces(t, f, secret))
		time.Sleep(2 * scrubInterval)
		assert.Zero(t, traces(t, f, secret))
	})
}

// crashed returns the files as a process that died now would leave them.
func crashed(t *testing.T, f File) File {
	t.Helper()
	left := newFile(t)
	for _, suffix := range []string{"", "-wal"} {
		content, err := os.ReadFile(string(f) + suffix)
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(string(left)+suffix, content, 0o600))
	}
	return left
}

func TestAfterACrashInspectingChangesNoByteAndOpeningScrubs(t *testing.T) {
	t.Parallel()
	f := newFile(t)
	db := atFormat(t, f, CurrentFormat) // which does not scrub
	d, secret := sealedLike(0, 3000)
	require.NoError(t, db.Update(t.Context(), func(tx *Tx) error { return tx.PutDelegation(d) }))
	require.NoError(t, db.Update(t.Context(), writeThen("a", func(tx *Tx) error { return tx.DeleteDelegation(d.Owner, d.ID) })))

	left := crashed(t, f)
	before := contentOf(t, left)
	assert.Equal(t, []string{"name=a value=x"}, dumpAt(t, left)["settings"])
	assert.True(t, bytes.Equal(before, contentOf(t, crashed(t, left))))

	require.Equal(t, 1, traces(t, left, secret))
	assert.Equal(t, "x", settingOf(t, opened(t, left), "a"))
	assert.Zero(t, traces(t, left, secret))
}
