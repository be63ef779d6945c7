package porttype

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

const (
	derive       = "urn:gridshare:derive"
	notification = "http://docs.oasis-open.org/wsn/b-2"
)

// A File is one parsed contract.
type File struct {
	Name string
	Root *etree.Element
}

// Namespace returns the file's target namespace.
func (f File) Namespace() string { return f.Root.SelectAttrValue("targetNamespace", "") }

// ReadFiles parses the files that match a pattern, in the order of their names. There must be some.
func ReadFiles(dir fs.FS, pattern string) ([]File, error) {
	names, err := fs.Glob(dir, pattern)
	if err != nil || len(names) == 0 {
		return nil, cmp.Or(err, fmt.Errorf("no file matches %s", pattern))
	}
	files := make([]File, len(names))
	for i, name := range names {
		data, err := fs.ReadFile(dir, name)
		if err != nil {
			return nil, err
		}
		root, err := xmltree.Parse(data, xmltree.BulkLimits)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		files[i] = File{name, root}
	}
	return files, nil
}

// Load returns the port types of all the WSDL files in a directory.
func Load(dir fs.FS) ([]*PortType, error) {
	files, err := ReadFiles(dir, "*.wsdl")
	if err != nil {
		return nil, err
	}
	l := loader{messages: map[xml.Name]Message{}}
	for _, l.file = range files {
		for _, el := range l.children(l.file.Root, "message", "import", "types", "portType") {
			l.addMessage(el)
		}
	}
	var all []*PortType
	var sources []*etree.Element
	for _, l.file = range files {
		for _, el := range xmltree.Children(l.file.Root, xml.Name{Space: WSDL, Local: "portType"}) {
			all, sources = append(all, l.portType(el)), append(sources, el)
		}
	}
	for i, p := range all {
		l.file.Name = p.File
		for _, extended := range strings.Fields(derived(sources[i], "extends")) {
			name, since, _ := strings.Cut(extended, "@")
			base := slices.IndexFunc(all, func(b *PortType) bool { return b.Name.Local == name })
			if base < 0 || derived(sources[base], "extends") != "" {
				l.fail("%s extends %s, which must be a port type that extends no other", p.Name.Local, name)
				continue
			}
			p.Extends = append(p.Extends, Base{all[base], l.version(name, since)})
		}
	}
	return all, errors.Join(l.errs...)
}

type loader struct {
	file     File // the one being read
	messages map[xml.Name]Message
	common   []Message
	errs     []error
}

func (l *loader) fail(format string, args ...any) {
	l.errs = append(l.errs, fmt.Errorf("%s: %s", l.file.Name, fmt.Sprintf(format, args...)))
}

// children returns the WSDL children of one kind, and fails on any that is not among the others allowed.
func (l *loader) children(parent *etree.Element, wanted string, others ...string) (found []*etree.Element) {
	for _, el := range parent.ChildElements() {
		switch name := xmltree.Name(el); {
		case name == xml.Name{Space: WSDL, Local: wanted}:
			found = append(found, el)
		case name.Space != WSDL || !slices.Contains(others, name.Local):
			l.fail("%s is not supported in %s", el.FullTag(), parent.Tag)
		}
	}
	return found
}

func (l *loader) qname(el *etree.Element, attr xml.Name) xml.Name {
	text, ok := xmltree.Attr(el, attr)
	if !ok {
		return xml.Name{}
	}
	name, err := xmltree.ResolveQName(el, text)
	if err != nil {
		l.fail("%s of %s: %v", attr.Local, el.Tag, err)
	}
	return name
}

func (l *loader) addMessage(el *etree.Element) {
	m := Message{Name: el.SelectAttrValue("name", "")}
	common := false
	for _, part := range l.children(el, "part") {
		m.Parts = append(m.Parts, Part{
			Name:    part.SelectAttrValue("name", ""),
			Element: l.qname(part, xml.Name{Local: "element"}),
			Type:    l.qname(part, xml.Name{Local: "type"}),
		})
		common = derived(part, "common") == "true"
	}
	name := xml.Name{Space: l.file.Namespace(), Local: m.Name}
	if _, taken := l.messages[name]; taken {
		l.fail("message %s is defined twice", m.Name)
	}
	l.messages[name] = m
	if common {
		l.common = append(l.common, m)
	}
}

func (l *loader) portType(el *etree.Element) *PortType {
	p := &PortType{
		File:       l.file.Name,
		Name:       xml.Name{Space: l.file.Namespace(), Local: el.SelectAttrValue("name", "")},
		Doc:        documentation(el),
		Service:    derived(el, "service"),
		RPC:        derived(el, "style") == "rpc",
		Properties: l.qname(el, PropertiesAttr),
	}
	l.allowDerived(el, "service", "extends", "style")
	for _, op := range l.children(el, "operation", "documentation") {
		p.Own = append(p.Own, l.operation(p, op))
	}
	return p
}

// allowDerived fails on any other attribute of our namespace, so that a misspelt one is not ignored.
func (l *loader) allowDerived(el *etree.Element, names ...string) {
	for _, attr := range el.Attr {
		if attr.NamespaceURI() == derive && !slices.Contains(names, attr.Key) {
			l.fail("%s is not supported on %s", attr.FullKey(), el.Tag)
		}
	}
}

// version reads the version in which something joined a port type. The default is the first.
func (l *loader) version(of, text string) int {
	version, _ := strconv.Atoi(cmp.Or(text, "1"))
	if version < 1 {
		l.fail("what follows derive:since or @ for %s must be a version number, such as 2", of)
	}
	return version
}

func (l *loader) operation(p *PortType, el *etree.Element) Operation {
	op := Operation{Name: el.SelectAttrValue("name", ""), Doc: documentation(el)}
	l.allowDerived(el, "since")
	op.Since = l.version(op.Name, derived(el, "since"))
	message := func(use *etree.Element, suffix string) Message {
		m := l.message(use, p.RPC && suffix != "")
		if action, explicit := xmltree.Attr(use, ActionAttr); explicit || p.RPC {
			m.Action = action
		} else {
			m.Action = p.Name.Space + ":" + p.Name.Local + ":" + op.Name + suffix
		}
		return m
	}
	for _, fault := range l.children(el, "fault", "documentation", "input", "output") {
		op.Faults = append(op.Faults, message(fault, ""))
	}
	if input := xmltree.Child(el, xml.Name{Space: WSDL, Local: "input"}); input != nil {
		op.Input = message(input, "Request")
	} else {
		l.fail("operation %s has no input", op.Name)
	}
	if output := xmltree.Child(el, xml.Name{Space: WSDL, Local: "output"}); output != nil {
		op.Output = new(message(output, "Response"))
	}
	if op.Output != nil && !p.RPC {
		op.Faults = append(op.Faults, l.common...)
		for i, fault := range op.Faults {
			op.Faults[i].Action = faultAction(fault)
		}
	}
	return op
}

// message finds the message that an input, output or fault names.
func (l *loader) message(use *etree.Element, rpc bool) Message {
	name := l.qname(use, xml.Name{Local: "message"})
	m, ok := l.messages[name]
	switch {
	case !ok:
		l.fail("message %s is not defined", name.Local)
	case !rpc && (len(m.Parts) != 1 || m.Parts[0].Element.Local == ""):
		l.fail("message %s needs exactly one part, with an element", name.Local)
	}
	return m
}

func faultAction(fault Message) string {
	if slices.ContainsFunc(fault.Parts, func(p Part) bool { return p.Element.Space == notification }) {
		return NotificationFaultAction
	}
	return ResourceFaultAction
}

func derived(el *etree.Element, attr string) string {
	value, _ := xmltree.Attr(el, xml.Name{Space: derive, Local: attr})
	return value
}

func documentation(el *etree.Element) string {
	return strings.Join(strings.Fields(xmltree.Value(xmltree.Child(el, xml.Name{Space: WSDL, Local: "documentation"}))), " ")
}
