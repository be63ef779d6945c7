package stubs

import (
	"encoding/xml"

	"github.com/beevik/etree"
)

// The messages here are not plain sequences, so they are not generated.

// GetResourceProperty reads one property.
type GetResourceProperty struct {
	Name xml.Name `json:"name"`
}

var codecGetResourceProperty = codec[GetResourceProperty]{
	write: func(el *etree.Element, v *GetResourceProperty) { writeQName(el, &v.Name) },
	read:  func(d *decoder, el *etree.Element, v *GetResourceProperty) error { return readQName(d, el, &v.Name) },
}

// GetNewProxyReqResponse is the reply to getNewProxyReq.
type GetNewProxyReqResponse struct {
	Return NewProxyReq `json:"return"`
}

var codecGetNewProxyReqResponse = structure((*GetNewProxyReqResponse).walk)

// walk serves three readings of GridSite's WSDL, whose rpc part names an element. To zeep the result is NewProxyReq
// in the delegation namespace; to gSOAP it is NewProxyReq without a prefix; FTS3 names it after the part.
// A default namespace satisfies the first two, and all three are read.
func (v *GetNewProxyReqResponse) walk(s *sequence) {
	const element, part = "NewProxyReq", "getNewProxyReqReturn"
	if !s.writing() {
		name := element
		if len(s.take(xml.Name{Local: part})) > 0 {
			name = part
		}
		required(s, "", name, &v.Return, codecNewProxyReq)
		return
	}
	el := s.el.CreateElement(element)
	el.CreateAttr("xmlns", NamespaceDelegation)
	codecNewProxyReq.write(el, &v.Return)
	for _, child := range el.ChildElements() {
		child.CreateAttr("xmlns", "")
	}
}
