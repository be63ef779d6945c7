// Package wsdl holds the contracts of gridshare's services, and makes from them the documents that a client's
// toolkit reads. Those documents refer to nothing but each other, so no client needs the internet.
//
// The WSDL files here list messages and port types. Bindings, services, inherited operations and the faults common
// to all operations are added on the way out. The schema files of one namespace are served as one schema,
// which is the same for every service.
package wsdl

import (
	"embed"
	"encoding/xml"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/porttype"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

// ContentType is the media type of every document.
const ContentType = "text/xml; charset=utf-8"

// ErrNotFound means that there is no such service or document.
var ErrNotFound = errors.New("no such document")

//go:embed *.wsdl *.xsd
var files embed.FS

type contracts struct {
	portTypes []*porttype.PortType
	schemas   []schema
}

var load = sync.OnceValues(func() (c contracts, err error) {
	if c.portTypes, err = porttype.Load(files); err == nil {
		c.schemas, err = mergeSchemas(files)
	}
	return c, err
})

// A Service is one service at one address.
type Service struct {
	Name    string // such as GroupManagerService
	Address string // where requests go

	// ImportBase is the URL, without a query, that answers ?xsd=NAME. The default is Address.
	// Give all services the same one, so that a toolkit which reads several of them loads each schema once.
	ImportBase string
}

// Document answers the query of a GET request:
//
//	wsdl        the WSDL, which imports its schemas
//	singleWsdl  the WSDL with its schemas inside
//	basicWsdl   the same in SOAP 1.1 and document/literal only, for JAX-WS, .NET and gowsdl
//	xsd=NAME    one of those schemas
//
// Case does not matter. Any other query gives [ErrNotFound], as does an unknown service.
func (s Service) Document(rawQuery string) ([]byte, error) {
	c, err := load()
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(c.portTypes, func(p *porttype.PortType) bool { return p.Service != "" && p.Service == s.Name })
	if i < 0 {
		return nil, fmt.Errorf("%w: no service is named %.80q", ErrNotFound, s.Name)
	}
	port := c.portTypes[i]

	key, name, _ := strings.Cut(strings.ToLower(rawQuery), "=")
	switch {
	case key == "wsdl" && name == "":
		return marshal(definitions(port, versionsOf(port), s.Address, importAll(c.schemasOf(port), s.locate))), nil
	case key == "singlewsdl" && name == "":
		return marshal(definitions(port, versionsOf(port), s.Address, inlineAll(c.schemasOf(port))...)), nil
	case key == "basicwsdl" && name == "":
		return marshal(basicDefinitions(port, s.Address, inlineAll(c.schemasOf(port)))), nil
	case key == "xsd":
		if i := slices.IndexFunc(c.schemas, func(s schema) bool { return s.name == name }); i >= 0 {
			return marshal(c.schemas[i].located(s.locate)), nil
		}
	}
	return nil, fmt.Errorf("%w: ask for ?wsdl, ?singleWsdl or ?basicWsdl, not %.80q", ErrNotFound, "?"+rawQuery)
}

func (s Service) locate(schemaName string) string {
	base := s.ImportBase
	if base == "" {
		base = s.Address
	}
	return base + "?xsd=" + url.QueryEscape(schemaName)
}

// schemasOf returns the schemas that a port type's messages need, each after those that it imports.
func (c contracts) schemasOf(port *porttype.PortType) []schema {
	var needed []schema
	var add func(namespace string)
	add = func(namespace string) {
		has := func(s schema) bool { return s.namespace == namespace }
		if i := slices.IndexFunc(c.schemas, has); i >= 0 && !slices.ContainsFunc(needed, has) {
			for _, imported := range c.schemas[i].imports {
				add(imported.namespace)
			}
			needed = append(needed, c.schemas[i])
		}
	}
	for _, message := range messagesOf(port) {
		for _, part := range message.Parts {
			add(part.Element.Space)
		}
	}
	return needed
}

func marshal(root *etree.Element) []byte {
	root.IndentWithSettings(&etree.IndentSettings{Spaces: 2})
	return slices.Concat([]byte(xml.Header), xmltree.Marshal(root), []byte("\n"))
}
