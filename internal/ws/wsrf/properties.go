// Package wsrf implements WS-ResourceProperties once, for every service. It knows nothing of what the properties mean.
package wsrf

import (
	"context"
	"encoding/xml"
	"strings"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/internal/ws/xpath"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// maxNames bounds one GetMultipleResourceProperties, in which each name may cost a pass over the database.
const maxNames = 32

// Resource adds the values of one of a resource's properties to out, as the caller may see them.
// It is never asked for QueryExpressionDialect.
type Resource func(property xml.Name, out *Values) error

// FromDocument returns the resource whose properties are the children of a document.
func FromDocument(document *etree.Element) Resource {
	return func(property xml.Name, out *Values) error { return out.Add(xmltree.Children(document, property)...) }
}

// Properties serves the property operations of a port type.
type Properties struct {
	PortType *stubs.PortType
	// Open finds the resource that a request is addressed to.
	Open func(ctx context.Context) (Resource, error)
	// Queue waits for the turn of a read that has grown heavy. It may be nil where the properties are always small.
	Queue func(ctx context.Context) (done func(), err error)
}

// GetResourceProperty returns the values of one property.
func (p Properties) GetResourceProperty(ctx context.Context, in *stubs.GetResourceProperty) (*stubs.GetResourcePropertyResponse, error) {
	values, err := p.get(ctx, []xml.Name{in.Name})
	return &stubs.GetResourcePropertyResponse{Any: values}, err
}

// GetMultipleResourceProperties returns the values of several properties, in the order asked.
func (p Properties) GetMultipleResourceProperties(ctx context.Context, in *stubs.GetMultipleResourceProperties,
) (*stubs.GetMultipleResourcePropertiesResponse, error) {
	if len(in.ResourceProperties) > maxNames {
		return nil, refusal.RequestTooLarge.Errorf("one request may name %d properties at most", maxNames)
	}
	values, err := p.get(ctx, in.ResourceProperties)
	return &stubs.GetMultipleResourcePropertiesResponse{Any: values}, err
}

// GetResourcePropertyDocument returns all properties, in one element.
func (p Properties) GetResourcePropertyDocument(ctx context.Context, _ *stubs.GetResourcePropertyDocument,
) (*stubs.GetResourcePropertyDocumentResponse, error) {
	out := p.newValues(ctx, true)
	defer out.release()
	document, err := p.read(ctx, p.PortType.Properties, out)
	if err != nil {
		return nil, err
	}
	return &stubs.GetResourcePropertyDocumentResponse{Any: stubs.Elements{document.Element(xpath.Outermost)}}, nil
}

func (p Properties) get(ctx context.Context, names []xml.Name) (stubs.Elements, error) {
	out := p.newValues(ctx, true)
	defer out.release()
	document, err := p.read(ctx, names, out)
	if err != nil {
		return nil, err
	}
	return document.Element(xpath.Outermost).ChildElements(), nil
}

// read returns the property document, with only the given properties.
func (p Properties) read(ctx context.Context, names []xml.Name, out *Values) (*xpath.Document, error) {
	resource, err := p.Open(ctx)
	if err != nil {
		return nil, err
	}
	properties := make([]xml.Name, len(names))
	for i, name := range names {
		var known bool
		if properties[i], known = p.property(name); !known {
			return nil, p.unknownProperty(name)
		}
	}
	outermost := etree.NewElement("gs:" + p.PortType.Document.Local)
	outermost.CreateAttr("xmlns:gs", p.PortType.Document.Space)
	out.builder.Open(outermost)
	for _, name := range properties {
		if name == stubs.ElementQueryExpressionDialect.Name {
			err = out.Add(stubs.ElementQueryExpressionDialect.Encode(stubs.DialectXPath))
		} else {
			err = resource(name, out)
		}
		if err != nil {
			return nil, err
		}
	}
	return out.builder.Document(), nil
}

func (p Properties) unknownProperty(name xml.Name) error {
	known := make([]string, len(p.PortType.Properties))
	for i, property := range p.PortType.Properties {
		known[i] = xmltree.Describe(property)
	}
	return fault(stubs.InvalidResourcePropertyQNameFault, refusal.UnknownProperty,
		"%s has no property %s; it has %s", p.PortType.Service, xmltree.Describe(name), strings.Join(known, ", "))
}

// fault is a refusal under the name that the standard gives it.
func fault(name xml.Name, code refusal.Code, format string, args ...any) error {
	return &stubs.Fault{Name: name, Code: stubs.ErrorCode(code.Name), Description: code.Errorf(format, args...).Error()}
}
