package main

import (
	"encoding/xml"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/gridshare/gridshare/internal/ws/porttype"
)

func (m *model) addPortType(p *porttype.PortType) {
	out := portType{Name: p.Name.Local, Doc: p.Doc, Service: p.Service, Document: p.Properties}
	for _, base := range p.Extends {
		out.Extends = append(out.Extends, base.Name.Local)
	}
	for _, op := range p.Own {
		out.Own = append(out.Own, m.operation(p, op))
	}
	if out.Servers = servers(out, p.Extends); len(out.Servers) > 1 && p.Service == "" {
		m.fail("%s is for others to extend, so it cannot have versions; add a port type instead", out.Name)
	}
	for _, op := range p.Operations() {
		out.Operations = append(out.Operations, exported(op.Name))
	}
	if p.Properties.Local != "" {
		if document := m.types[m.typeOfElement(p.Properties)]; document != nil {
			for _, property := range document.FindElements("sequence/element") {
				out.Properties = append(out.Properties, m.qname(property, "ref"))
			}
		}
	}
	m.file().PortTypes = append(m.file().PortTypes, out)
}

// servers divides a port type's own operations, and its bases, among its versions.
func servers(p portType, bases []porttype.Base) []server {
	byVersion := map[int]server{}
	for _, op := range p.Own {
		s := byVersion[op.since]
		s.Own = append(s.Own, op)
		byVersion[op.since] = s
	}
	for _, base := range bases {
		s := byVersion[base.Since]
		s.Extends = append(s.Extends, base.Name.Local)
		byVersion[base.Since] = s
	}
	all := []server{{Name: p.Name, Doc: p.Doc, Extends: byVersion[1].Extends, Own: byVersion[1].Own}}
	delete(byVersion, 1)
	for _, version := range slices.Sorted(maps.Keys(byVersion)) {
		before := all[len(all)-1].Name
		all = append(all, server{
			Name: fmt.Sprintf("%sV%d", p.Name, version), Doc: "Adds later operations to [" + before + "Server].",
			Extends: append([]string{before}, byVersion[version].Extends...), Own: byVersion[version].Own,
		})
	}
	return all
}

func (m *model) operation(p *porttype.PortType, op porttype.Operation) operation {
	out := operation{Name: exported(op.Name), WireName: op.Name, Doc: op.Doc, Action: op.Input.Action, since: op.Since}
	body := func(message porttype.Message, wrapper, doc string) string {
		if p.RPC {
			return m.addWrapper(xml.Name{Space: p.Name.Space, Local: wrapper}, doc, message.Parts)
		}
		name := message.Parts[0].Element
		m.messages[m.typeOfElement(name)] = true
		if name.Local != wrapper {
			m.fail("the element of %s must be named %s", message.Name, wrapper)
		}
		return exported(name.Local)
	}
	out.In = body(op.Input, op.Name, op.Doc)
	if op.Output != nil {
		out.Out = body(*op.Output, op.Name+"Response", "The reply to "+op.Name+".")
		out.ReplyAction = op.Output.Action
	}
	if out.Doc == "" {
		out.Doc = m.documentElement(op.Input.Parts)
	}
	for _, fault := range op.Faults {
		name := fault.Parts[0].Element
		m.typeOfElement(name)
		m.faults[name] = true
		out.Faults = append(out.Faults, name.Local)
	}
	return out
}

// documentElement returns what the schema says of a message's element, or else of its type.
func (m *model) documentElement(parts []porttype.Part) string {
	if len(parts) == 0 || m.elements[parts[0].Element] == nil {
		return ""
	}
	return m.elementDoc(m.elements[parts[0].Element])
}

// addWrapper adds the element that holds the parts of an rpc message, and returns its Go type.
func (m *model) addWrapper(name xml.Name, doc string, parts []porttype.Part) string {
	wrapper := structType{Name: exported(name.Local), Doc: doc}
	v, byHand := handWritten[name.Local]
	if !byHand {
		v = structValue(wrapper.Name)
		for _, part := range parts {
			f := field{value: m.valueOf(part.Type), Name: exported(part.Name), XML: xml.Name{Local: part.Name}, Walk: "required"}
			if strings.HasSuffix(part.Name, "Return") {
				f.Name = "Return"
			}
			wrapper.Fields = append(wrapper.Fields, f)
		}
		m.file().Structs = append(m.file().Structs, wrapper)
	}
	m.file().Elements = append(m.file().Elements, element{value: v, Name: wrapper.Name, XML: name})
	return wrapper.Name
}
