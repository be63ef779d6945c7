package wsdl

import (
	"encoding/xml"
	"slices"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/porttype"
)

// basicDefinitions returns a WSDL that keeps to the WS-I Basic Profile, for the same messages as the other forms.
// It changes the schemas, and puts them inside.
func basicDefinitions(port *porttype.PortType, address string, schemas []*etree.Element) *etree.Element {
	if port.RPC {
		own := slices.IndexFunc(schemas, func(s *etree.Element) bool {
			return s.SelectAttrValue("targetNamespace", "") == port.Name.Space
		})
		port = documentStyle(*port, schemas[own])
	}
	root := definitions(port, []soapVersion{soap11}, address, schemas...)
	keepMessagesWhole(root)
	replaceUnions(root)
	return root
}

// keepMessagesWhole has .NET and JAX-WS generate methods that take one request and return one reply. They would
// otherwise make an argument of each field, and every optional field that we add would break their users' code.
func keepMessagesWhole(definitions *etree.Element) {
	for _, part := range definitions.FindElements("message/part[@name='parameters']") {
		part.CreateAttr("name", part.Parent().SelectAttrValue("name", ""))
	}
	jaxws := add(definitions, "jaxws:bindings", "xmlns:jaxws", "http://java.sun.com/xml/ns/jaxws")
	add(jaxws, "jaxws:enableWrapperStyle").SetText("false")
	definitions.InsertChildAt(0, jaxws)
}

// replaceUnions makes a string of each union of types, which some generators cannot map.
func replaceUnions(definitions *etree.Element) {
	for _, union := range definitions.FindElements("types/schema/simpleType/union") {
		add(union.Parent(), "xsd:restriction", "base", "xsd:string")
		union.Parent().RemoveChild(union)
	}
}

// documentStyle restates an rpc/literal port type as document/literal, by declaring in its schema the elements that
// rpc wraps round the parts. A part that names an element, which the profile forbids in rpc, becomes a reference.
// The schema must leave local elements unqualified, as rpc does.
func documentStyle(port porttype.PortType, schema *etree.Element) *porttype.PortType {
	w := writer{schema, &port}
	wrap := func(m porttype.Message, wrapper string) porttype.Message {
		add(schema, "xsd:element", "name", wrapper, "type", w.own(wrapper+"Type"))
		sequence := add(add(schema, "xsd:complexType", "name", wrapper+"Type"), "xsd:sequence")
		for _, part := range m.Parts {
			if part.Element.Local != "" {
				add(sequence, "xsd:element", "ref", w.qualify(part.Element))
			} else {
				add(sequence, "xsd:element", "name", part.Name, "type", w.qualify(part.Type))
			}
		}
		m.Parts = []porttype.Part{{Name: "parameters", Element: xml.Name{Space: port.Name.Space, Local: wrapper}}}
		return m
	}
	port.RPC, port.Own = false, slices.Clone(port.Own)
	for i, op := range port.Own {
		port.Own[i].Input = wrap(op.Input, op.Name)
		if op.Output != nil {
			port.Own[i].Output = new(wrap(*op.Output, op.Name+"Response"))
		}
	}
	return &port
}
