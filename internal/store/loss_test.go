package store

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/access"
)

// lender gives the group a second member, with a share.
func (b branch) lender() {
	b.change(access.Event{Action: access.ActionShareAdd, User: numberedDN(1)}, func(tx *Tx) error {
		return errors.Join(
			tx.do(`INSERT INTO members
				(group_id, dn, state, manager, since, ends, cert_issuer, cert_serial, suspended, warned, renewal, renew_at)
				VALUES ($1, $2, 'joined', FALSE, 0, 0, '', '', 0, FALSE, 'null', 0)`, b.group, numberedDN(1)),
			tx.do(`INSERT INTO shares (group_id, lender, ordinal, resource, since, terms) VALUES ($1, $2, 0, 'https://se/data', 0, '{}')`,
				b.group, numberedDN(1)))
	})
}

func TestABackupIsKeptOnceItsDatabaseHasLostAnything(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		b := newBranch(t, at)
		b.lender()
		require.NoError(t, addRequests(t.Context(), b.db, namesPerQuery+1, b.tick()))
		path := b.backup()
		require.NoError(t, b.db.CheckSupersedes(t.Context(), path))
		for _, loss := range [][2]string{
			{`loans WHERE id = (SELECT min(id) FROM loans)`, "that it holds (1, from 2030-01-02"},
			{`events WHERE action = 'share.add'`, "that it holds (2, from"},
			{`shares`, "the share of https://se/data in optics"},
			{`members WHERE NOT manager`, "the place of " + numberedDN(1).String()},
			{`groups`, "the group optics"},
		} {
			b.update(func(tx *Tx) error { return tx.do(`DELETE FROM ` + loss[0]) })
			err := b.db.CheckSupersedes(t.Context(), path)
			require.ErrorIs(t, err, ErrNotSuperseded, loss[0])
			require.ErrorContains(t, err, loss[1])
		}
	})
}

func TestAFallBackShowsHoweverMuchIsAddedAndDroppedAfterIt(t *testing.T) {
	t.Parallel()
	lost := newBranch(t, newFile(t))
	live, cutoff := lost.fork(newFile(t)), lost.tick()
	require.NoError(t, addRequests(t.Context(), lost.db, 1, lost.tick()))
	path := lost.backup()
	require.NoError(t, addRequests(t.Context(), live.db, 5, live.tick()))
	_, err := live.db.DropHistory(t.Context(), Cutoffs{Gateway: cutoff, Audit: cutoff}, false)
	require.NoError(t, err)
	require.ErrorIs(t, live.db.CheckSupersedes(t.Context(), path), ErrNotSuperseded)
}

func TestLeavingAndRetentionAreNoLoss(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		b := newBranch(t, at)
		b.lender()
		b.update(lending(b.group, *b.now, someTime.Add(time.Hour)))
		require.NoError(t, addRequests(t.Context(), b.db, 2, b.tick()))
		path := b.backup()
		isSuperseded := func(before Cutoffs) {
			t.Helper()
			_, err := b.db.DropHistory(t.Context(), before, false)
			require.NoError(t, errors.Join(err, b.db.CheckSupersedes(t.Context(), path)))
		}
		b.change(access.Event{Action: access.ActionMemberRemove, User: numberedDN(1)}, func(tx *Tx) error {
			return tx.do(`DELETE FROM members WHERE NOT manager`)
		})
		isSuperseded(Cutoffs{})
		isSuperseded(Cutoffs{Gateway: b.tick()})
		isSuperseded(Cutoffs{Audit: someTime.Add(2 * time.Minute)})
		b.change(access.Event{Action: access.ActionGroupDelete}, func(tx *Tx) error { return tx.DeleteGroup(b.group) })
		isSuperseded(Cutoffs{})
		isSuperseded(Cutoffs{Audit: b.tick()})
		isSuperseded(Cutoffs{Audit: someTime.Add(2 * time.Hour)})
		require.NoError(t, b.db.View(t.Context(), (*Tx).checkEmpty))
	})
}
