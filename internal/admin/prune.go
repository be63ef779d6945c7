package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/store"
)

// Pruning drops the history that is older than its cutoffs, and returns unused space, while the service runs.
type Pruning struct {
	Storage  container.Storage
	Before   store.Cutoffs
	DryRun   bool // only count
	MayPause bool // rewrite even a large SQLite file
}

// Pruned is what a Pruning did.
type Pruned struct {
	store.Dropped
	DryRun      bool  `json:"dry_run"`
	BytesBefore int64 `json:"bytes_before"`
	BytesAfter  int64 `json:"bytes_after"`
}

// Run may be interrupted, and run again. It does not read the master key.
func (p Pruning) Run(ctx context.Context, now time.Time) (pruned Pruned, err error) {
	found, err := inspect(ctx, p.Storage)
	if err != nil {
		return pruned, err
	}
	if err := found.Close(); err != nil {
		return pruned, err
	}
	db, err := store.OpenPruner(p.Storage.Database)
	if err != nil {
		return pruned, err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	measure := func(bytes *int64) error {
		return db.View(ctx, func(tx *store.Tx) (err error) {
			*bytes, err = tx.Size()
			return err
		})
	}

	pruned.DryRun = p.DryRun
	if err := measure(&pruned.BytesBefore); err != nil {
		return pruned, err
	}
	pruned.Dropped, err = db.DropHistory(ctx, p.Before, p.DryRun)
	if !p.DryRun && (err == nil || pruned.Dropped != store.Dropped{}) {
		// An interrupted run is recorded too.
		err = errors.Join(err, db.Update(context.WithoutCancel(ctx), func(tx *store.Tx) error {
			return audit(tx, now, access.Event{Action: access.ActionPrune, Detail: p.describe(pruned.Dropped)})
		}))
	}
	if err == nil && !p.DryRun {
		err = db.Shrink(ctx, p.MayPause)
	}
	if errors.Is(err, store.ErrWouldPause) {
		err = fmt.Errorf("%w; new rows reuse its free space, and to return that, run this at a quiet time with --pause-writes", err)
	}
	if store.IsFull(err) {
		err = errors.New("the disk is full, and pruning needs room to work in, as a rule 5 MB; free some, and run this again")
	}
	if err != nil && pruned.Dropped != (store.Dropped{}) {
		return pruned, fmt.Errorf("dropped %d rows, but: %w", pruned.Loans+pruned.Events, err)
	}
	return pruned, cmp.Or(err, measure(&pruned.BytesAfter))
}

func (p Pruning) describe(dropped store.Dropped) string {
	detail := fmt.Sprintf("dropped ledger rows: %d, audit rows: %d", dropped.Loans, dropped.Events)
	if !p.Before.Gateway.IsZero() {
		detail += "; gateway requests before " + access.Stamp(p.Before.Gateway)
	}
	if !p.Before.Audit.IsZero() {
		detail += "; other history before " + access.Stamp(p.Before.Audit)
	}
	return detail
}
