package wsdl

import (
	"encoding/xml"
	"slices"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/porttype"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

// A soapVersion is one way to bind a port type. Toolkits take the first port, so SOAP 1.1 comes first.
type soapVersion struct {
	prefix, namespace, suffix string
	bindsFaults               bool // Axis 1 aborts on a fault in a SOAP 1.2 binding; the port type declares them all anyway
}

var (
	soap11 = soapVersion{"soap", "http://schemas.xmlsoap.org/wsdl/soap/", "Soap", true}
	soap12 = soapVersion{"soap12", "http://schemas.xmlsoap.org/wsdl/soap12/", "Soap12", false}
)

func versionsOf(port *porttype.PortType) []soapVersion {
	if port.RPC {
		return []soapVersion{soap11} // as in GridSite's contract
	}
	return []soapVersion{soap11, soap12}
}

// definitions returns the whole WSDL of a port type.
func definitions(port *porttype.PortType, versions []soapVersion, address string, schemas ...*etree.Element) *etree.Element {
	root := etree.NewElement("wsdl:definitions")
	root.CreateAttr("name", port.Service)
	root.CreateAttr("targetNamespace", port.Name.Space)
	root.CreateAttr("xmlns:wsdl", porttype.WSDL)
	root.CreateAttr("xmlns:xsd", porttype.XSD)
	w := writer{root, port}

	types := add(root, "wsdl:types")
	for _, schema := range schemas {
		types.AddChild(schema)
	}
	for _, message := range messagesOf(port) {
		w.message(message)
	}
	w.portType()

	for _, version := range versions {
		root.CreateAttr("xmlns:"+version.prefix, version.namespace)
		w.binding(version)
	}
	service := add(root, "wsdl:service", "name", port.Service)
	for _, version := range versions {
		name := port.Name.Local + version.suffix
		add(add(service, "wsdl:port", "name", name+"Port", "binding", w.own(name+"Binding")), version.prefix+":address", "location", address)
	}
	return root
}

// messagesOf lists each message of a port type once.
func messagesOf(port *porttype.PortType) []porttype.Message {
	var messages, faults []porttype.Message
	for _, op := range port.Operations() {
		messages = append(messages, op.Input)
		if op.Output != nil {
			messages = append(messages, *op.Output)
		}
		for _, fault := range op.Faults {
			if !slices.ContainsFunc(faults, func(m porttype.Message) bool { return m.Name == fault.Name }) {
				faults = append(faults, fault)
			}
		}
	}
	return append(messages, faults...)
}

type writer struct {
	root *etree.Element
	port *porttype.PortType
}

// add appends an element whose attributes are given as names and values in turn.
func add(parent *etree.Element, tag string, attributes ...string) *etree.Element {
	el := parent.CreateElement(tag)
	for pair := range slices.Chunk(attributes, 2) {
		el.CreateAttr(pair[0], pair[1])
	}
	return el
}

func document(el *etree.Element, text string) {
	if text != "" {
		add(el, "wsdl:documentation").SetText(text)
	}
}

func (w writer) qualify(name xml.Name) string {
	return xmltree.Qualify(w.root, name, porttype.Prefix(name.Space))
}

func (w writer) own(local string) string {
	return w.qualify(xml.Name{Space: w.port.Name.Space, Local: local})
}

func (w writer) message(m porttype.Message) {
	el := add(w.root, "wsdl:message", "name", m.Name)
	for _, part := range m.Parts {
		if part.Element.Local != "" {
			add(el, "wsdl:part", "name", part.Name, "element", w.qualify(part.Element))
		} else {
			add(el, "wsdl:part", "name", part.Name, "type", w.qualify(part.Type))
		}
	}
}

func (w writer) portType() {
	el := add(w.root, "wsdl:portType", "name", w.port.Name.Local)
	if w.port.Properties.Local != "" {
		el.CreateAttr(w.qualify(porttype.PropertiesAttr), w.qualify(w.port.Properties))
	}
	document(el, w.port.Doc)
	for _, op := range w.port.Operations() {
		operation := add(el, "wsdl:operation", "name", op.Name)
		document(operation, op.Doc)
		eachMessage(op, func(tag string, m porttype.Message) {
			use := add(operation, tag, "name", m.Name, "message", w.own(m.Name))
			if m.Action != "" {
				use.CreateAttr(w.qualify(porttype.ActionAttr), m.Action)
			}
		})
	}
}

func (w writer) binding(version soapVersion) {
	soap, style, body := version.prefix+":", "document", []string{"use", "literal"}
	if w.port.RPC {
		style, body = "rpc", append(body, "namespace", w.port.Name.Space)
	}
	el := add(w.root, "wsdl:binding", "name", w.port.Name.Local+version.suffix+"Binding", "type", w.qualify(w.port.Name))
	add(el, soap+"binding", "style", style, "transport", "http://schemas.xmlsoap.org/soap/http")
	for _, op := range w.port.Operations() {
		operation := add(el, "wsdl:operation", "name", op.Name)
		add(operation, soap+"operation", "soapAction", op.Input.Action)
		eachMessage(op, func(tag string, m porttype.Message) {
			if tag != "wsdl:fault" {
				add(add(operation, tag, "name", m.Name), soap+"body", body...)
			} else if version.bindsFaults {
				add(add(operation, tag, "name", m.Name), soap+"fault", "name", m.Name, "use", "literal")
			}
		})
	}
}

func eachMessage(op porttype.Operation, visit func(tag string, m porttype.Message)) {
	visit("wsdl:input", op.Input)
	if op.Output != nil {
		visit("wsdl:output", *op.Output)
	}
	for _, fault := range op.Faults {
		visit("wsdl:fault", fault)
	}
}
