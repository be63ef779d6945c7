// Package porttype reads the hand-written WSDL and works out what it leaves unsaid,
// so that the documents served and the stubs generated come from one reading.
//
// The files are WSDL 1.1 without bindings or services. Attributes in the namespace urn:gridshare:derive stand for those:
//
//	service  on a port type: the service that offers it; without one, the port type is only for others to extend
//	extends  on a port type: the port types whose operations it also has; NAME@2 is one that joined it in version 2
//	style    on a port type: "rpc" for rpc/literal, which gets neither actions nor common faults
//	since    on an operation: 2 or more if it joined a port type that was already released; see [Operation.Since]
//	common   on the part of a message: every operation with a reply declares this fault
//
// A message without a wsam:Action gets the default one of WS-Addressing 1.0 Metadata, section 4.4.4.
package porttype

import (
	"encoding/xml"
	"slices"
)

// The actions of faults. Each family of standards has one for all its faults; gridshare's own use WSRF's.
const (
	ResourceFaultAction     = "http://docs.oasis-open.org/wsrf/fault"
	NotificationFaultAction = "http://docs.oasis-open.org/wsn/fault"
)

// A PortType is a named set of operations.
type PortType struct {
	File       string
	Name       xml.Name
	Doc        string
	Service    string
	RPC        bool
	Properties xml.Name // the property document, if there is one
	Extends    []Base
	Own        []Operation
}

// A Base is a port type that another extends.
type Base struct {
	*PortType
	Since int // as for an operation
}

// Operations returns the port type's own operations, then the inherited ones.
func (p *PortType) Operations() []Operation {
	all := slices.Clone(p.Own)
	for _, base := range p.Extends {
		all = append(all, base.Operations()...)
	}
	return all
}

// An Operation is one exchange of messages.
type Operation struct {
	Name   string
	Doc    string
	Input  Message
	Output *Message // nil for a one-way operation
	Faults []Message

	// Since is the version of the port type that first had the operation, from 1. The stubs have a server interface
	// for each version, because a method added to a released interface would break the programs that implement it.
	Since int
}

// A Message is a wsdl:message, with the action that an operation gives it.
type Message struct {
	Name   string
	Action string
	Parts  []Part
}

// A Part has either an element or a type.
type Part struct {
	Name    string
	Element xml.Name
	Type    xml.Name
}
