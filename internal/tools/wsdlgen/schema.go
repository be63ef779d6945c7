package main

import (
	"cmp"
	"encoding/xml"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/porttype"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

var baseFault = xml.Name{Space: "http://docs.oasis-open.org/wsrf/bf-2", Local: "BaseFault"}

// grammar is all the XML Schema that generated types may use: for each element, its attributes and its children.
var grammar = map[string]struct{ attributes, children string }{
	"element":       {"name ref type minOccurs maxOccurs nillable", "annotation"},
	"complexType":   {"name", "annotation sequence simpleContent anyAttribute"},
	"sequence":      {"", "element any"},
	"any":           {"namespace processContents minOccurs maxOccurs", ""},
	"simpleContent": {"", "extension"},
	"extension":     {"base", "anyAttribute"},
	"anyAttribute":  {"namespace processContents", ""},
	"simpleType":    {"name", "annotation restriction"},
	"restriction":   {"base", "enumeration"},
	"enumeration":   {"value", ""},
	"annotation":    {"", "documentation"},
	"documentation": {},
}

func (m *model) checkGrammar(owner string, el *etree.Element) {
	rule := grammar[el.Tag]
	for _, attr := range el.Attr {
		if !slices.Contains(strings.Fields(rule.attributes), attr.FullKey()) {
			m.fail("%s: the attribute %s of %s is not supported", owner, attr.FullKey(), el.FullTag())
		}
	}
	for _, child := range el.ChildElements() {
		if xmltree.Name(child).Space != porttype.XSD || !slices.Contains(strings.Fields(rule.children), child.Tag) {
			m.fail("%s: %s is not supported in %s", owner, child.FullTag(), el.FullTag())
			continue
		}
		m.checkGrammar(owner, child)
	}
}

// index notes a schema's global names. Local names must be unique across schemas, for toolkits as for Go.
func (m *model) index(schema porttype.File) {
	for _, el := range schema.Root.ChildElements() {
		table := m.types
		switch el.Tag {
		case "import", "include", "attribute":
			continue
		case "element":
			table = m.elements
		case "complexType", "simpleType":
		default:
			m.fail("%s is not supported", el.FullTag())
		}
		name := nameOf(el)
		for other := range table {
			if other.Local == name.Local {
				m.fail("%s is also defined in %s", name.Local, other.Space)
			}
		}
		table[name] = el
	}
}

func (m *model) addSchema(schema porttype.File) {
	faultTypes := map[xml.Name]bool{}
	for name := range m.faults {
		if el := m.elements[name]; el != nil {
			faultTypes[m.qname(el, "type")] = true
		}
	}
	for _, el := range schema.Root.ChildElements() {
		name := nameOf(el)
		_, byHand := handWritten[name.Local]
		switch {
		case el.Tag == "element":
			m.addElement(el)
		case m.types[name] != el || byHand || faultTypes[name]:
		case !strings.HasSuffix(name.Local, "Type"):
			m.fail("the name of the type %s must end in Type", name.Local)
		default:
			m.checkGrammar(name.Local, el)
			if el.SelectElement("sequence") == nil {
				m.addString(el)
			} else if !m.isOpenContent(name) {
				m.addStruct(el)
			}
		}
	}
}

func (m *model) addElement(el *etree.Element) {
	name := nameOf(el)
	m.checkGrammar(name.Local, el)
	e := element{Name: exported(name.Local), Doc: documentation(el), XML: name}
	if m.faults[name] {
		e.Doc = m.elementDoc(el)
		m.file().Faults = append(m.file().Faults, e)
		return
	}
	var byHand bool
	if e.value, byHand = handWritten[name.Local]; !byHand {
		e.value = m.valueOfElement(el, false)
	}
	m.file().Elements = append(m.file().Elements, e)
}

func (m *model) addString(el *etree.Element) {
	t := stringType{Name: goName(nameOf(el)), Doc: documentation(el)}
	base := cmp.Or(el.SelectElement("restriction"), el.FindElement("simpleContent/extension"))
	if base == nil || m.qname(base, "base") != (xml.Name{Space: porttype.XSD, Local: "string"}) {
		m.fail("%s must be a sequence, or be based on xsd:string", nameOf(el).Local)
		return
	}
	for _, item := range base.SelectElements("enumeration") {
		text := item.SelectAttrValue("value", "")
		t.Constants = append(t.Constants, constant{t.Name + exported(text), text})
	}
	m.file().Strings = append(m.file().Strings, t)
}

func (m *model) addStruct(el *etree.Element) {
	t := structType{Name: goName(nameOf(el)), Doc: documentation(el)}
	particles := el.SelectElement("sequence").ChildElements()
	for i, particle := range particles {
		switch {
		case particle.Tag == "element":
			t.Fields = append(t.Fields, m.field(particle))
		case i < len(particles)-1:
			m.fail("%s: xsd:any must come last", t.Name)
		default:
			f := field{value: value{Type: "Elements", Codec: m.wildcard(particle)}, Name: "Any", Walk: "open", Optional: true}
			if f.XML.Space = nameOf(el).Space; f.Codec == "anyForeign" {
				f.Name, f.Doc = "Extensions", "Elements from other namespaces."
			}
			t.Fields = append(t.Fields, f)
		}
	}
	m.file().Structs = append(m.file().Structs, t)
}

func (m *model) field(particle *etree.Element) field {
	declaration, name := particle, nameOf(particle)
	if particle.SelectAttr("ref") != nil {
		name = m.qname(particle, "ref")
		if declaration = m.elements[name]; declaration == nil {
			m.fail("element %s is not defined", name.Local)
			return field{}
		}
	} else if schemaOf(particle).SelectAttrValue("elementFormDefault", "") != "qualified" {
		name.Space = ""
	}
	f := field{Name: exported(name.Local), Doc: cmp.Or(documentation(particle), documentation(declaration)), XML: name}
	switch occurs(particle) {
	case "1..1":
		f.Walk = "required"
	case "0..1":
		f.Walk, f.Optional = "optional", true
	case "0..unbounded":
		f.Walk, f.Optional = "repeated", true
	case "1..unbounded":
		f.Walk = "oneOrMore"
	default:
		m.fail("%s: the range %s is not supported", name.Local, occurs(particle))
	}
	f.value = m.valueOfElement(declaration, f.Walk == "optional")
	if f.Codec == "codecTimeOrNever" {
		f.Doc += " Go holds nil as the zero time."
	}
	if strings.HasSuffix(occurs(particle), "unbounded") {
		f.Name, f.Type = plural(f.Name), "[]"+f.Type
	}
	return f
}

func (m *model) typeOfElement(name xml.Name) xml.Name {
	if m.elements[name] == nil {
		m.fail("element %s is not defined", name.Local)
		return xml.Name{}
	}
	return m.qname(m.elements[name], "type")
}

// elementDoc returns what the schema says of an element, or else of its type.
func (m *model) elementDoc(el *etree.Element) string {
	return cmp.Or(documentation(el), documentation(m.types[m.qname(el, "type")]))
}

func (m *model) qname(el *etree.Element, attr string) xml.Name {
	name, err := xmltree.ResolveQName(el, el.SelectAttrValue(attr, ""))
	if err != nil {
		m.fail("%s of %s %s: %v", attr, el.FullTag(), nameOf(el).Local, err)
	}
	return name
}

func schemaOf(el *etree.Element) *etree.Element {
	for el.Parent() != nil && el.Tag != "schema" {
		el = el.Parent()
	}
	return el
}

func nameOf(el *etree.Element) xml.Name {
	return xml.Name{Space: schemaOf(el).SelectAttrValue("targetNamespace", ""), Local: el.SelectAttrValue("name", "")}
}

func goName(typeName xml.Name) string { return strings.TrimSuffix(typeName.Local, "Type") }

func occurs(particle *etree.Element) string {
	return particle.SelectAttrValue("minOccurs", "1") + ".." + particle.SelectAttrValue("maxOccurs", "1")
}

func documentation(el *etree.Element) string {
	annotation := xmltree.Child(el, xml.Name{Space: porttype.XSD, Local: "annotation"})
	text := xmltree.Value(xmltree.Child(annotation, xml.Name{Space: porttype.XSD, Local: "documentation"}))
	return strings.Join(strings.Fields(text), " ")
}
