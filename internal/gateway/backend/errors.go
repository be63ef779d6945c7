package backend

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"syscall"

	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// A Backend fails in one of three ways:
//
//   - The storage said no: the error wraps a Kind. The member is told the Kind's text alone.
//   - The backend says no, or the exchange failed: the error wraps a refusal, whose message the member is told. It is in
//     our own words, and quotes nothing from the storage. Unreachable and BadAnswer make the usual ones.
//   - The context, the content of a Write or the function given to List failed: that error is returned.
//
// Any other text in an error goes only to the log, and must hold no token.

// A Kind is a reason for which storage says no.
type Kind string

func (k Kind) Error() string { return string(k) }

// The kinds of error. Where a protocol cannot tell them apart, the gateway finds out with Stat.
const (
	ErrNotFound     Kind = "the storage has no such file or directory"
	ErrDenied       Kind = "the storage does not let the lender do that"
	ErrNotAdmitted  Kind = "the storage does not accept the lender's stored proxy"
	ErrExists       Kind = "the storage already has something of that name"
	ErrIsDirectory  Kind = "that is a directory"
	ErrNotDirectory Kind = "a part of that path is not a directory"
	ErrNotEmpty     Kind = "the directory is not empty"
	ErrBadName      Kind = "the storage does not accept that name; it may be too long"
	ErrNoSpace      Kind = "the storage is full, or the lender's quota is used up"
	ErrLocked       Kind = "the file is locked or in use at the storage; try again later"
	ErrBusy         Kind = "the storage is too busy; try again later"
	ErrUnsupported  Kind = "the storage does not support that"
	ErrConflict     Kind = "that does not fit what the storage now holds"
	ErrNeedsLength  Kind = "the storage needs to know an upload's size; send it with a Content-Length"
	ErrRejected     Kind = "the storage rejected the request as invalid"
	ErrPartlyDone   Kind = "the storage did only a part of that; list the directory to see what is left"
	ErrFailed       Kind = "the storage reported a failure of its own; try again later"
)

// ErrHungUp is wrapped by Unreachable's error for a server that closed the connection instead of answering.
var ErrHungUp = errors.New("closed the connection without an answer, as XRootD does to a user whom it does not admit")

// certificateProblems are the faults in a server's certificate that the member is told by name.
var certificateProblems = []error{
	gsi.ErrExpired, gsi.ErrNotYetValid, gsi.ErrRevoked, gsi.ErrBadSignature, gsi.ErrNamespace,
	gsi.ErrWeakKey, gsi.ErrWeakSignature, gsi.ErrWrongServer,
}

// Unreachable words a failure to connect to a server, or to get an answer from it. The cause is only for the log.
func Unreachable(host string, cause error) error {
	if explained(cause) {
		return cause
	}
	if errors.Is(cause, egress.ErrNotAllowed) {
		return refusal.HostNotAllowed.Errorf("%v", cause)
	}
	what := diagnose(cause)
	return &failure{refusal.PeerUnreachable.Errorf("the storage at %s %v", host, what), what, cause}
}

// BadAnswer words a failure to read or understand what the storage has begun to send. It returns nil for nil.
func BadAnswer(cause error) error {
	if cause == nil || explained(cause) {
		return cause
	}
	why := refusal.BadStorageAnswer.Errorf("the storage's answer is broken or incomplete; try again")
	return &failure{why, why, cause}
}

func diagnose(cause error) error {
	if fault, ours := errors.AsType[*gsi.DirectoryError](cause); ours {
		return fmt.Errorf("cannot be verified, since %w", fault)
	}
	if errors.Is(cause, gsi.ErrUntrusted) {
		return fmt.Errorf("was not accepted (%w); if its CA is a proper one, the gridshare server's administrator must add that to cert_dir",
			gsi.ErrUntrusted)
	}
	for _, problem := range certificateProblems {
		if errors.Is(cause, problem) {
			return fmt.Errorf("was not accepted (%w); tell the storage's administrator", problem)
		}
	}
	timeout, _ := errors.AsType[net.Error](cause)
	operation, _ := errors.AsType[*net.OpError](cause)
	switch {
	case timeout != nil && timeout.Timeout():
		return errors.New("did not answer in time; try again later")
	case operation != nil && operation.Op == "dial":
		return errors.New("cannot be reached; try again later")
	case operation != nil && operation.Op == "remote error":
		return fmt.Errorf("refused the lender's proxy (%w)", operation.Err)
	case errors.Is(cause, io.EOF), errors.Is(cause, io.ErrUnexpectedEOF),
		errors.Is(cause, syscall.ECONNRESET), errors.Is(cause, syscall.EPIPE):
		return ErrHungUp
	}
	return errors.New("did not give a valid answer")
}

// A failure is a refusal with its cause.
type failure struct{ refusal, diagnosis, cause error }

func (e *failure) Error() string   { return fmt.Sprintf("%v: %v", e.refusal, e.cause) }
func (e *failure) Unwrap() []error { return []error{e.refusal, e.diagnosis} }

// explained reports whether an error already says what the member needs to know.
func explained(err error) bool {
	_, refused := refusal.From(err)
	_, declined := errors.AsType[Kind](err)
	return refused || declined || errors.Is(err, context.Canceled)
}
