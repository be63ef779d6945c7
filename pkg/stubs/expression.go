package stubs

import (
	"encoding/xml"
	"maps"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

// The dialects that gridshare speaks.
const (
	DialectXPath       URI = "http://www.w3.org/TR/1999/REC-xpath-19991116"
	DialectSimpleTopic URI = "http://docs.oasis-open.org/wsn/t-1/TopicExpression/Simple"
)

// An Expression is a query or a topic expression.
type Expression struct {
	Dialect URI    `json:"dialect,omitzero"`
	Text    string `json:"text"`
	// Namespaces says what the prefixes in Text stand for. The default namespace has the empty prefix.
	Namespaces map[string]string `json:"namespaces,omitzero"`
}

// SimpleTopic returns the expression that names one topic.
func SimpleTopic(topic xml.Name) Expression {
	if topic.Space == "" {
		return Expression{Dialect: DialectSimpleTopic, Text: topic.Local}
	}
	prefix := prefixFor(topic.Space)
	return Expression{DialectSimpleTopic, prefix + ":" + topic.Local, map[string]string{prefix: topic.Space}}
}

// QName reads the text as a single QName, as the simple topic dialect does, or as {namespace}name.
func (e Expression) QName() (xml.Name, error) {
	scope := etree.NewElement("scope")
	e.declare(scope)
	return xmltree.ResolveName(scope, e.Text)
}

// declare binds the expression's prefixes on an element, leaving out the bindings that XML forbids.
func (e Expression) declare(el *etree.Element) {
	for _, prefix := range slices.Sorted(maps.Keys(e.Namespaces)) {
		switch namespace := carriable(e.Namespaces[prefix]); {
		case !canBind(namespace):
		case prefix == "":
			el.CreateAttr("xmlns", namespace)
		case isNCName(prefix) && prefix != "xml" && prefix != "xmlns":
			el.CreateAttr("xmlns:"+prefix, namespace)
		}
	}
}

var codecExpression = codec[Expression]{write: writeExpression, read: readExpression}

func writeExpression(el *etree.Element, e *Expression) {
	name := xmltree.Name(el)
	e.declare(el)
	if xmltree.Name(el) != name { // the expression took the element's own prefix
		el.Space, _, _ = strings.Cut(xmltree.Qualify(el, name, el.Space), ":")
	}
	el.CreateAttr("Dialect", carriable(string(e.Dialect)))
	setText(el, e.Text)
}

func readExpression(_ *decoder, el *etree.Element, e *Expression) error {
	dialect, _ := xmltree.Attr(el, xml.Name{Local: "Dialect"})
	*e = Expression{Dialect: URI(xmltree.Trim(dialect)), Namespaces: xmltree.Scope(el)}
	text, err := textOf(el)
	if err != nil && (e.Dialect == DialectXPath || e.Dialect == DialectSimpleTopic) {
		return err
	}
	// Another dialect may use elements. It has to reach the service, which has a fault for it.
	e.Text = text
	return nil
}
