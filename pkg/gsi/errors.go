package gsi

import (
	"errors"
	"fmt"
)

// The kinds of refusal, for [errors.Is]. The error returned names the certificate, the cause and what to do.
var (
	ErrExpired        = errors.New("certificate has expired")
	ErrNotYetValid    = errors.New("certificate is not yet valid")
	ErrRevoked        = errors.New("certificate is revoked")
	ErrBadSignature   = errors.New("certificate has a bad signature")
	ErrUntrusted      = errors.New("certificate is not trusted")
	ErrNamespace      = errors.New("certificate is outside its CA's namespace")
	ErrCRLUnavailable = errors.New("no usable CRL")
	ErrWeakKey        = errors.New("key is of an unacceptable kind or size")
	ErrWeakSignature  = errors.New("signature algorithm is too weak")
	ErrLegacyProxy    = errors.New("proxy predates RFC 3820")
	ErrBadProxy       = errors.New("proxy is invalid")
	ErrChainTooLong   = errors.New("certificate chain is too long")
	ErrBadRequest     = errors.New("certificate request is invalid")
	ErrWrongServer    = errors.New("certificate is not the server's")
)

// refusal is one of the kinds above, worded for the case at hand.
type refusal struct {
	kind error
	text string
}

func refuse(kind error, format string, args ...any) error {
	return &refusal{kind: kind, text: fmt.Sprintf(format, args...)}
}

func (r *refusal) Error() string { return r.text }
func (r *refusal) Unwrap() error { return r.kind }
