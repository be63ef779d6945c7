package dav

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"
)

const (
	// maxAttempts, with pauses that double, outlasts the restart of a server: about 20 s in all.
	maxAttempts = 6
	firstPause  = 500 * time.Millisecond
	// maxRetryAfter bounds the sum of the waits that a server may ask for, beside those attempts.
	maxRetryAfter = 2 * time.Minute
)

// A Retrier repeats what fails for a passing cause.
type Retrier struct {
	Sleep func(context.Context, time.Duration) // returns early if the context ends
}

// Sleep is the [Retrier.Sleep] of real time.
func Sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

type advancedError struct{ error }

func (e advancedError) Unwrap() error { return e.error }

// Advanced marks the error of an attempt that got further than any before it, after which the count starts again.
func Advanced(err error) error { return advancedError{err} }

// Do calls attempt until it succeeds, fails for good, or has failed too often. It returns the last error.
func (r Retrier) Do(ctx context.Context, attempt func() error) error {
	var failures int
	var waited time.Duration
	for {
		err := attempt()
		if err != nil && ctx.Err() != nil {
			return context.Cause(ctx)
		} else if !IsPassing(err) {
			return err
		}
		if _, advanced := errors.AsType[advancedError](err); advanced {
			failures, waited = 0, 0
		}
		pause := firstPause << failures
		if answer, ok := errors.AsType[*StatusError](err); ok && answer.RetryAfter > 0 {
			pause = answer.RetryAfter
			waited += pause
		} else {
			failures++
		}
		if failures == maxAttempts || waited > maxRetryAfter {
			return err
		}
		r.Sleep(ctx, pause+rand.N(pause/2)) // so that transfers which failed together do not return together
	}
}
