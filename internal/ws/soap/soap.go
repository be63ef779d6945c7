// Package soap carries one body element each way in SOAP 1.1 or 1.2 over HTTP, with optional WS-Addressing 1.0.
// It knows nothing of what the elements mean.
package soap

import (
	"encoding/xml"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"slices"
	"strings"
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
	ErrTooSlow         = errors.New("the request's body did not arrive in time; send it all at once")
	ErrVersionMismatch = errors.New("not a SOAP 1.1 or 1.2 envelope")
	ErrEnvelope        = errors.New("malformed SOAP envelope")
	ErrMustUnderstand  = errors.New("a mandatory header is not understood")
	ErrAddressing      = errors.New("bad WS-Addressing header")
	ErrNotSOAP         = errors.New("the reply is not SOAP")
)

// content is what HTTP's headers say about a message.
type content struct {
	version         Version // a guess, until the envelope has been read
	charset, action string
}

// readContent accepts only XML media types. A browser lets any web page post the other kinds
// to any server, with the user's certificate.
func readContent(header http.Header) (content, error) {
	contentType := header.Get("Content-Type")
	mediaType, params, err := mime.ParseMediaType(contentType)
	c := content{charset: params["charset"], action: params["action"]}
	if mediaType == V12.mediaType() {
		c.version = V12
	}
	switch coding := header.Get("Content-Encoding"); {
	case !slices.Contains([]string{V11.mediaType(), V12.mediaType(), "application/xml"}, mediaType):
		return c, fmt.Errorf("%w: Content-Type is %.80q, not text/xml or application/soap+xml", ErrMediaType, contentType)
	case err != nil:
		return c, fmt.Errorf("%w: cannot read the parameters of Content-Type %.200q; put quotes around the action", ErrMediaType, contentType)
	case coding != "" && !strings.EqualFold(coding, "identity"):
		return c, fmt.Errorf("%w: Content-Encoding %.40q is not supported", ErrMediaType, coding)
	}
	if c.action == "" {
		c.action = strings.Trim(header.Get("SOAPAction"), `"`)
	}
	return c, nil
}
