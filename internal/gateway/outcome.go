package gateway

import (
	"context"
	"errors"
	"io"
	"net/http"

	"github.com/gridshare/gridshare/internal/refusal"
)

// statusAbandoned is for a client that hung up, as in nginx.
const statusAbandoned = 499

var errAbandoned = refusal.RequestAbandoned.Errorf("the client hung up, or did not send the body that it announced")

// A reply is what the borrower is to be sent.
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
	refusal *refusal.Error // nil when the storage's answer stands
	cause   error          // of the refusal, for the log
	ours    bool           // the cause is a failure of this service
}

// failed is the one place where an error becomes an answer.
func failed(err error) outcome {
	why, refused := refusal.From(err)
	ended := outcome{cause: err}
	switch {
	case refused:
	case errors.Is(err, context.Canceled):
		why, _ = refusal.From(errAbandoned)
	default:
		ended.ours, why = true, refusal.ForFailure(err)
	}
	ended.refusal = why
	ended.reply = reply{status: statusOf(why.Code), header: http.Header{refusalHeader: {why.Code.Name}}, text: why.Message}
	switch ended.status {
	case http.StatusMethodNotAllowed:
		ended.header.Set("Allow", allowedMethods)
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		ended.header.Set("Retry-After", "1")
	}
	return ended
}

// denial returns the refusal if it is one for the audit log: a matter of rights, and not a mishap.
func (o outcome) denial() error {
	if o.refusal == nil || o.status != http.StatusForbidden {
		return nil
	}
	return o.refusal
}

func statusOf(code refusal.Code) int {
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
