package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/gateway/webdav"
	"github.com/gridshare/gridshare/internal/refusal"
)

// statusAbandoned is for a client that hung up, as in nginx.
const statusAbandoned = 499

var errAbandoned = refusal.RequestAbandoned.Errorf("the client hung up, or did not send the body that it announced")

// A reply is what the member is to be sent.
type reply struct {
	status int
	header http.Header
	text   string                // a short body of our own, or else
	stream func(io.Writer) error // one that may fail halfway
}

// An outcome is how a request ended. The status of one that failed halfway is that of the failure.
type outcome struct {
	reply
	bytes   int64
	cause   error          // of a failure, for the log
	refusal *refusal.Error // nil for a success, and when the answer follows from what the storage holds or says
	ours    bool           // the cause is a failure of this service
}

// withStatus is an error for which RFC 4918 names a status. Unless it wraps a refusal, the member is told all its text.
type withStatus struct {
	error
	status int
}

func (e withStatus) Unwrap() error { return e.error }

func statusErrorf(status int, format string, args ...any) error {
	return withStatus{fmt.Errorf(format, args...), status}
}

// failed is the one place where an error becomes an answer.
func failed(err error) outcome {
	ended := outcome{cause: err, reply: reply{header: http.Header{}}}
	why, refused := refusal.From(err)
	given, hasStatus := errors.AsType[withStatus](err)
	kind, declined := errors.AsType[backend.Kind](err)
	switch {
	case refused:
	case hasStatus:
		ended.status, ended.text = given.status, given.Error()
	case declined:
		ended.status, ended.text = statusOfKind(kind), kind.Error()
	case errors.Is(err, context.Canceled):
		why, _ = refusal.From(errAbandoned)
	default:
		ended.ours, why = true, refusal.ForFailure(err)
	}
	if why != nil {
		ended.refusal, ended.status, ended.text = why, cmp.Or(given.status, statusOfCode(why.Code)), why.Message
		ended.header.Set(webdav.RefusalHeader, why.Code.Name)
	}
	switch ended.status {
	case http.StatusUnauthorized:
		ended.header.Set("WWW-Authenticate", `Bearer error="invalid_token"`)
	case http.StatusMethodNotAllowed:
		ended.header.Set("Allow", allowedMethods)
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		ended.header.Set("Retry-After", "1")
	}
	return ended
}

// denial returns the refusal if it is one for the audit log: a matter of rights or confinement, and not a mishap.
func (o outcome) denial() error {
	if o.refusal == nil || (o.status != http.StatusForbidden && o.refusal.Code != refusal.UnsafePath) {
		return nil
	}
	return o.refusal
}

func statusLine(status int) string { return fmt.Sprint(status, " ", http.StatusText(status)) }

func statusOfKind(kind backend.Kind) int {
	switch kind {
	case backend.ErrNotFound:
		return http.StatusNotFound
	case backend.ErrDenied, backend.ErrNotAdmitted:
		return http.StatusForbidden
	case backend.ErrExists, backend.ErrIsDirectory, backend.ErrNotDirectory, backend.ErrNotEmpty, backend.ErrConflict,
		backend.ErrPartlyDone:
		return http.StatusConflict
	case backend.ErrBadName, backend.ErrRejected:
		return http.StatusBadRequest
	case backend.ErrNeedsLength:
		return http.StatusLengthRequired
	case backend.ErrNoSpace:
		return http.StatusInsufficientStorage
	case backend.ErrLocked:
		return http.StatusLocked
	case backend.ErrBusy:
		return http.StatusServiceUnavailable
	case backend.ErrUnsupported:
		return http.StatusNotImplemented // not 405, which to MKCOL means that the directory exists
	default:
		return http.StatusBadGateway
	}
}

func statusOfCode(code refusal.Code) int {
	switch code {
	case refusal.MethodNotAllowed:
		return http.StatusMethodNotAllowed
	case refusal.RequestTooLarge:
		return http.StatusRequestEntityTooLarge
	case refusal.RequestAbandoned:
		return statusAbandoned
	case refusal.InternalError:
		return http.StatusInternalServerError
	case refusal.PeerUnreachable, refusal.BadStorageAnswer:
		return http.StatusBadGateway
	case refusal.TransferStalled:
		return http.StatusGatewayTimeout
	}
	switch code.Kind {
	case refusal.KindInvalid:
		return http.StatusBadRequest
	case refusal.KindUnknownResource:
		return http.StatusNotFound
	case refusal.KindLimit:
		return http.StatusTooManyRequests
	case refusal.KindUnavailable:
		return http.StatusServiceUnavailable
	default:
		// Not 401, which needs a challenge that TLS has no way to meet. Not 404 for what is not shared, from which
		// clients would conclude that the file does not exist.
		return http.StatusForbidden
	}
}
