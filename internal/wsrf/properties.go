// Package wsrf implements WS-ResourceProperties once, for every service. It knows nothing of what the properties mean.
package wsrf

import (
	"context"
	"encoding/xml"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/xmltree"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// Resource gives the values of one resource's properties, as the caller may see them.
type Resource func(property xml.Name) ([]*etree.Element, error)

// Properties serves the property operations of a port type.
type Properties struct {
	stubs.ResourcePropertiesServer
	PortType *stubs.PortType
	// Open finds the resource that a request is addressed to.
	Open func(ctx context.Context) (Resource, error)
}

// GetResourceProperty returns the values of one property.
func (p Properties) GetResourceProperty(ctx context.Context, in *stubs.GetResourceProperty) (*stubs.GetResourcePropertyResponse, error) {
	values, err := p.values(ctx, in.Name)
	return &stubs.GetResourcePropertyResponse{Any: values}, err
}

func (p Properties) values(ctx context.Context, names ...xml.Name) (stubs.Elements, error) {
	resource, err := p.Open(ctx)
	if err != nil {
		return nil, err
	}
	var all stubs.Elements
	for _, name := range names {
		if !slices.Contains(p.PortType.Properties, name) {
			return nil, p.unknownProperty(name)
		}
		values, err := resource(name)
		if err != nil {
			return nil, err
		}
		all = append(all, values...)
	}
	return all, nil
}

func (p Properties) unknownProperty(name xml.Name) error {
	known := make([]string, len(p.PortType.Properties))
	for i, property := range p.PortType.Properties {
		known[i] = xmltree.Describe(property)
	}
	return &stubs.Fault{
		Name: stubs.InvalidResourcePropertyQNameFault, Code: "UnknownProperty",
		Description: p.PortType.Service + " has no property " + xmltree.Describe(name) + "; it has " + strings.Join(known, ", "),
	}
}

// FromDocument returns the resource whose properties are the children of a document.
func FromDocument(document *etree.Element) Resource {
	return func(property xml.Name) ([]*etree.Element, error) { return xmltree.Children(document, property), nil }
}
