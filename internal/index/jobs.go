package index

import (
	"cmp"
	"context"
	"time"

	"github.com/gridshare/gridshare/internal/store"
)

// Tick is how often Poll and KeepRegistered should be called. Each looks only at what is due.
const Tick = time.Second

// missedRounds is how many intervals may pass without a refresh, or a poll, before a container's groups drop out.
const missedRounds = 3

// leasedJobs divides calls to other containers among replicas. A replica leases a row by moving its due time forward,
// and then does the row's job.
type leasedJobs[Row any] struct {
	db   *store.DB
	due  func(*store.Tx) ([]Row, error) // each with its due time moved to the end of a lease
	save func(*store.Tx, Row) error
	do   func(context.Context, Row) error // logs the peer's failures, and returns only our own
}

// run does the jobs that are due, concurrently, and returns when none is running. Meanwhile it starts those that
// fall due, so a slow peer delays no other's next round.
func (r leasedJobs[Row]) run(ctx context.Context) (failure error) {
	running, finished := 0, make(chan error)
	start := func() {
		var claimed []Row
		claimed, failure = r.claim(ctx)
		for _, row := range claimed {
			running++
			go func() { finished <- r.do(ctx, row) }()
		}
	}
	ticker := time.NewTicker(Tick)
	defer ticker.Stop()
	for start(); running > 0; {
		select {
		case err := <-finished:
			running--
			failure = cmp.Or(failure, err)
		case <-ticker.C:
			if failure == nil { // after a failure start nothing more, so that run returns and reports it
				start()
			}
		}
	}
	return failure
}

// claim leases the rows that are due. It reads first, because usually none is and a write costs more.
func (r leasedJobs[Row]) claim(ctx context.Context) (rows []Row, err error) {
	look := func(tx *store.Tx) (err error) {
		rows, err = r.due(tx)
		return err
	}
	if err := r.db.View(ctx, look); err != nil || len(rows) == 0 {
		return nil, err
	}
	err = r.db.Update(ctx, func(tx *store.Tx) error {
		err := look(tx)
		for i := 0; err == nil && i < len(rows); i++ {
			err = r.save(tx, rows[i])
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return rows, nil
}
