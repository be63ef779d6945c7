// Package soap carries one body element each way in SOAP 1.1 or 1.2 over HTTP, with optional WS-Addressing 1.0.
// It knows nothing of what the elements mean.
package soap

import (
	"encoding/xml"
	"errors"
)

// Version is a version of SOAP. The zero value is 1.1.
type Version int

// The versions that are spoken.
const (
	V11 Version = iota
	V12
)

// Namespace returns the namespace of the version's envelope.
func (v Version) Namespace() string {
	if v == V12 {
		return "http://www.w3.org/2003/05/soap-envelope"
	}
	return "http://schemas.xmlsoap.org/soap/envelope/"
}

func (v Version) String() string { return either(v, "SOAP 1.1", "SOAP 1.2") }

func (v Version) name(local string) xml.Name { return xml.Name{Space: v.Namespace(), Local: local} }

func (v Version) mediaType() string { return either(v, "text/xml", "application/soap+xml") }

func (v Version) contentType() string { return v.mediaType() + "; charset=utf-8" }

func either[T any](v Version, for11, for12 T) T {
	if v == V12 {
		return for12
	}
	return for11
}

// The causes for which a message is refused, for errors.Is. Those of package xmltree come through as well.
var (
	ErrMethod          = errors.New("a SOAP request must be a POST")
	ErrMediaType       = errors.New("not a SOAP media type")
	ErrPacking         = errors.New("the request's body cannot be unpacked")
	ErrTooSlow         = errors.New("the request's body did not arrive in time; send it all at once")
	ErrVersionMismatch = errors.New("not a SOAP 1.1 or 1.2 envelope")
	ErrEnvelope        = errors.New("malformed SOAP envelope")
	ErrMustUnderstand  = errors.New("a mandatory header is not understood")
	ErrAddressing      = errors.New("bad WS-Addressing header")
	ErrNotSOAP         = errors.New("the reply is not SOAP")
)
