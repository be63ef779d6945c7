package stubs

import (
	"context"
	"encoding/xml"
	"fmt"

	"github.com/beevik/etree"
)

// An Operation is one exchange of messages. Services that share an operation share its value.
type Operation struct {
	Name        string
	Request     xml.Name // the element in the body of the request
	Reply       xml.Name
	Action      string // both the soapAction and the wsa:Action; empty for the DelegationService
	ReplyAction string
	OneWay      bool       // there is no reply
	Faults      []xml.Name // those that the WSDL declares
}

// A PortType is everything that one service offers.
type PortType struct {
	Name       string
	Service    string // the name under which the container serves it
	Operations []*Operation
	Document   xml.Name   // the root of the property document, if there is one
	Properties []xml.Name // the children that it may have
}

// A Transport carries a client's messages.
type Transport interface {
	// RoundTrip sends the body of a request and returns the body of the reply, which is nil for a one-way operation.
	// A declared fault comes back as a [*Fault].
	RoundTrip(ctx context.Context, to EndpointReference, op *Operation, body *etree.Element) (*etree.Element, error)
}

// A Handler serves one operation.
type Handler struct {
	Operation *Operation

	// Serve takes the body of a request and returns the body of the reply, which is nil for a one-way operation.
	// A request that does not fit the schema gives a [*DecodeError] and never reaches the implementation,
	// whose own errors pass through unchanged.
	Serve func(ctx context.Context, body *etree.Element) (*etree.Element, error)
}

// An endpoint is what every client holds.
type endpoint struct {
	transport Transport
	to        EndpointReference
}

func send[In any](ctx context.Context, e endpoint, op *Operation, in Element[In], request *In) (*etree.Element, error) {
	return e.transport.RoundTrip(ctx, e.to, op, in.Encode(orZero(request)))
}

func call[In, Out any](ctx context.Context, e endpoint, op *Operation, in Element[In], out Element[Out], request *In) (*Out, error) {
	body, err := send(ctx, e, op, in, request)
	if err != nil {
		return nil, err
	}
	reply, err := out.Decode(body)
	if err != nil {
		// The cause is flattened so that a server which made this call cannot take it for a fault in its own request.
		return nil, fmt.Errorf("bad reply to %s from %s: %s", op.Name, e.to.Address, err.Error())
	}
	return &reply, nil
}

func handle[In, Out any](op *Operation, in Element[In], out Element[Out], method func(context.Context, *In) (*Out, error)) Handler {
	return Handler{op, func(ctx context.Context, body *etree.Element) (*etree.Element, error) {
		request, err := in.decode(body, &decoder{strict: true})
		if err != nil {
			return nil, err
		}
		reply, err := method(ctx, &request)
		if err != nil {
			return nil, err
		}
		return out.Encode(orZero(reply)), nil
	}}
}

func handleOneWay[In any](op *Operation, in Element[In], method func(context.Context, *In) error) Handler {
	return Handler{op, func(ctx context.Context, body *etree.Element) (*etree.Element, error) {
		request, err := in.decode(body, &decoder{strict: true})
		if err != nil {
			return nil, err
		}
		return nil, method(ctx, &request)
	}}
}

func orZero[T any](p *T) (v T) {
	if p != nil {
		v = *p
	}
	return v
}
