package dav

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/refusal"
)

// maxMessageBytes bounds how much of an error's text is read.
const maxMessageBytes = 2 << 10

// A StatusError is an answer other than a success.
type StatusError struct {
	Status     int
	Code       string // names the cause of a refusal by the gateway
	Message    string
	RetryAfter time.Duration
}

func (e *StatusError) Error() string { return e.Message }

func readStatusError(response *http.Response) *StatusError {
	e := &StatusError{Status: response.StatusCode, Code: response.Header.Get("Gridshare-Refusal")}
	if text, _ := io.ReadAll(io.LimitReader(response.Body, maxMessageBytes)); strings.HasPrefix(response.Header.Get("Content-Type"), "text/plain") {
		e.Message = strings.TrimSpace(string(text))
	}
	if e.Status == http.StatusNotFound && e.Code != refusal.UnknownGroup.Name {
		e.Message = "no such file or directory"
	}
	e.Message = cmp.Or(e.Message, strings.TrimSpace(fmt.Sprintf("the gateway answered %d %s %s", e.Status, http.StatusText(e.Status), e.Code)))

	after := response.Header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(after, 10, 31); err == nil {
		e.RetryAfter = time.Duration(seconds) * time.Second
	} else if until, err := http.ParseTime(after); err == nil {
		if now, err := http.ParseTime(response.Header.Get("Date")); err == nil {
			e.RetryAfter = until.Sub(now)
		}
	}
	return e
}

// HasStatus reports whether err is an answer with one of the statuses.
func HasStatus(err error, statuses ...int) bool {
	answer, ok := errors.AsType[*StatusError](err)
	return ok && slices.Contains(statuses, answer.Status)
}

// ShutsOut reports whether err is a refusal of the user herself, which every further request would meet too.
func ShutsOut(err error) bool {
	answer, ok := errors.AsType[*StatusError](err)
	return ok && slices.ContainsFunc([]refusal.Code{
		refusal.NoCredential, refusal.CredentialExpired, refusal.CredentialRevoked,
		refusal.UnknownGroup, refusal.NotMember, refusal.Banned, refusal.Suspended, refusal.NoLiveLender,
	}, func(code refusal.Code) bool { return code.Name == answer.Code })
}

// ErrNoAnswer means that a request got no answer from the gateway.
var ErrNoAnswer = errors.New("no answer from the gateway")

// IsOutage reports whether err says that the gateway or the storage is down, whatever the file.
func IsOutage(err error) bool {
	answer, ok := errors.AsType[*StatusError](err)
	return errors.Is(err, ErrNoAnswer) ||
		ok && (answer.Code == refusal.PeerUnreachable.Name || answer.Status == http.StatusServiceUnavailable)
}

// connectionError words a request that got no answer. A certificate that either side refuses is no passing fault.
func connectionError(err error) error {
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		err = wrapper.Err
	}
	err = fmt.Errorf("%w: %w", ErrNoAnswer, err)
	_, network := errors.AsType[net.Error](err)
	if failed, ok := errors.AsType[*net.OpError](err); ok && failed.Op == "remote error" {
		network = false
	}
	if network || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) ||
		strings.HasSuffix(err.Error(), "server closed idle connection") { // net/http exports no value for it
		return Passing(err)
	}
	return err
}
