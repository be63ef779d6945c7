package store

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/access"
)

func TestHistoryIsReadAndDroppedPastOneBatch(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		db := opened(t, at)
		g, err := addedGroup(t.Context(), db)
		require.NoError(t, err)
		cutoff := someTime.Add(time.Hour)
		require.NoError(t, db.UpdateAlone(t.Context(), func(tx *Tx) error {
			require.NoError(t, lending(g.ID, someTime, cutoff)(tx)) // begun long before, and not ended before
			ended := lending(g.ID, someTime, someTime.Add(time.Minute))
			for range archiveBatch {
				require.NoError(t, ended(tx))
			}
			return lending(g.ID, cutoff, cutoff.Add(time.Minute))(tx)
		}))
		loans := func(since, before time.Time) (ids []access.LoanID) {
			for loan, err := range db.AllLoans(t.Context(), since, before) {
				require.NoError(t, err)
				ids = append(ids, loan.ID)
			}
			return ids
		}
		all := loans(time.Time{}, time.Time{})
		require.Len(t, all, archiveBatch+2)
		assert.True(t, slices.IsSorted(all))
		assert.Equal(t, all[:archiveBatch+1], loans(someTime, cutoff))
		assert.Equal(t, all[archiveBatch+1:], loans(cutoff, time.Time{}))

		dropped, err := db.DropHistory(t.Context(), Cutoffs{Audit: cutoff}, false)
		require.NoError(t, err)
		assert.Equal(t, Dropped{archiveBatch, archiveBatch}, dropped)
		kept := []access.LoanID{all[0], all[archiveBatch+1]}
		assert.Equal(t, kept, loans(time.Time{}, time.Time{}))
		var audited []access.LoanID
		for event, err := range db.AllEvents(t.Context(), time.Time{}, time.Time{}) {
			require.NoError(t, err)
			audited = append(audited, event.Loan)
		}
		assert.Equal(t, kept, audited)
	})
}

func TestAnEventStaysUntilItsSubscribersAreTold(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		db := opened(t, at)
		subscription := Subscription{ID: "s", Termination: "last"}
		require.NoError(t, db.Update(t.Context(), func(tx *Tx) error {
			for _, id := range []access.EventID{"queued", "last", "told"} {
				require.NoError(t, tx.AddEvent(access.Event{ID: id, Time: someTime}))
			}
			require.NoError(t, tx.AddSubscription(subscription, Consumer{}))
			return tx.Enqueue(&subscription, "queued")
		}))
		for _, want := range []int64{1, 2} {
			dropped, err := db.DropHistory(t.Context(), Cutoffs{Audit: someTime.Add(time.Second)}, false)
			require.NoError(t, err)
			assert.Equal(t, want, dropped.Events)
			require.NoError(t, db.Update(t.Context(), func(tx *Tx) error { return tx.DeleteSubscription("s") }))
		}
	})
}
