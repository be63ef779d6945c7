package dav

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/http"
	"time"

	"github.com/gridshare/gridshare/internal/refusal"
)

const (
	// maxAttempts, with pauses that double, outlasts the restart of a server: about 20 s in all.
	maxAttempts = 6
	firstPause  = 500 * time.Millisecond
	// maxRetryAfter bounds the sum of the waits that a server may ask for before it takes one request.
	maxRetryAfter = 2 * time.Minute
)

// Sleep is the [Client.Sleep] of real time.
func Sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

type (
	passingError   struct{ error }
	advancedError  struct{ error }
	exhaustedError struct{ error } // it has had its retries, so one Retry inside another does not multiply them
)

func (e passingError) Unwrap() error   { return e.error }
func (e advancedError) Unwrap() error  { return e.error }
func (e exhaustedError) Unwrap() error { return e.error }

// Passing marks an error as one that another attempt may not meet.
func Passing(err error) error { return passingError{err} }

// Advanced marks the error of an attempt that got further than any before it, after which the count starts again.
func Advanced(err error) error { return advancedError{err} }

func isPassing(err error) bool {
	_, marked := errors.AsType[passingError](err)
	_, exhausted := errors.AsType[exhaustedError](err)
	answer, _ := errors.AsType[*StatusError](err)
	// A token that expired during a transfer is refreshed for the next attempt.
	outlasted := answer != nil && answer.Status == http.StatusUnauthorized && answer.Code == refusal.CredentialExpired.Name
	return !exhausted && (marked || outlasted || HasStatus(err, http.StatusRequestTimeout, http.StatusLocked, http.StatusTooManyRequests,
		http.StatusInternalServerError, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout))
}

// Retry calls attempt until it succeeds, fails for good, or has failed too often. It returns the last error.
func (c *Client) Retry(ctx context.Context, attempt func() error) error {
	for failures := 1; ; failures++ {
		err := attempt()
		if _, advanced := errors.AsType[advancedError](err); advanced {
			failures = 1
		}
		switch {
		case err != nil && ctx.Err() != nil:
			return context.Cause(ctx)
		case !isPassing(err):
			return err
		case failures == maxAttempts:
			return exhaustedError{err}
		}
		c.pause(ctx, firstPause<<(failures-1), err)
	}
}

// retried is Retry for an attempt with a result.
func retried[T any](ctx context.Context, c *Client, attempt func() (T, error)) (result T, err error) {
	err = c.Retry(ctx, func() error {
		result, err = attempt()
		return err
	})
	return result, err
}

// whenAdmitted repeats one request for as long as it is answered with Retry-After, as by the gateway's rate limit.
func (c *Client) whenAdmitted(ctx context.Context, send func() (*http.Response, error)) (*http.Response, error) {
	for waited := time.Duration(0); ; {
		response, err := send()
		answer, _ := errors.AsType[*StatusError](err)
		if !isPassing(err) || answer == nil || answer.RetryAfter <= 0 {
			return response, err
		} else if waited += answer.RetryAfter; waited > maxRetryAfter {
			return nil, exhaustedError{err}
		}
		c.pause(ctx, answer.RetryAfter, err)
	}
}

// pause waits up to half as long again, so that transfers which failed together do not return together.
func (c *Client) pause(ctx context.Context, least time.Duration, cause error) {
	if c.Retrying != nil {
		c.Retrying(cause)
	}
	c.Sleep(ctx, least+rand.N(least/2))
}
