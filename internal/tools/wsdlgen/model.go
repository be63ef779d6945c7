package main

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io/fs"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/porttype"
)

// A model is the Go code to be written, and what is known of the contracts while it is worked out.
type model struct {
	Files map[string]*file // by the name of the contract

	types    map[xml.Name]*etree.Element
	elements map[xml.Name]*etree.Element
	messages map[xml.Name]bool // the types of requests and replies
	faults   map[xml.Name]bool // the elements of faults
	source   string            // the contract being read
	errs     []error
}

type file struct {
	Strings   []stringType
	Structs   []structType
	Elements  []element
	Faults    []element
	PortTypes []portType
}

// A value is the way that Go holds one schema type.
type value struct {
	Type, Codec  string
	needsPointer bool // its zero value cannot stand for absence
}

type stringType struct {
	Name, Doc string
	Constants []constant
}

type constant struct{ Name, Value string }

type structType struct {
	Name, Doc string
	Fields    []field
}

type field struct {
	value
	Name, Doc string
	XML       xml.Name // of a wildcard, only the schema's namespace
	Walk      string   // the function of pkg/stubs that reads and writes it
	Optional  bool
}

type element struct {
	value
	Name, Doc string
	XML       xml.Name
}

type portType struct {
	Name, Doc, Service string
	Extends            []string
	Own                []operation
	Servers            []server // one for each version, oldest first
	Operations         []string
	Document           xml.Name
	Properties         []xml.Name
}

// A server is the interface of one version of a port type. Each later version embeds the one before.
type server struct {
	Name, Doc string
	Extends   []string
	Own       []operation
}

type operation struct {
	Name, Doc, WireName string
	In, Out             string // Go types; Out is empty for a one-way operation
	Action, ReplyAction string
	Faults              []string
	since               int
}

func buildModel(contracts fs.FS) (*model, error) {
	schemas, err := porttype.ReadFiles(contracts, "*.xsd")
	if err != nil {
		return nil, err
	}
	ports, err := porttype.Load(contracts)
	if err != nil {
		return nil, err
	}
	m := &model{
		Files: map[string]*file{},
		types: map[xml.Name]*etree.Element{}, elements: map[xml.Name]*etree.Element{},
		messages: map[xml.Name]bool{}, faults: map[xml.Name]bool{baseFault: true},
	}
	for _, schema := range schemas {
		m.source = schema.Name
		m.index(schema)
	}
	for _, p := range ports {
		m.source = p.File
		m.addPortType(p)
	}
	for _, schema := range schemas {
		m.source = schema.Name
		m.addSchema(schema)
	}
	return m, errors.Join(m.errs...)
}

// Namespaces, FaultActions and NewestServer are for the templates.

func (*model) Namespaces() []porttype.Namespace { return porttype.Namespaces }

func (*model) FaultActions() []constant {
	return []constant{
		{"resourceFaultAction", porttype.ResourceFaultAction},
		{"notificationFaultAction", porttype.NotificationFaultAction},
	}
}

func (p portType) NewestServer() server { return p.Servers[len(p.Servers)-1] }

func (m *model) file() *file {
	if m.Files[m.source] == nil {
		m.Files[m.source] = &file{}
	}
	return m.Files[m.source]
}

func (m *model) fail(format string, args ...any) {
	m.errs = append(m.errs, fmt.Errorf("%s: %s", m.source, fmt.Sprintf(format, args...)))
}
