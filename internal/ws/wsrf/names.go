package wsrf

import (
	"encoding/xml"
	"slices"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/stubs"
)

var listedProperty = xml.Name{Space: stubs.NamespaceProperties, Local: "ResourceProperty"}

// KeepNamesBare rewrites each name without a prefix in a request for properties as {}name. Decoding would otherwise
// put it in whatever default namespace the caller's toolkit has declared.
func KeepNamesBare(request *etree.Element) {
	var holders []*etree.Element
	switch xmltree.Name(request) {
	case stubs.ElementGetResourceProperty.Name:
		holders = []*etree.Element{request}
	case stubs.ElementGetMultipleResourceProperties.Name:
		holders = xmltree.Children(request, listedProperty)
	}
	for _, el := range holders {
		if xmltree.IsBareName(el.Text()) {
			el.SetText("{}" + xmltree.Value(el))
		}
	}
}

// property returns the property that a caller means. A name in no namespace stands for the one with that local name:
// no two elements of our schemas share one.
func (p Properties) property(name xml.Name) (xml.Name, bool) {
	i := slices.IndexFunc(p.PortType.Properties, func(property xml.Name) bool {
		return property.Local == name.Local && (name.Space == "" || property.Space == name.Space)
	})
	if i < 0 {
		return xml.Name{}, false
	}
	return p.PortType.Properties[i], true
}
