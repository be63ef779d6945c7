package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

const releasedFormat Format = 5

// gatewayRequest is a row of the ledger with names of a usual length.
func gatewayRequest(at time.Time) access.Loan {
	const share = "https://webdav.storage.example.org:2880/data/optics"
	certificate := gsi.CertificateID{Issuer: gsi.MustParseDN("/DC=org/DC=example/CN=Example Grid Authority"), Serial: "5f3a9c0d11e2b7a4"}
	return access.Loan{
		ID: access.LoanID(timeID()), Group: "019b76da-a800-7c3e-9f41-5d2e8a6b1c07", GroupName: "optics", Started: at, Ends: at,
		Resource: resource.MustParse(share + "/2030/run-000123/events-0042.root"), From: netip.MustParseAddr("192.0.2.7"),
		Method: "GET", HTTPStatus: 200, Bytes: 1 << 30,
		Grant: access.Grant{
			Lender: numberedDN(0), Borrower: numberedDN(1), Share: resource.MustParse(share), Use: access.UseGatewayRead,
			LenderCertificate: certificate, BorrowerCertificate: certificate,
		},
	}
}

func addRequests(ctx context.Context, db *DB, count int, at time.Time) error {
	loan := gatewayRequest(at)
	return db.Update(ctx, func(tx *Tx) (err error) {
		for i := 0; i < count && err == nil; i++ {
			loan.ID = access.LoanID(timeID())
			err = tx.AddLoan(loan)
		}
		return err
	})
}

func sizeOf(t testing.TB, db *DB) (size int64) {
	require.NoError(t, db.View(t.Context(), func(tx *Tx) (err error) {
		size, err = tx.Size()
		return err
	}))
	return size
}

func openedPruner(t testing.TB, at Location) *Pruner {
	pruner, err := OpenPruner(at)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, pruner.Close()) })
	return pruner
}

func TestGatewayRowsHaveARetentionOfTheirOwn(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		db, later := opened(t, at), someTime.Add(time.Hour)
		g, err := addedGroup(t.Context(), db)
		require.NoError(t, err)
		require.NoError(t, db.Update(t.Context(), func(tx *Tx) error {
			moved, running := gatewayRequest(someTime), gatewayRequest(someTime)
			running.Ends = later
			use := access.Event{ID: access.EventID(timeID()), Time: someTime, Action: access.ActionGatewayUse, Loan: moved.ID}
			refused := access.Event{ID: access.EventID(timeID()), Time: someTime, Action: access.ActionGatewayUse, Refusal: "NotMember"}
			return errors.Join(tx.AddLoan(moved), tx.AddLoan(running), tx.AddEvent(use), tx.AddEvent(refused),
				lending(g.ID, someTime, someTime)(tx))
		}))
		drop := func(before Cutoffs, dryRun bool) Dropped {
			dropped, err := db.DropHistory(t.Context(), before, dryRun)
			require.NoError(t, err)
			return dropped
		}
		assert.Zero(t, drop(Cutoffs{}, false))
		assert.Equal(t, Dropped{Loans: 1, Events: 2}, drop(Cutoffs{Audit: later}, true), "the proxy, its event and the refusal")
		for _, dryRun := range []bool{true, false} {
			assert.Equal(t, Dropped{Loans: 1, Events: 1}, drop(Cutoffs{Gateway: later}, dryRun), "the finished request and its event")
		}
		assert.Len(t, dumpAt(t, at)["loans"], 2)
	})
}

func TestPruningNeedsRoomForOneStepOnly(t *testing.T) {
	t.Parallel()
	file := newFile(t)
	server := opened(t, file)
	require.NoError(t, addRequests(t.Context(), server, 4*archiveBatch, someTime))
	full := sizeOf(t, server)
	require.NoError(t, server.Close())

	_, err := openedPruner(t, file).DropHistory(t.Context(), Cutoffs{Gateway: someTime.Add(time.Hour)}, false)
	require.NoError(t, err)
	log, err := os.Stat(string(file) + "-wal")
	require.NoError(t, err)
	assert.Less(t, log.Size(), full/2)
}

func TestPruningReturnsTheSpaceWhileAServerWrites(t *testing.T) {
	const old, kept = 2500, 200
	test := func(t *testing.T, at Location, server *DB) {
		later, empty := someTime.Add(time.Hour), sizeOf(t, server)
		require.NoError(t, addRequests(t.Context(), server, old, someTime))
		require.NoError(t, addRequests(t.Context(), server, kept, later))
		full, want := sizeOf(t, server), dumpAt(t, at)["loans"]

		pruner, done := openedPruner(t, at), make(chan struct{})
		var writer errgroup.Group
		writes := 0
		writer.Go(func() error {
			for ticker := time.NewTicker(10 * time.Millisecond); ; writes++ {
				select {
				case <-done:
					return nil
				case <-ticker.C:
				}
				if err := server.Update(t.Context(), func(tx *Tx) error { return tx.PutSetting(SettingName(fmt.Sprint(writes)), "") }); err != nil {
					return err
				}
			}
		})
		dropped, err := pruner.DropHistory(t.Context(), Cutoffs{Gateway: later}, false)
		err = errors.Join(err, pruner.Shrink(t.Context(), false))
		close(done)
		require.NoError(t, errors.Join(err, writer.Wait()))

		assert.EqualValues(t, old, dropped.Loans)
		size := sizeOf(t, server)
		if file, ok := at.(File); ok {
			info, err := os.Stat(string(file))
			require.NoError(t, err)
			size = info.Size()
		}
		assert.Less(t, size-empty, (full-empty)/4)
		after := dumpAt(t, at)
		assert.Len(t, after["loans"], kept)
		assert.Subset(t, want, after["loans"])
		assert.Len(t, after["settings"], writes+1)
	}
	onBoth(t, func(t *testing.T, at Location) { test(t, at, opened(t, at)) })
	t.Run("a released file", func(t *testing.T) {
		file := newFile(t)
		require.NoError(t, atFormat(t, file, releasedFormat).Close())
		server := opened(t, file)
		test(t, file, server)

		d, secret := sealedLike(0, 3000)
		require.NoError(t, server.Update(t.Context(), func(tx *Tx) error { return tx.PutDelegation(d) }))
		require.NoError(t, server.Update(t.Context(), func(tx *Tx) error { return tx.DeleteDelegation(d.Owner, d.ID) }))
		assert.False(t, bytes.Contains(contentOf(t, file), secret), "the server still overwrites keys after the rewrite")
	})
}

func TestOnlyAReleasedFileIsRewrittenAndOnlyOnce(t *testing.T) {
	t.Parallel()
	shrinkWithoutRewrite := func(file File, db *DB) error {
		require.NoError(t, addRequests(t.Context(), db, 100, someTime))
		pruner := openedPruner(t, file)
		_, err := pruner.DropHistory(t.Context(), Cutoffs{Gateway: someTime.Add(time.Hour)}, false)
		require.NoError(t, err)
		return pruner.engine.(singleConn).shrink(t.Context(), 0)
	}
	fresh, released := newFile(t), newFile(t)
	require.NoError(t, shrinkWithoutRewrite(fresh, opened(t, fresh)))

	db := atFormat(t, released, releasedFormat)
	require.ErrorIs(t, shrinkWithoutRewrite(released, db), ErrWouldPause)
	require.NoError(t, openedPruner(t, released).Shrink(t.Context(), true))
	require.NoError(t, shrinkWithoutRewrite(released, db))
	format, err := db.Format(t.Context())
	require.NoError(t, err)
	assert.Equal(t, releasedFormat, format)
}

// BenchmarkRowSize gives the bytes that a gateway request takes, with its indexes.
func BenchmarkRowSize(b *testing.B) {
	const rows = 20_000
	for name, at := range map[string]Location{"sqlite": newFile(b), "postgres": newURL(b)} {
		b.Run(name, func(b *testing.B) {
			db := opened(b, at)
			before := sizeOf(b, db)
			require.NoError(b, addRequests(b.Context(), db, rows, someTime))
			b.ReportMetric(float64(sizeOf(b, db)-before)/rows, "bytes/row")
		})
	}
}
