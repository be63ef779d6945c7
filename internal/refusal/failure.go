package refusal

import "errors"

// ErrDatabase is in the chain of every failure of the database, which may pass.
var ErrDatabase = errors.New("database failure")

// ForFailure returns what a caller is told of the service's own failure. It leaves out the cause, which is for the log.
func ForFailure(err error) *Error {
	if errors.Is(err, ErrDatabase) {
		return &Error{Code: Unavailable, Message: "the service cannot use its database just now; try again shortly"}
	}
	return &Error{Code: InternalError, Message: "the service failed; its administrator will find the cause in its log"}
}
