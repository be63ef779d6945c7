package xpath

import (
	"maps"
	"slices"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

const (
	xmlNamespace = "http://www.w3.org/XML/1998/namespace"
	// What a distinct text or name takes besides its bytes: its places in a list and a map.
	textOverhead = 64
	nameOverhead = 192
)

// Builder packs a document one element at a time, so that the whole is never a tree.
type Builder struct {
	document *Document
	names    map[spelling]int32
	texts    map[string]int32
	memory   int
	open     []openElement
	scope    []binding // outermost first
}

type spelling struct {
	kind                 kind
	prefix, space, local string
}

type openElement struct {
	node       Node
	outerScope int
}

type binding struct{ prefix, namespace string }

// NewBuilder starts a document. Give it one outermost element.
func NewBuilder() *Builder {
	b := &Builder{document: &Document{}, names: map[spelling]int32{}, texts: map[string]int32{}, open: []openElement{{node: root}}}
	b.append(spelling{kind: rootNode}, "")
	return b
}

// Size measures what has been added so far.
func (b *Builder) Size() Size { return b.document.size }

// Memory returns about how many bytes the document takes so far.
func (b *Builder) Memory() int { return b.memory }

// Document closes whatever is open, and ends the use of the builder.
func (b *Builder) Document() *Document {
	for len(b.open) > 0 {
		b.Close()
	}
	b.names, b.texts = nil, nil
	return b.document
}

// Add copies an element, with the namespaces in its scope, to the end of the element that is open.
func (b *Builder) Add(el *etree.Element) Node {
	n := b.Open(el)
	b.Close()
	return n
}

// Open is Add, but what is added until the matching Close goes into el, after the children that it has.
func (b *Builder) Open(el *etree.Element) Node {
	var inherited []binding
	if el.Parent() != nil {
		scope := xmltree.Scope(el)
		for _, prefix := range slices.Sorted(maps.Keys(scope)) {
			inherited = append(inherited, binding{prefix, scope[prefix]})
		}
	}
	return b.openWith(el, inherited)
}

// Close ends the element that was opened last.
func (b *Builder) Close() {
	last := b.open[len(b.open)-1]
	b.document.at(last.node).extent = int32(b.document.size.Nodes)
	b.open, b.scope = b.open[:len(b.open)-1], b.scope[:last.outerScope]
}

func (b *Builder) openWith(el *etree.Element, inherited []binding) Node {
	outerScope := len(b.scope)
	for _, bound := range inherited {
		b.bind(bound)
	}
	for _, attr := range el.Attr {
		if prefix, declares := xmltree.DeclaredPrefix(attr); declares {
			b.bind(binding{prefix, attr.Value})
		}
	}
	n := b.append(spelling{elementNode, el.Space, b.resolve(el.Space), el.Tag}, "")
	b.open = append(b.open, openElement{n, outerScope})

	for _, bound := range b.scope[outerScope:] {
		declaration := spelling{kind: declarationNode, prefix: "xmlns", local: bound.prefix}
		if bound.prefix == "" {
			declaration = spelling{kind: declarationNode, local: "xmlns"}
		}
		b.append(declaration, bound.namespace)
	}
	for _, attr := range el.Attr {
		switch _, declares := xmltree.DeclaredPrefix(attr); {
		case declares:
		case attr.Space == "":
			b.append(spelling{kind: attributeNode, local: attr.Key}, attr.Value)
		default:
			b.append(spelling{attributeNode, attr.Space, b.resolve(attr.Space), attr.Key}, attr.Value)
		}
	}
	for _, token := range el.Child {
		switch token := token.(type) {
		case *etree.Element:
			b.openWith(token, nil)
			b.Close()
		case *etree.CharData:
			if token.Data != "" {
				b.append(spelling{kind: textNode}, token.Data)
			}
		}
	}
	return n
}

// bind leaves out a declaration that changes nothing.
func (b *Builder) bind(bound binding) {
	if b.resolve(bound.prefix) != bound.namespace {
		b.scope = append(b.scope, bound)
	}
}

func (b *Builder) resolve(prefix string) string {
	if prefix == "xml" {
		return xmlNamespace
	}
	for _, bound := range slices.Backward(b.scope) {
		if bound.prefix == prefix {
			return bound.namespace
		}
	}
	return ""
}

func (b *Builder) append(s spelling, value string) Node {
	d := b.document
	n, r := Node(d.size.Nodes), record{name: b.internName(s), parent: b.open[len(b.open)-1].node}
	if s.kind > elementNode {
		r.extent = b.internText(value)
	}
	if n%pageSize == 0 {
		d.pages = append(d.pages, make([]record, 0, min(n, pageSize))) // the first page grows, since most documents are small
	}
	d.pages[n/pageSize] = append(d.pages[n/pageSize], r)
	d.size = d.size.Plus(d.measureOne(n))
	b.memory += recordBytes
	return n
}

func (b *Builder) internName(s spelling) int32 {
	index, known := b.names[s]
	if !known {
		qualified := s.local
		if s.prefix != "" {
			qualified = s.prefix + ":" + s.local
		}
		index = int32(len(b.document.names))
		b.names[s], b.document.names = index, append(b.document.names, name{s.kind, qualified, s.space, s.local})
		b.memory += nameOverhead + 2*len(qualified) + len(s.space)
	}
	return index
}

func (b *Builder) internText(text string) int32 {
	index, known := b.texts[text]
	if !known {
		index = int32(len(b.document.texts))
		b.texts[text], b.document.texts = index, append(b.document.texts, text)
		b.memory += textOverhead + len(text)
	}
	return index
}
