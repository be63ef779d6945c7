package porttype

import "encoding/xml"

// The namespaces that contracts are written in.
const (
	WSDL = "http://schemas.xmlsoap.org/wsdl/"
	XSD  = "http://www.w3.org/2001/XMLSchema"
)

// The attributes that other standards add to WSDL.
var (
	ActionAttr     = xml.Name{Space: "http://www.w3.org/2007/05/addressing/metadata", Local: "Action"}
	PropertiesAttr = xml.Name{Space: "http://docs.oasis-open.org/wsrf/rp-2", Local: "ResourceProperties"}
)

// A Namespace has a constant in pkg/stubs, and the prefix that WSDL and messages give it.
type Namespace struct{ URI, Const, Prefix string }

// Namespaces lists the namespaces of the schemas.
var Namespaces = []Namespace{
	{"urn:gridshare:v1", "Namespace", "gs"},
	{"http://www.w3.org/2005/08/addressing", "NamespaceAddressing", "wsa"},
	{"http://docs.oasis-open.org/wsrf/bf-2", "NamespaceBaseFaults", "wsrf-bf"},
	{"http://docs.oasis-open.org/wsrf/r-2", "NamespaceResource", "wsrf-r"},
	{"http://docs.oasis-open.org/wsrf/rp-2", "NamespaceProperties", "wsrf-rp"},
	{"http://docs.oasis-open.org/wsrf/rl-2", "NamespaceLifetime", "wsrf-rl"},
	{"http://docs.oasis-open.org/wsrf/sg-2", "NamespaceServiceGroup", "wsrf-sg"},
	{"http://docs.oasis-open.org/wsn/b-2", "NamespaceNotification", "wsnt"},
	{"http://www.gridsite.org/namespaces/delegation-2", "NamespaceDelegation", "deleg"},
}

// Prefix returns the usual prefix of a namespace.
func Prefix(namespace string) string {
	if namespace == ActionAttr.Space {
		return "wsam"
	}
	for _, known := range Namespaces {
		if known.URI == namespace {
			return known.Prefix
		}
	}
	return "ns"
}
