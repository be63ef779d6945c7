// Package refusal is how every layer says no. A refusal has a stable code for programs, and a message for the caller
// that says why and what to do. Any other error is the service's own failure, and its text is never shown to callers.
package refusal

import (
	"errors"
	"fmt"
)

// Kind sorts codes into the classes that become fault types and HTTP statuses.
type Kind int

// The kinds of refusal.
const (
	KindInvalid Kind = iota + 1
	KindUnauthenticated
	KindDenied
	KindNotFound
	KindConflict
	KindLimit
	KindUnknownResource // the WS-Resource that the request is addressed to does not exist
	KindUnavailable     // worth trying again unchanged
)

// Code names one cause of refusal. It is an error so that errors.Is can look for it.
type Code struct {
	Name string
	Kind Kind
}

func (c Code) Error() string { return c.Name }

// Errorf returns a refusal with this code. The message is shown to the caller.
func (c Code) Errorf(format string, args ...any) error {
	return &Error{Code: c, Message: fmt.Sprintf(format, args...)}
}

// Error is a refusal.
type Error struct {
	Code    Code
	Message string
}

func (e *Error) Error() string { return e.Message }

// Unwrap returns the code.
func (e *Error) Unwrap() error { return e.Code }

// From returns the refusal in err's chain, if there is one.
func From(err error) (*Error, bool) { return errors.AsType[*Error](err) }
