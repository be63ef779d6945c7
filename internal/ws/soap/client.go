package soap

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

// ErrRelay means that a proxy in front of the server answered in its place. The request may have reached the server.
var ErrRelay = errors.New("a proxy got no answer from the server")

// Endpoint is where a message goes: the parts of an endpoint reference that a caller needs.
type Endpoint struct {
	Address             string
	ReferenceParameters []*etree.Element
}

// Security signs a client's requests and checks the replies.
type Security interface {
	// Header names the header block that Verify reads.
	Header() xml.Name
	// Sign is the last to change a request before it is sent.
	Sign(request *Message) error
	// Verify sees each reply, faults too, before anything in it is believed.
	Verify(reply, request *Message) error
}

// Client posts messages. It never follows a redirect, whatever HTTP would do, and is safe for concurrent use.
type Client struct {
	HTTP       *http.Client
	Version    Version
	Addressing bool           // send WS-Addressing headers even when no signature or reference parameter needs them
	Limits     xmltree.Limits // on replies; xmltree.DefaultLimits if zero
	Security   Security       // nil for none
}

// Call sends payload and returns the reply's body element, still in its envelope. A fault is returned as a *Fault.
// A payload without a parent becomes part of the request; any other is copied.
func (c *Client) Call(ctx context.Context, to Endpoint, action string, payload *etree.Element) (*etree.Element, error) {
	reply, err := c.exchange(ctx, to, action, payload)
	if err != nil {
		return nil, err
	}
	if reply == nil {
		return nil, fmt.Errorf("%w: %s answered with no content", ErrNotSOAP, printable(to.Address))
	}
	return reply.Payload, nil
}

// Send is Call for a one-way message. An empty acknowledgement has no envelope, and so no signature to verify.
func (c *Client) Send(ctx context.Context, to Endpoint, action string, payload *etree.Element) error {
	_, err := c.exchange(ctx, to, action, payload)
	return err
}

// exchange returns a nil message for an empty acknowledgement.
func (c *Client) exchange(ctx context.Context, to Endpoint, action string, payload *etree.Element) (*Message, error) {
	request, err := c.newRequest(to, action, payload)
	if err != nil {
		return nil, err
	}
	response, err := c.post(ctx, to.Address, action, request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	reply, err := c.readReply(response)
	if errors.Is(err, ErrNotSOAP) && response.StatusCode >= http.StatusBadGateway && response.StatusCode <= http.StatusGatewayTimeout {
		err = fmt.Errorf("%w (%w)", err, ErrRelay)
	}
	if err != nil {
		return nil, fmt.Errorf("%s answered HTTP %d: %w", printable(to.Address), response.StatusCode, err)
	}
	if reply == nil {
		return nil, nil
	}

	if c.Security != nil {
		if err := c.Security.Verify(reply, request); err != nil {
			if reply.IsFault() {
				return nil, fmt.Errorf("%w; unverified, the reply says: %s", err, reply.fault().Error())
			}
			return nil, err
		}
	}
	if reply.IsFault() {
		return nil, reply.fault()
	}
	if request.addressed && reply.RelatesTo != "" && reply.RelatesTo != request.MessageID {
		return nil, fmt.Errorf("%w: the reply answers another message, %.80q", ErrAddressing, reply.RelatesTo)
	}
	return reply, nil
}

func (c *Client) newRequest(to Endpoint, action string, payload *etree.Element) (*Message, error) {
	for _, parameter := range to.ReferenceParameters {
		if name := xmltree.Name(parameter); isReserved(name.Space) {
			return nil, fmt.Errorf("%w: %s cannot be a reference parameter", ErrAddressing, xmltree.Describe(name))
		}
	}
	request := newMessage(c.Version, payload)
	if c.Addressing || c.Security != nil || len(to.ReferenceParameters) > 0 {
		request.address(action, to.Address, "")
		request.addReferenceParameters(to.ReferenceParameters)
	}
	if c.Security != nil {
		if err := c.Security.Sign(request); err != nil {
			return nil, fmt.Errorf("sign the request: %w", err)
		}
	}
	return request, nil
}

func (c *Client) post(ctx context.Context, address, action string, m *Message) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, address, bytes.NewReader(m.marshal()))
	if err != nil {
		return nil, err
	}
	contentType := m.Version.contentType()
	if m.Version == V11 {
		request.Header.Set("SOAPAction", strconv.Quote(action))
	} else if action != "" {
		contentType += "; action=" + strconv.Quote(action)
	}
	request.Header.Set("Content-Type", contentType)

	direct := *c.HTTP
	direct.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return direct.Do(request)
}

// excerptSize is how much of a reply that is not SOAP goes into the error.
const excerptSize = 200

func (c *Client) readReply(response *http.Response) (*Message, error) {
	if location := response.Header.Get("Location"); response.StatusCode/100 == 3 && location != "" {
		return nil, fmt.Errorf("%w but a redirect to %.200q, which is not followed", ErrNotSOAP, location)
	}
	succeeded := response.StatusCode/100 == 2
	body := bufio.NewReaderSize(response.Body, excerptSize)
	excerpt, err := body.Peek(excerptSize)
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, err
	case len(excerpt) == 0 && succeeded:
		return nil, nil
	case len(excerpt) == 0:
		return nil, fmt.Errorf("%w but empty", ErrNotSOAP)
	}
	content, err := readContent(response.Header)
	if err != nil || content.isPacked() {
		return nil, fmt.Errorf("%w but %.80q: %s", ErrNotSOAP, response.Header.Get("Content-Type"), printable(string(excerpt)))
	}

	limits := cmp.Or(c.Limits, xmltree.DefaultLimits)
	if err := limits.CheckSize(response.ContentLength); err != nil {
		return nil, err
	}
	root, err := xmltree.Read(body, content.charset, limits)
	if _, badXML := errors.AsType[*xmltree.Error](err); badXML && !errors.Is(err, xmltree.ErrLimit) {
		return nil, fmt.Errorf("%w: %w", ErrNotSOAP, err)
	} else if err != nil {
		return nil, err
	}

	var understood []xml.Name
	if c.Security != nil {
		understood = append(understood, c.Security.Header())
	}
	reply := &Message{}
	if err := reply.read(root, understood); err != nil {
		return nil, replyError(err)
	}
	if !succeeded && !reply.IsFault() {
		return nil, fmt.Errorf("%w: it has an error status but no fault", ErrEnvelope)
	}
	return reply, nil
}

// replyError unwraps a RequestError, so that a server that calls out cannot take a bad reply for its own caller's mistake.
func replyError(err error) error {
	if refusal, ok := errors.AsType[*RequestError](err); ok {
		err = refusal.err
	}
	if errors.Is(err, ErrVersionMismatch) {
		return fmt.Errorf("%w: %w", ErrNotSOAP, err)
	}
	return err
}
