package main

import (
	"encoding/xml"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/porttype"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

// builtIn holds the types of XML Schema that pkg/stubs has a codec for.
var builtIn = map[string]value{
	"string":             {Type: "string", Codec: "codecString"},
	"anyURI":             {Type: "URI", Codec: "codecURI"},
	"boolean":            {Type: "bool", Codec: "codecBool"},
	"int":                {Type: "int", Codec: "codecInt"},
	"long":               {Type: "int64", Codec: "codecLong"},
	"nonNegativeInteger": {Type: "int", Codec: "codecCount", needsPointer: true},
	"dateTime":           {Type: "time.Time", Codec: "codecTime"},
	"duration":           {Type: "Duration", Codec: "codecDuration"},
	"QName":              {Type: "xml.Name", Codec: "codecQName", needsPointer: true},
}

// handWritten holds the types, and the two messages, whose Go form is not generated.
var handWritten = map[string]value{
	"Duration":               {Type: "Duration", Codec: "codecDuration"},
	"QName":                  {Type: "xml.Name", Codec: "codecQName", needsPointer: true},
	"DNType":                 {Type: "gsi.DN", Codec: "codecDN"},
	"ResourceURLType":        {Type: "resource.URL", Codec: "codecResourceURL"},
	"SwitchType":             {Type: "bool", Codec: "codecBool", needsPointer: true},
	"TimeOrDurationType":     {Type: "Termination", Codec: "codecTermination"},
	"ErrorCodeType":          {Type: "ErrorCode", Codec: "codecErrorCode"},
	"QueryExpressionType":    structValue("Expression"),
	"TopicExpressionType":    structValue("Expression"),
	"SetTerminationTimeType": structValue("SetTerminationTime"),
	"GetResourceProperty":    structValue("GetResourceProperty"),
	"getNewProxyReqResponse": structValue("GetNewProxyReqResponse"),
}

func structValue(name string) value { return value{name, "codec" + name, true} }

func (m *model) wildcard(particle *etree.Element) string {
	form := particle.SelectAttrValue("namespace", "##any") + " " + occurs(particle)
	name, ok := map[string]string{
		"##any 0..unbounded":   "anyNumber",
		"##any 1..1":           "anyOne",
		"##any 1..unbounded":   "anyOneOrMore",
		"##other 0..unbounded": "anyForeign",
	}[form]
	if !ok {
		m.fail("xsd:any is not supported for %s", form)
	}
	return name
}

// isOpenContent reports whether a type is a mere wrapper round xsd:any, and so needs no struct.
func (m *model) isOpenContent(name xml.Name) bool {
	particles := m.types[name].FindElements("sequence/*")
	return !m.messages[name] && len(particles) == 1 && particles[0].Tag == "any"
}

func (m *model) valueOf(name xml.Name) value {
	if v, ok := builtIn[name.Local]; ok && name.Space == porttype.XSD {
		return v
	}
	definition := m.types[name]
	if definition == nil {
		m.fail("type %s is not defined, or not supported", xmltree.Describe(name))
		return value{}
	}
	if v, ok := handWritten[name.Local]; ok {
		return v
	}
	switch {
	case definition.SelectElement("sequence") == nil:
		return value{Type: goName(name), Codec: "codec" + goName(name)}
	case m.isOpenContent(name):
		space, _ := namespace(name.Space) // an unknown one is reported for the schema's elements
		return value{Type: "Elements", Codec: "openContent(" + space + ", " + m.wildcard(definition.FindElement("sequence/any")) + ")"}
	}
	return structValue(goName(name))
}

func (m *model) valueOfElement(declaration *etree.Element, optional bool) value {
	v := m.valueOf(m.qname(declaration, "type"))
	nillable := declaration.SelectAttrValue("nillable", "") == "true"
	if v.needsPointer && (optional || nillable) {
		v.Type, v.Codec = "*"+v.Type, "pointer("+v.Codec+")"
	}
	switch {
	case !nillable:
	case v.Type == "time.Time" || v.Type == "Termination":
		v.Codec += "OrNever"
	case v.Type == "string":
		v.Codec = `nillable(codecString, "")`
	case v.needsPointer && !optional:
		v.Codec = "nillable(" + v.Codec + ", nil)"
	default:
		m.fail("%s: nillable is not supported for %s", nameOf(declaration).Local, v.Type)
	}
	return v
}
