package soap

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strconv"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

// Request is a message that a server has received.
type Request struct {
	Message

	// SOAPAction is the SOAPAction header or the action parameter of Content-Type, without quotes. It may be empty.
	// When the message has a wsa:Action too, the two are the same.
	SOAPAction string

	// Size is the length of the XML, once Parse has decompressed it.
	Size int

	// These are kept from Receive until Parse.
	body    []byte
	content content
	limits  xmltree.Limits
}

// RequestError says why a request was refused. It wraps one of the Err values of this package or of xmltree,
// or the error that broke the connection, and its text is meant for the caller.
type RequestError struct {
	err   error
	fault Fault
}

func (e *RequestError) Error() string { return e.err.Error() }
func (e *RequestError) Unwrap() error { return e.err }

// Fault returns the fault that the standards prescribe, with its codes, header blocks and HTTP status.
func (e *RequestError) Fault(detail ...*etree.Element) *Fault {
	fault := e.fault
	fault.Reason, fault.Detail = e.Error(), detail
	return &fault
}

// Receive waits for all of a request's body, within limits, and does not parse it yet.
//
// An error is always a *RequestError. The Request is never nil, but after an error is good only for its Fault method.
func Receive(r *http.Request, limits xmltree.Limits) (*Request, error) {
	request := &Request{limits: limits}
	return request, asRequestError(request.receive(r))
}

// Parse reads the body that was received, and fails as Receive does. The caller names the header blocks that it acts on,
// besides those of WS-Addressing: each may appear once, and any other that is marked mustUnderstand is refused.
func (r *Request) Parse(understood ...xml.Name) error { return asRequestError(r.parse(understood)) }

func asRequestError(err error) error {
	if err == nil {
		return nil
	}
	return newRequestError(err)
}

func newRequestError(err error) *RequestError {
	if refusal, ok := errors.AsType[*RequestError](err); ok {
		return refusal
	}
	fault := Fault{Code: Sender}
	switch {
	case errors.Is(err, ErrMethod):
		fault.status = http.StatusMethodNotAllowed
	case errors.Is(err, ErrMediaType):
		fault.status = http.StatusUnsupportedMediaType
	case errors.Is(err, xmltree.ErrTooLarge):
		fault.status = http.StatusRequestEntityTooLarge
	case errors.Is(err, os.ErrDeadlineExceeded):
		err, fault.status = ErrTooSlow, http.StatusRequestTimeout
	}
	return &RequestError{err: err, fault: fault}
}

func (r *Request) receive(in *http.Request) error {
	if in.Method != http.MethodPost {
		return fmt.Errorf("%w, not %.20q", ErrMethod, in.Method)
	}
	content, err := readContent(in.Header)
	r.Version, r.SOAPAction, r.content = content.version, content.action, content
	if err != nil {
		return err
	}
	if err := r.limits.CheckSize(in.ContentLength); err != nil {
		return err
	}
	r.body, err = xmltree.ReadBytes(in.Body, r.limits)
	return err
}

func (r *Request) parse(understood []xml.Name) error {
	document, charset, err := r.content.unpack(r.body, r.limits)
	r.body = nil // the request may wait long for its turn to run, and needs only the tree
	if err != nil {
		return err
	}
	r.Size = len(document)
	root, err := xmltree.ParseCharset(document, charset, r.limits)
	if err != nil {
		return err
	}
	if err := r.read(root, understood); err != nil {
		return err
	}
	if r.Action != "" && r.SOAPAction != "" && r.Action != r.SOAPAction {
		return errAddressing(r.Block(wsa("Action")), "ActionMismatch",
			fmt.Sprintf("is %.200q, but the SOAP action is %.200q", r.Action, r.SOAPAction))
	}
	return nil
}

// Response is an answer that has not been written yet. Until it is, its Message can be signed and its Status changed.
type Response struct {
	Message
	Status int
}

// Reply returns the answer to the request, in its version of SOAP, and with WS-Addressing headers if it had any.
// A payload without a parent becomes part of the reply; any other is copied.
func (r *Request) Reply(action string, payload *etree.Element) *Response {
	return r.respond(newMessage(r.Version, payload), http.StatusOK, action, r.replyParameters)
}

// Fault is Reply for a fault.
func (r *Request) Fault(fault *Fault) *Response {
	status := http.StatusInternalServerError
	if r.Version == V12 && fault.Code == Sender {
		status = http.StatusBadRequest
	}
	return r.respond(fault.message(r.Version), cmp.Or(fault.status, status), cmp.Or(fault.Action, soapFaultAction), r.faultParameters)
}

func (r *Request) respond(m *Message, status int, action string, parameters []*etree.Element) *Response {
	if r.addressed {
		m.address(action, "", r.MessageID)
		m.addReferenceParameters(parameters)
	}
	return &Response{Message: *m, Status: status}
}

// Write sends the response. An error means that the caller may not have it.
func (r *Response) Write(w http.ResponseWriter) error {
	body := r.marshal()
	header := w.Header()
	header.Set("Content-Type", r.Version.contentType())
	header.Set("Content-Length", strconv.Itoa(len(body)))
	if r.Status == http.StatusMethodNotAllowed {
		header.Set("Allow", http.MethodPost)
	}
	w.WriteHeader(r.Status)
	_, err := w.Write(body)
	return err
}
