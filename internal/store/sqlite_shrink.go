package store

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math"
	"time"
)

const (
	// shrinkStep is how many pages one transaction takes off the end of the file.
	shrinkStep = 250
	// maxQuickRewrite is how many bytes SQLite rewrites well within the time that a server's writes wait.
	maxQuickRewrite = 64 << 20
	// stepwise lets a file shrink in steps. It takes effect in an empty file, or else when the file is next rewritten.
	stepwise = "auto_vacuum(INCREMENTAL)"
)

// ErrWouldPause means that a large SQLite file, made by the first release, has to be rewritten once before it can shrink.
var ErrWouldPause = errors.New("this file must be rewritten once before it can shrink, and the service takes no change meanwhile")

func (f File) pruner() (*Pruner, error) {
	// Merging the log after each step keeps it to the size of one step, so that a nearly full disk is enough.
	s := newSingleConn(f.dsn("rw", append([]string{"wal_autocheckpoint(1)"}, writing...)...))
	return &Pruner{newDB(s), func(ctx context.Context, mayPause bool) error {
		if mayPause {
			return s.shrink(ctx, math.MaxInt64)
		}
		return s.shrink(ctx, maxQuickRewrite)
	}}, nil
}

// shrink rewrites a file that cannot shrink in steps, if it holds no more than maxRewrite bytes of data.
func (s singleConn) shrink(ctx context.Context, maxRewrite int64) error {
	var inSteps bool
	var free, usedBytes int64
	var unreadable error
	err := s.query(`SELECT auto_vacuum = 2, freelist_count, (page_count - freelist_count) * page_size
		FROM pragma_auto_vacuum, pragma_freelist_count, pragma_page_count, pragma_page_size`, nil, func(rows *sql.Rows) bool {
		unreadable = rows.Scan(&inSteps, &free, &usedBytes)
		return false
	})
	switch err = errors.Join(err, unreadable); {
	case err != nil || free == 0:
	case inSteps:
		err = s.shrinkInSteps(ctx, free)
	case usedBytes > maxRewrite:
		return ErrWouldPause
	default:
		// The scratch copy is as large as the data, so it goes to TMPDIR and not into memory.
		_, err = s.sql.ExecContext(ctx, `PRAGMA temp_store = FILE; PRAGMA `+stepwise+`; VACUUM`)
	}
	if err != nil {
		return failed(err)
	}
	// The file shrinks when the log is merged.
	for deadline := time.Now().Add(timeout); ; {
		if err = emptyLog(s.sqliteConn); err == nil {
			return nil
		} else if time.Now().After(deadline) {
			return fmt.Errorf("the file cannot shrink yet: %w; try again when any backup has ended", err)
		}
		time.Sleep(scrubWait)
	}
}

func (s singleConn) shrinkInSteps(ctx context.Context, pages int64) (err error) {
	for ; pages > 0 && err == nil; pages -= shrinkStep {
		err = cmp.Or(ctx.Err(), leavingRoom(func() error {
			// The pragma frees one page for each row that is read from it.
			return s.query(fmt.Sprintf(`PRAGMA incremental_vacuum(%d)`, shrinkStep), nil, func(*sql.Rows) bool { return true })
		}))
	}
	return err
}
