package store

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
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
			{`loans WHERE id = (SELECT min(id) FROM loans)`, "lost rows of the ledger or the audit log"},
			{`events WHERE action = 'share.add'`, "lost rows of the ledger or the audit log"},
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

func TestWhatOrdinaryWorkRemovesIsNoLoss(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		b := newBranch(t, at)
		for name, removal := range map[string]access.Event{
			"a ban that is lifted in a hidden group": {ID: "ff", Action: access.ActionBanLift},
			"a replica whose clock is behind":        {ID: "00", Action: access.ActionMemberRemove, User: numberedDN(1)},
		} {
			b.lender()
			path := b.backup()
			removal.Group, removal.Time = b.group, b.tick()
			b.update(func(tx *Tx) error {
				return errors.Join(tx.do(`DELETE FROM members WHERE NOT manager`), tx.AddEvent(removal))
			})
			require.NoError(t, b.db.CheckSupersedes(t.Context(), path), name)
		}

		request := gatewayRequest(b.tick())
		request.Ends = request.Started.Add(time.Hour)
		b.update(func(tx *Tx) error { return tx.AddLoan(request) })
		path := b.backup()
		b.update(func(tx *Tx) error { return tx.FinishLoan(request.ID, 200, 1, b.tick()) })
		dropped, err := b.db.DropHistory(t.Context(), Cutoffs{Gateway: b.tick()}, false)
		require.NoError(t, err)
		require.EqualValues(t, 1, dropped.Loans)
		assert.NoError(t, b.db.CheckSupersedes(t.Context(), path), "a request that was in flight")
	})
}

func TestAnotherBranchsRowsDoNotMakeUpForLostOnes(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		live := newBranch(t, at)
		lost := live.fork(newFile(t))
		require.NoError(t, addRequests(t.Context(), live.db, 5, live.tick()))
		require.NoError(t, addRequests(t.Context(), lost.db, 1, lost.tick()))
		require.ErrorIs(t, live.db.CheckSupersedes(t.Context(), lost.backup()), ErrNotSuperseded)
	})
}
