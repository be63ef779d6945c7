package store

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func TestAnUpdateIsAllOrNothing(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		db := opened(t, at)
		after := func(ctx context.Context, then func(*Tx) error) error {
			return db.Update(ctx, func(tx *Tx) error {
				require.NoError(t, tx.PutSetting("a", "written"))
				return then(tx)
			})
		}
		require.Equal(t, errRefused, after(t.Context(), func(*Tx) error { return errRefused }))
		require.PanicsWithValue(t, "oops", func() { _ = after(t.Context(), func(*Tx) error { panic("oops") }) })

		err := after(t.Context(), func(tx *Tx) error {
			require.ErrorIs(t, tx.do(`INSERT INTO settings (name) VALUES ('b')`), ErrFailed)
			require.ErrorIs(t, tx.PutSetting("c", "later"), ErrFailed)
			return nil
		})
		require.ErrorIs(t, err, ErrFailed, "a failure that fn overlooks still fails the transaction")

		ctx, hangUp := context.WithCancel(t.Context())
		require.ErrorIs(t, after(ctx, func(tx *Tx) error { hangUp(); return tx.PutSetting("c", "later") }), context.Canceled)
		require.ErrorIs(t, db.View(t.Context(), putting("a", "in a view")), ErrFailed)
		assert.Empty(t, dumpAt(t, at)["settings"])

		require.NoError(t, after(t.Context(), func(*Tx) error { return nil }))
		require.NoError(t, db.Close())
		require.ErrorIs(t, db.Update(t.Context(), counting), ErrFailed)
		assert.Equal(t, []string{"name=a value=written"}, dumpAt(t, at)["settings"])
	})
}

func TestAViewIsOneSnapshot(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		db := opened(t, at)
		require.NoError(t, db.Update(t.Context(), putting("a", "old")))
		require.NoError(t, db.View(t.Context(), func(tx *Tx) error {
			first, _ := tx.Setting("a")
			require.NoError(t, db.Update(t.Context(), putting("a", "new")))
			second, err := tx.Setting("a")
			assert.Equal(t, []string{"old", "old"}, []string{first, second})
			return err
		}))
		assert.Equal(t, "new", settingOf(t, db, "a"))
	})
}

func TestRacingUpdatesActAsIfInTurn(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		const racers, quota = 24, 5
		replicas := []*DB{opened(t, at), opened(t, at)}
		var race errgroup.Group
		race.SetLimit(8)
		for i := range racers {
			race.Go(func() error { return replicas[i%2].Update(t.Context(), counting) })
			race.Go(func() error {
				return replicas[i%2].Update(t.Context(), func(tx *Tx) error {
					waiting, err := tx.PendingKeys(numberedDN(1), someTime)
					if err != nil || len(waiting) >= quota {
						return err
					}
					return tx.AddPendingKey(PendingKey{Owner: numberedDN(1), Fingerprint: fmt.Sprint(i), Expires: someTime.Add(time.Hour), SealedKey: []byte{0}})
				})
			})
		}
		require.NoError(t, race.Wait())
		assert.Equal(t, fmt.Sprint(racers), settingOf(t, replicas[0], "count"))
		assert.Len(t, dumpAt(t, at)["pending_keys"], quota)
	})
}

func TestAnyTextCanBeStoredAndLookedUp(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		db := opened(t, at)
		require.NoError(t, db.Update(t.Context(), putting("nul", "another row")))
		for given, kept := range map[string]string{
			"nul\x00after":     "nul\uFFFDafter",
			"Jos\xE9":          "Jos\uFFFD",
			"half\xED\xA0\x80": "half\uFFFD",
			`李 𝄞 '"\ $1 %_`:    `李 𝄞 '"\ $1 %_`,
			"007":              "007",
		} {
			require.NoError(t, db.Update(t.Context(), putting(SettingName(given), given)))
			assert.Equal(t, kept, settingOf(t, db, SettingName(given)))
			require.NoError(t, db.Update(t.Context(), func(tx *Tx) error {
				return tx.AddEvent(access.Event{ID: access.EventID(timeID()), Group: access.GroupID(given), Detail: given})
			}), "also through a pointer")
		}
		assert.Equal(t, "another row", settingOf(t, db, "nul"))
	})
}

func TestTheLongestDNFitsEveryIndex(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		const longest = 1999
		user := gsi.MustParseDN(("/CN=" + hex.EncodeToString(randomBytes(longest)))[:longest])
		g := &access.Group{Charter: access.Charter{ID: access.GroupID(timeID()), Creator: user}, Members: map[gsi.DN]*access.Member{user: {User: user}}}
		require.NoError(t, opened(t, at).Update(t.Context(), func(tx *Tx) error {
			proxy := access.Proxy{ID: access.DelegationID(hex.EncodeToString(randomBytes(64))), Certificate: gsi.CertificateID{Issuer: user}}
			return errors.Join(tx.AddGroup(g, "", someTime), tx.PutDelegation(Delegation{Owner: user, Proxy: proxy, SealedKey: []byte{0}, Chain: []byte{0}}),
				tx.AddEvent(access.Event{ID: access.EventID(timeID()), Actor: user, User: user}))
		}))
	})
}

func TestANewerFormatIsLeftAlone(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		db := atFormat(t, at, 1)
		require.NoError(t, db.Update(t.Context(), func(tx *Tx) error {
			return tx.do(`INSERT INTO goose_db_version (version_id, is_applied) VALUES ($1, TRUE)`, CurrentFormat+1)
		}))
		_, err := Open(t.Context(), at)
		require.ErrorContains(t, err, fmt.Sprintf("has format %d, from a newer gridshare", CurrentFormat+1))
		require.ErrorIs(t, db.View(t.Context(), func(tx *Tx) error {
			_, err := selectAll(tx, value[string], `SELECT digest FROM signed_messages`)
			return err
		}), ErrFailed, "the migrations that it lacks were not applied")
	})
}

func TestInspectingMakesAndMigratesNothing(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		_, err := Inspect(t.Context(), at)
		require.ErrorIs(t, err, ErrNoDatabase)
		require.NoError(t, atFormat(t, at, 1).Close())

		db, err := Inspect(t.Context(), at)
		require.NoError(t, err)
		require.ErrorIs(t, db.Update(t.Context(), counting), ErrFailed)
		require.NoError(t, db.Close())
		assert.NotContains(t, dumpAt(t, at), "signed_messages")

		format, err := opened(t, at).Format(t.Context())
		require.NoError(t, err)
		assert.Equal(t, CurrentFormat, format)
		assert.Contains(t, dumpAt(t, at), "signed_messages")
	})
}

func TestEveryTableWithKeysIsKnown(t *testing.T) {
	tables, err := schemaOf(t.Context(), CurrentFormat)
	require.NoError(t, err)
	var withKeys []string
	for _, table := range tables {
		if slices.Contains(table.columns, column{keyColumn, "BYTEA"}) {
			withKeys = append(withKeys, table.name)
		}
		for _, c := range table.columns {
			assert.Contains(t, []string{"TEXT", "BIGINT", "BOOLEAN", "BYTEA"}, c.kind, "%s.%s cannot be copied", table.name, c.name)
		}
	}
	assert.ElementsMatch(t, keyTables, withKeys)
}
