package store

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/gridshare/gridshare/internal/access"
)

func refuse(t *testing.T, db *DB, edit func(*access.Event)) error {
	e := access.Event{
		ID: access.EventID(timeID()), Time: someTime, Action: access.ActionLoanOpen, Actor: numberedDN(1),
		Group: "g", GroupName: "optics", Refusal: "NotMember", Detail: "no",
	}
	edit(&e)
	return db.AddRefusal(t.Context(), e)
}

func allEvents(t *testing.T, db *DB) (events []access.Event) {
	for event, err := range db.AllEvents(t.Context(), time.Time{}, time.Time{}) {
		require.NoError(t, err)
		events = append(events, event)
	}
	return events
}

func TestRepeatsOfARefusalShareARowForAnHour(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		db := opened(t, at)
		var loop errgroup.Group
		for range 12 {
			loop.Go(func() error { return refuse(t, db, func(*access.Event) {}) })
		}
		require.NoError(t, loop.Wait())
		last := someTime.Add(repeatWindow - time.Second)
		require.NoError(t, refuse(t, db, func(e *access.Event) { e.Time = last }))
		require.NoError(t, refuse(t, db, func(e *access.Event) { e.Actor = numberedDN(2) }))
		require.NoError(t, refuse(t, db, func(e *access.Event) { e.Detail = "other" }))
		require.NoError(t, db.View(t.Context(), func(tx *Tx) error {
			recent, err := tx.Events(Reader{Everything: true}, EventQuery{Window: Window{Since: last, Limit: 10}})
			require.Len(t, recent, 1, "a row is as recent as its last repeat")
			assert.Equal(t, access.Repeats{Count: 12, Last: last}, recent[0].Repeats)
			return err
		}))
		require.NoError(t, refuse(t, db, func(e *access.Event) { e.Time = someTime.Add(repeatWindow) }))

		var details []string
		for _, e := range allEvents(t, db) {
			details = append(details, e.CountedDetail())
		}
		assert.Equal(t, []string{"no (13 times, last at 2030-01-02T04:04:04Z)", "no", "other", "no"}, details)
	})
}

func TestALoopThatVariesItsRequestGetsFewRows(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		db := opened(t, at)
		const each = maxDistinctRefusals + 5
		for i := range each {
			require.NoError(t, refuse(t, db, func(e *access.Event) { e.Detail = fmt.Sprint("path ", i) }))
		}
		for i := range each {
			require.NoError(t, refuse(t, db, func(e *access.Event) { e.Group, e.GroupName = access.GroupID(fmt.Sprint(i)), "" }))
		}
		require.NoError(t, refuse(t, db, func(e *access.Event) { e.Group, e.GroupName = "h", "lasers" }))
		require.NoError(t, refuse(t, db, func(e *access.Event) { e.Refusal = "OutsideShare" }))

		events := allEvents(t, db)
		require.Len(t, events, maxDistinctRefusals+3, "the flood hides no other group and no other code")
		assert.Equal(t, access.Repeats{Count: 5, Last: someTime, Varied: true}, events[maxDistinctRefusals-1].Repeats)
		assert.EqualValues(t, each-1, events[maxDistinctRefusals].Repeats.Count)
		assert.Empty(t, events[maxDistinctRefusals].Group)
	})
}

func TestEventsAreReadFromBeforeRepeatsWereCounted(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		db := atFormat(t, at, repeatsFormat-1)
		require.NoError(t, db.Update(t.Context(), func(tx *Tx) error { return tx.AddEvent(access.Event{ID: "old", Refusal: "NotMember"}) }))
		assert.Equal(t, []access.Event{{ID: "old", Refusal: "NotMember"}}, allEvents(t, db))
	})
}
