package xmltree

import (
	"encoding/xml"
	"fmt"
	"slices"
	"strings"

	"github.com/beevik/etree"
)

// parser builds the tree. Text and attribute values are copies, so keeping one does not keep the whole document.
type parser struct {
	scanner
	limits Limits
	nodes  int
	scope  []binding  // outermost first
	names  []xml.Name // scratch: the attributes of the tag being read
	text   []byte     // scratch: the text or value being read
}

type binding struct{ prefix, namespace string }

func overLimit(cause error, limit int) error { return fmt.Errorf("%w (at most %d)", cause, limit) }

func (p *parser) document() (*etree.Element, error) {
	if _, err := p.declaration(); err != nil {
		return nil, err
	}
	if err := p.outsideRoot(); err != nil {
		return nil, err
	}
	if !p.skip("<") {
		return nil, p.expected("an element")
	}
	root, err := p.element(1)
	if err != nil {
		return nil, err
	}
	if err := p.outsideRoot(); err != nil {
		return nil, err
	}
	if p.rest() != "" {
		return nil, fmt.Errorf("%w: %.20q", ErrTrailingContent, p.rest())
	}
	return root, nil
}

// outsideRoot steps over the white space and comments that may surround the root element.
func (p *parser) outsideRoot() error {
	for p.space(); p.skip("<!--"); p.space() {
		if err := p.comment(); err != nil {
			return err
		}
	}
	return p.forbiddenMarkup()
}

// forbiddenMarkup refuses what XML allows but SOAP does not (SOAP 1.1, section 3; SOAP 1.2 part 1, section 5).
func (p *parser) forbiddenMarkup() error {
	switch {
	case p.at("<?"):
		return ErrProcessingInstruction
	case p.at("<!DOCTYPE"):
		return ErrDTD
	}
	return nil
}

func (p *parser) countNode() error {
	if p.nodes++; p.nodes > p.limits.Nodes {
		return overLimit(ErrTooManyNodes, p.limits.Nodes)
	}
	return nil
}

// element reads an element whose "<" has been read.
func (p *parser) element(depth int) (*etree.Element, error) {
	if depth > p.limits.Depth {
		return nil, overLimit(ErrTooDeep, p.limits.Depth)
	}
	if err := p.countNode(); err != nil {
		return nil, err
	}
	tag, err := p.qualifiedName()
	if err != nil {
		return nil, err
	}
	el, outerScope := etree.NewElement(tag), len(p.scope)
	if err := p.attributes(el); err != nil {
		return nil, err
	}
	if err := p.checkNames(el); err != nil {
		return nil, err
	}
	if !p.skip("/>") {
		p.skip(">")
		if err := p.content(el, depth); err != nil {
			return nil, err
		}
		if err := p.endTag(tag); err != nil {
			return nil, err
		}
	}
	p.scope = p.scope[:outerScope]
	return el, nil
}

func (p *parser) endTag(tag string) error {
	start := p.pos
	if p.skip("</") && p.skip(tag) {
		if p.space(); p.skip(">") {
			return nil
		}
	}
	p.pos = start
	return p.expected("</" + tag + ">")
}

// attributes reads up to the ">" or "/>" of a start tag.
func (p *parser) attributes(el *etree.Element) error {
	for {
		separated := p.space()
		switch {
		case p.at(">"), p.at("/>"):
			return nil
		case !separated:
			return p.expected(`a space or ">"`)
		case len(el.Attr) == p.limits.Attributes:
			return overLimit(ErrTooManyAttributes, p.limits.Attributes)
		}
		if err := p.attribute(el); err != nil {
			return err
		}
	}
}

var spacesInValue = strings.NewReplacer("\n", " ", "\t", " ")

func (p *parser) attribute(el *etree.Element) error {
	if err := p.countNode(); err != nil {
		return err
	}
	name, err := p.qualifiedName()
	if err != nil {
		return err
	}
	raw, err := p.assignment()
	if err != nil {
		return err
	}
	offset := p.pos - 1 - len(raw)
	if i := strings.IndexByte(raw, '<'); i >= 0 {
		p.pos = offset + i
		return malformed(`the value of %s holds "<"; write it as &lt;`, name)
	}
	value, err := p.unescape(p.text[:0], spacesInValue.Replace(raw), offset)
	if err != nil {
		return err
	}
	p.text = value[:0]

	before := len(el.Attr)
	attr := el.CreateAttr(name, string(value))
	if len(el.Attr) == before {
		return fmt.Errorf("%w %s", ErrDuplicateAttribute, name)
	}
	if prefix, ok := DeclaredPrefix(*attr); ok {
		return p.bind(prefix, attr.Value)
	}
	return nil
}

func (p *parser) bind(prefix, namespace string) error {
	switch {
	case len(p.scope) == p.limits.Namespaces:
		return overLimit(ErrTooManyNamespaces, p.limits.Namespaces)
	case len(namespace) > MaxName:
		return overLimit(ErrNameTooLong, MaxName)
	case prefix == "xmlns", namespace == xmlnsNamespace, (prefix == "xml") != (namespace == xmlNamespace):
		return malformed("the prefixes xml and xmlns, and their namespaces, are reserved")
	case prefix != "" && namespace == "":
		return malformed("the prefix %s is bound to an empty namespace", prefix)
	}
	p.scope = append(p.scope, binding{prefix, namespace})
	return nil
}

// checkNames checks that each prefix in a start tag is bound, and that two of them do not hide a duplicate attribute.
func (p *parser) checkNames(el *etree.Element) error {
	if el.Space != "" {
		if _, err := p.resolve(el.Space); err != nil {
			return err
		}
	}
	p.names = p.names[:0]
	for _, attr := range el.Attr {
		if attr.Space == "" || attr.Space == "xmlns" {
			continue
		}
		namespace, err := p.resolve(attr.Space)
		if err != nil {
			return err
		}
		name := xml.Name{Space: namespace, Local: attr.Key}
		if slices.Contains(p.names, name) {
			return fmt.Errorf("%w %s", ErrDuplicateAttribute, Describe(name))
		}
		p.names = append(p.names, name)
	}
	return nil
}

func (p *parser) resolve(prefix string) (string, error) {
	if prefix == "xml" {
		return xmlNamespace, nil
	}
	for _, b := range slices.Backward(p.scope) {
		if b.prefix == prefix {
			return b.namespace, nil
		}
	}
	return "", errUnbound(prefix)
}

// content reads an element's children, up to its end tag or the end of the document.
func (p *parser) content(el *etree.Element, depth int) error {
	for {
		if err := p.textRun(el); err != nil {
			return err
		}
		if err := p.forbiddenMarkup(); err != nil {
			return err
		}
		if p.at("</") || !p.skip("<") {
			return nil
		}
		child, err := p.element(depth + 1)
		if err != nil {
			return err
		}
		el.AddChild(child)
	}
}

// textRun reads all that lies before the next tag, and adds it to el as one node.
func (p *parser) textRun(el *etree.Element) error {
	text := p.text[:0]
	for {
		var err error
		switch {
		case p.skip("<!--"):
			err = p.comment()
		case p.skip("<![CDATA["):
			var section string
			section, err = p.until("]]>", "a CDATA section")
			text = append(text, section...)
		case p.rest() != "" && !p.at("<"):
			text, err = p.characters(text)
		case len(text) == 0:
			return nil
		default:
			el.CreateText("").SetData(string(text)) // SetData notes white space, for etree's Indent
			p.text = text[:0]
			return p.countNode()
		}
		if err != nil {
			return err
		}
	}
}

func (p *parser) characters(text []byte) ([]byte, error) {
	offset := p.pos
	raw, _, _ := strings.Cut(p.rest(), "<")
	if i := strings.Index(raw, "]]>"); i >= 0 {
		p.pos += i
		return nil, malformed(`text cannot hold "]]>"; write it as ]]&gt;`)
	}
	p.pos += len(raw)
	return p.unescape(text, raw, offset)
}
