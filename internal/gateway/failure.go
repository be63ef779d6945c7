package gateway

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"syscall"

	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// errHungUp marks a server that closed the connection instead of answering.
var errHungUp = errors.New("closed the connection without an answer, as XRootD does to a user whom it does not admit")

// certificateProblems are the faults in a server's certificate that get their name told.
var certificateProblems = []error{
	gsi.ErrExpired, gsi.ErrNotYetValid, gsi.ErrRevoked, gsi.ErrBadSignature, gsi.ErrUntrusted, gsi.ErrNamespace,
	gsi.ErrCRLUnavailable, gsi.ErrWeakKey, gsi.ErrWeakSignature, gsi.ErrWrongServer,
}

// unreachable words a failed exchange. The cause, which may quote the storage or name our files, is only for the log.
func unreachable(host string, cause error) error {
	if explained(cause) {
		return cause
	}
	if errors.Is(cause, egress.ErrNotAllowed) {
		return refusal.HostNotAllowed.Errorf("%v", cause)
	}
	what := diagnose(cause)
	return &storageError{refusal.PeerUnreachable.Errorf("the storage at %s %v", host, what), what, cause}
}

func diagnose(cause error) error {
	for _, problem := range certificateProblems {
		if errors.Is(cause, problem) {
			return fmt.Errorf("was not accepted (%w); tell its administrator", problem)
		}
	}
	timeout, _ := errors.AsType[net.Error](cause)
	failure, _ := errors.AsType[*net.OpError](cause)
	switch {
	case timeout != nil && timeout.Timeout():
		return errors.New("did not answer in time; try again later")
	case failure != nil && failure.Op == "dial":
		return errors.New("cannot be reached; try again later")
	case failure != nil && failure.Op == "remote error":
		return fmt.Errorf("refused the lender's proxy (%w)", failure.Err)
	case errors.Is(cause, io.EOF), errors.Is(cause, io.ErrUnexpectedEOF), errors.Is(cause, syscall.ECONNRESET), errors.Is(cause, syscall.EPIPE),
		strings.Contains(cause.Error(), "server closed idle connection"): // net/http does not export it
		return errHungUp
	}
	return errors.New("did not give a valid HTTPS answer")
}

// A storageError is a refusal with its cause.
type storageError struct{ refusal, diagnosis, cause error }

func (e *storageError) Error() string   { return fmt.Sprintf("%v: %v", e.refusal, e.cause) }
func (e *storageError) Unwrap() []error { return []error{e.refusal, e.diagnosis} }

// explained reports whether an error is the borrower's doing or the gateway's, and not the storage's.
func explained(err error) bool {
	_, refused := refusal.From(err)
	return refused || errors.Is(err, context.Canceled)
}

// badAnswer words a failure to read a body that the storage has begun to send.
func badAnswer(cause error) error {
	if cause == nil || explained(cause) {
		return cause
	}
	return &storageError{refusal.BadStorageAnswer.Errorf("the storage's answer is broken or incomplete; try again"), cause, cause}
}
