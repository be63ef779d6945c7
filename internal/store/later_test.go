package store

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestADeferredWriteIsNotLost(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		db := opened(t, at)
		later := func(name SettingName) {
			db.UpdateLater(putting(name, "written"), func(err error) { assert.NoError(t, err) })
		}
		later("alone")
		require.Eventually(t, func() bool { return settingOf(t, db, "alone") == "written" }, time.Minute, time.Millisecond)

		later("carried")
		require.Equal(t, errRefused, db.Update(t.Context(), func(*Tx) error { return errRefused }))
		later("last")
		require.NoError(t, db.Close())
		reopened := opened(t, at)
		assert.Equal(t, "written", settingOf(t, reopened, "carried"), "though the Update that carried it failed")
		assert.Equal(t, "written", settingOf(t, reopened, "last"))

		failure := make(chan error)
		db.UpdateLater(putting("late", "written"), func(err error) { failure <- err })
		require.ErrorIs(t, <-failure, ErrFailed)
	})
}
