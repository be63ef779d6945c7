package services

import (
	"context"
	"encoding/xml"
	"errors"
	"slices"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/wssec"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/stubs"
)

var faultNames = map[refusal.Kind]xml.Name{
	refusal.KindInvalid:         stubs.InvalidRequestFault,
	refusal.KindUnauthenticated: stubs.AuthenticationFault,
	refusal.KindDenied:          stubs.AccessDeniedFault,
	refusal.KindNotFound:        stubs.NotFoundFault,
	refusal.KindConflict:        stubs.ConflictFault,
	refusal.KindLimit:           stubs.LimitExceededFault,
	refusal.KindUnknownResource: stubs.ResourceUnknownFault,
	refusal.KindUnavailable:     stubs.ResourceUnavailableFault,
}

// badHeader is a refusal that a header block caused.
type badHeader struct{ error }

func (e badHeader) Unwrap() error { return e.error }

// badAction is a refusal of a wsa:Action.
type badAction struct {
	badHeader
	action string
}

// faultFor turns any error into a typed fault. A *stubs.Fault, which an operation returns where its standard
// prescribes one, passes through.
func (s *Server) faultFor(err error, c *call) *stubs.Fault {
	fault, prescribed := errors.AsType[*stubs.Fault](err)
	if !prescribed {
		code, message := s.classify(err, c)
		fault = &stubs.Fault{Name: faultNames[code.Kind], Code: stubs.ErrorCode(code.Name), Description: message}
	}
	fault.Timestamp = s.Now()
	return fault
}

// classify returns what the caller is told. The cause of our own failure goes to the log instead.
func (s *Server) classify(err error, c *call) (refusal.Code, string) {
	if why, refused := refusal.From(err); refused {
		return why.Code, why.Message
	}
	if errors.Is(err, context.Canceled) {
		return refusal.Unavailable, "the request was cancelled"
	}
	if bad, ok := errors.AsType[*soap.RequestError](err); ok {
		return envelopeCode(bad), bad.Error()
	}
	if bad, ok := errors.AsType[badSignature](err); ok {
		return refusal.BadMessageSignature, bad.Error()
	}
	if bad, ok := errors.AsType[*stubs.DecodeError](err); ok {
		return refusal.InvalidValue, bad.Error()
	}
	s.Log.Error("call failed", "operation", c.operation.Name, "user", c.caller.User, "error", err)
	why := refusal.ForFailure(err)
	return why.Code, why.Message
}

func envelopeCode(err error) refusal.Code {
	switch {
	case errors.Is(err, xmltree.ErrDTD):
		return refusal.DTDForbidden
	case errors.Is(err, xmltree.ErrLimit):
		return refusal.RequestTooLarge
	case errors.Is(err, soap.ErrTooSlow):
		return refusal.RequestTooSlow
	}
	if _, ok := errors.AsType[*xmltree.Error](err); ok {
		return refusal.MalformedXML
	}
	return refusal.InvalidEnvelope
}

// toSOAPFault wraps a typed fault as a SOAP fault, for the service at path. The operation is nil if it is not known.
func toSOAPFault(fault *stubs.Fault, cause error, path string, operation *stubs.Operation) *soap.Fault {
	detail := []*etree.Element{fault.Detail()}
	name, _, _ := address.Split(path)
	if name == stubs.PortTypeDelegation.Service && !slices.Contains(stubs.PortTypeStoredProxies.Operations, operation) {
		// GridSite's clients know one fault only, and look for it first.
		exception := stubs.Fault{Name: stubs.DelegationException, Description: fault.Description}
		detail = []*etree.Element{exception.Detail(), detail[0]}
	}
	if bad, ok := errors.AsType[*soap.RequestError](cause); ok {
		return bad.Fault(detail...)
	}
	if bad, ok := errors.AsType[badAction](cause); ok {
		return soap.ActionNotSupported(bad.action, fault.Description, detail...)
	}
	enveloped := &soap.Fault{Code: soap.Sender, Reason: fault.Description, Detail: detail, Action: fault.Action()}
	if fault.Name == stubs.ResourceUnavailableFault {
		enveloped.Code = soap.Receiver
	}
	_, enveloped.AboutHeader = errors.AsType[badHeader](cause)
	if bad, ok := errors.AsType[badSignature](cause); ok {
		enveloped.Subcodes = []xml.Name{wssec.Subcode(bad.error)}
	}
	return enveloped
}
