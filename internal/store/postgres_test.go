package store

import (
	"bytes"
	"io"
	"net"
	"net/url"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/gridshare/gridshare/internal/testkit/pgtest"
)

func TestReplicasThatStartTogetherMigrateOnce(t *testing.T) {
	t.Parallel()
	at := newURL(t)
	var starts errgroup.Group
	for range 4 {
		starts.Go(func() error {
			db, err := Open(t.Context(), at)
			if err != nil {
				return err
			}
			return db.Close()
		})
	}
	require.NoError(t, starts.Wait())
	require.NoError(t, opened(t, at).View(t.Context(), func(tx *Tx) error {
		repeats, err := selectOne(tx, value[int], `SELECT count(*) - count(DISTINCT version_id) FROM goose_db_version`)
		assert.Zero(t, repeats)
		return err
	}))
}

func TestTheServersSettingsCannotWeakenACommitOrChangeTheOrder(t *testing.T) {
	t.Parallel()
	at := pgtest.Database(t, "LOCALE_PROVIDER icu ICU_LOCALE 'da'") // in Danish "aa" comes after "z"
	for given, want := range map[string]string{"off": "on", "remote_apply": "remote_apply"} {
		require.NoError(t, opened(t, URL(at+"&synchronous_commit="+given)).Update(t.Context(), func(tx *Tx) error {
			level, err := selectOne(tx, value[string], `SHOW synchronous_commit`)
			assert.Equal(t, want, level)
			return err
		}))
	}
	require.NoError(t, opened(t, URL(at)).Update(t.Context(), writeThen("ab", writeThen("aa", writeThen("B", func(tx *Tx) error {
		names, err := selectAll(tx, value[string], `SELECT name FROM settings ORDER BY name`)
		assert.Equal(t, []string{"B", "aa", "ab"}, names)
		return err
	})))))

	_, err := Open(t.Context(), URL(pgtest.Database(t, "ENCODING LATIN1")))
	require.ErrorContains(t, err, "has the encoding LATIN1")
}

func TestConcurrentLoansDoNotConflict(t *testing.T) {
	t.Parallel()
	const borrowers, each = 8, 10
	db := opened(t, newURL(t))
	g, err := addedGroup(t.Context(), db)
	require.NoError(t, err)
	var runs atomic.Int64
	var loans errgroup.Group
	loans.SetLimit(borrowers)
	for range borrowers * each {
		loans.Go(func() error {
			return db.Update(t.Context(), func(tx *Tx) error { runs.Add(1); return lending(g.ID, someTime, someTime)(tx) })
		})
	}
	require.NoError(t, loans.Wait())
	assert.EqualValues(t, borrowers*each, runs.Load())
}

func TestLoansCannotHoldOffAChangeToTheirGroup(t *testing.T) {
	t.Parallel()
	db := opened(t, newURL(t))
	g, err := addedGroup(t.Context(), db)
	require.NoError(t, err)
	lend := func() error { return db.Update(t.Context(), lending(g.ID, someTime, someTime.Add(time.Hour))) }

	var runs int
	var late errgroup.Group
	require.NoError(t, db.Update(t.Context(), func(tx *Tx) error {
		if _, err := tx.OpenGrants(g.ID, someTime); err != nil {
			return err
		}
		if runs++; runs <= sharedAttempts {
			require.NoError(t, lend(), "a loan slips in, which the change has not seen")
		} else {
			late.Go(lend)
		}
		return tx.DeleteGroup(g.ID)
	}))
	assert.Equal(t, sharedAttempts+1, runs)
	require.ErrorIs(t, late.Wait(), ErrNotFound, "the last loan had to wait, and so saw the change")
}

// fillPool leaves several idle connections.
func fillPool(t *testing.T, db *DB, count int) {
	t.Helper()
	if count > 0 {
		require.NoError(t, db.View(t.Context(), func(*Tx) error { fillPool(t, db, count-1); return nil }))
	}
}

func TestItRecoversFromARestartByItself(t *testing.T) {
	t.Parallel()
	cluster := pgtest.New(t)
	db := opened(t, URL(cluster.Database(t)))
	fillPool(t, db, 4)
	require.NoError(t, db.Update(t.Context(), counting))
	require.NoError(t, cluster.Crash())
	require.NoError(t, cluster.Start())
	require.NoError(t, db.Update(t.Context(), counting), "the idle connections are dead, and no call notices")

	fillPool(t, db, 4)
	err := db.Update(t.Context(), func(tx *Tx) error {
		require.NoError(t, cluster.Stop())
		return counting(tx)
	})
	require.ErrorIs(t, err, ErrFailed)
	err = db.View(t.Context(), (*Tx).Ping)
	require.ErrorIs(t, err, ErrFailed)
	assert.NotContains(t, err.Error(), cluster.Password)
	require.NoError(t, cluster.Start())
	assert.Equal(t, "2", settingOf(t, db, "count"))
}

// A faultyLink stands between the store and PostgreSQL.
type faultyLink struct {
	silent     atomic.Bool // it passes nothing on
	cutsCommit atomic.Bool // it passes a COMMIT on, and hangs up in place of the answer
}

func newFaultyLink(t *testing.T, to URL) (*faultyLink, URL) {
	parsed, err := url.Parse(string(to))
	require.NoError(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	link, server := &faultyLink{}, parsed.Host
	var accepting sync.WaitGroup
	t.Cleanup(func() { _ = listener.Close(); accepting.Wait() })
	accepting.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			if far, err := net.Dial("tcp", server); assert.NoError(t, err) {
				go link.carry(near, far, false)
				go link.carry(far, near, true)
			}
		}
	})
	parsed.Host = listener.Addr().String()
	return link, URL(parsed.String())
}

func (l *faultyLink) carry(from io.Reader, to io.WriteCloser, answers bool) {
	defer to.Close()
	buffer := make([]byte, 1<<16)
	for {
		n, err := from.Read(buffer)
		if err != nil || answers && bytes.Contains(buffer[:n], []byte("COMMIT")) && l.cutsCommit.Load() {
			return
		}
		if !l.silent.Load() {
			_, _ = to.Write(buffer[:n])
		}
	}
}

func TestACommitWithNoAnswerFailsAndIsNotRepeated(t *testing.T) {
	t.Parallel()
	link, at := newFaultyLink(t, newURL(t))
	db := opened(t, at)
	link.cutsCommit.Store(true)
	err := db.Update(t.Context(), counting)
	require.ErrorIs(t, err, ErrFailed)
	require.ErrorContains(t, err, "may or may not have taken effect")
	assert.Equal(t, "1", settingOf(t, db, "count"))
}

func TestEveryWaitForAHungDatabaseEnds(t *testing.T) {
	t.Parallel()
	link, at := newFaultyLink(t, newURL(t))
	db := opened(t, at)
	engine := db.engine.(*postgres)
	hang := func() {
		link.silent.Store(true)
		engine.timeout = 50 * time.Millisecond
	}
	mend := func() {
		link.silent.Store(false)
		engine.timeout = timeout
	}
	for name, call := range map[string]func() error{
		"to begin":  func() error { hang(); return db.Update(t.Context(), counting) },
		"for a row": func() error { return db.View(t.Context(), func(tx *Tx) error { hang(); return tx.Ping() }) },
		"for a write": func() error {
			return db.Update(t.Context(), func(tx *Tx) error { hang(); return putting("a", "x")(tx) })
		},
		"to commit": func() error { return db.Update(t.Context(), func(*Tx) error { hang(); return nil }) },
	} {
		fillPool(t, db, 2)
		err := call()
		require.ErrorIs(t, err, ErrFailed, name)
		require.ErrorContains(t, err, "did not answer in time", name)
		for range 2 {
			require.ErrorIs(t, db.View(t.Context(), (*Tx).Ping), ErrFailed, "and to connect")
		}
		mend()
	}
	require.NoError(t, db.Update(t.Context(), counting))
	assert.Equal(t, "1", settingOf(t, db, "count"))
}

func TestTheWaitForAFullPoolEnds(t *testing.T) {
	t.Parallel()
	db := opened(t, newURL(t))
	var hold func(held int) error
	hold = func(held int) error {
		if held == maxConnections {
			db.engine.(*postgres).timeout = 50 * time.Millisecond
			defer func() { db.engine.(*postgres).timeout = timeout }()
			require.ErrorIs(t, db.View(t.Context(), (*Tx).Ping), ErrFailed)
			return nil
		}
		return db.View(t.Context(), func(*Tx) error { return hold(held + 1) })
	}
	require.NoError(t, hold(0))
}
