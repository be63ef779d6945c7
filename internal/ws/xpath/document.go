package xpath

import (
	"strings"

	"github.com/beevik/etree"
)

// Node is a node of one Document. Nodes compare in document order.
type Node int32

const (
	root Node = 0
	// Outermost is the element that holds all others.
	Outermost Node = 1
)

type kind uint8

const (
	rootNode kind = iota
	elementNode
	textNode
	attributeNode
	declarationNode // of a namespace; no axis reaches it
)

// name is what all nodes of one kind and spelling share.
type name struct {
	kind                    kind
	qualified, space, local string
}

// record is a node. An element is followed by its declarations and attributes, and then by its descendants.
type record struct {
	name   int32
	parent Node
	extent int32 // of the root or an element, the node after its last; of any other, its value in texts
}

const (
	recordBytes = 12
	pageSize    = 4096 // records are kept in pages, so that a growing document is never copied
)

// Document is XML in about a tenth of the memory of an etree: 12 bytes a node, and each distinct string once.
// It has no comments or processing instructions, as SOAP has none.
type Document struct {
	pages [][]record
	names []name
	texts []string
	size  Size
}

// Size measures XML.
type Size struct {
	Nodes int // elements, attributes, namespace declarations and runs of text
	Bytes int // when written, near enough
}

// Plus returns the sum.
func (s Size) Plus(other Size) Size { return Size{s.Nodes + other.Nodes, s.Bytes + other.Bytes} }

// Within reports whether s is no more than limit in either respect.
func (s Size) Within(limit Size) bool { return s.Nodes <= limit.Nodes && s.Bytes <= limit.Bytes }

func (d *Document) at(n Node) *record { return &d.pages[uint32(n)/pageSize][uint32(n)%pageSize] }

func (d *Document) name(n Node) *name { return &d.names[d.at(n).name] }

func (d *Document) kind(n Node) kind { return d.name(n).kind }

// inTree reports whether a node can be a child.
func (d *Document) inTree(n Node) bool { return d.kind(n) <= textNode }

// after returns the first node that is neither n nor within it.
func (d *Document) after(n Node) Node {
	if d.kind(n) <= elementNode {
		return Node(d.at(n).extent)
	}
	return n + 1
}

// Value returns the value of a text or attribute node, and false for an element or the root.
func (d *Document) Value(n Node) (string, bool) {
	if d.kind(n) <= elementNode {
		return "", false
	}
	return d.texts[d.at(n).extent], true
}

// Element returns a copy of an element, which declares every namespace in its scope.
// For the root it returns the outermost element.
func (d *Document) Element(n Node) *etree.Element {
	n = max(n, Outermost)
	el := etree.NewElement(d.name(n).qualified)
	for _, declaration := range d.inherited(n) {
		d.fill(el, declaration, declaration+1)
	}
	d.fill(el, n+1, d.after(n))
	return el
}

// fill gives el the siblings from first up to end.
func (d *Document) fill(el *etree.Element, first, end Node) {
	for n := first; n < end; n = d.after(n) {
		value, _ := d.Value(n)
		switch name := d.name(n); name.kind {
		case elementNode:
			d.fill(el.CreateElement(name.qualified), n+1, d.after(n))
		case textNode:
			el.CreateText(value)
		default:
			el.CreateAttr(name.qualified, value)
		}
	}
}

// inherited returns the declarations on an element's ancestors, outermost first.
func (d *Document) inherited(n Node) []Node {
	parent := d.at(n).parent
	if parent == root {
		return nil
	}
	declarations := d.inherited(parent)
	for m := parent + 1; !d.inTree(m); m++ { // the loop stops at the first child, at n at the latest
		if d.kind(m) == declarationNode {
			declarations = append(declarations, m)
		}
	}
	return declarations
}

// Measure returns the size of a node with all that is in it, as Element or Value would give it.
func (d *Document) Measure(n Node) (size Size) {
	n = max(n, Outermost)
	if d.kind(n) == elementNode {
		for _, declaration := range d.inherited(n) {
			size = size.Plus(d.measureOne(declaration))
		}
	}
	for m, end := n, d.after(n); m < end; m++ {
		size = size.Plus(d.measureOne(m))
	}
	return size
}

func (d *Document) measureOne(n Node) Size {
	value, _ := d.Value(n)
	return MeasureText(value).Plus(Size{Bytes: 2*len(d.name(n).qualified) + len("<></>")})
}

// MeasureText returns the size of one run of text, with its escapes.
func MeasureText(text string) Size {
	size := Size{1, len(text)}
	for i := range len(text) {
		switch text[i] {
		case '&', '<', '>', '"', '\t', '\n', '\r':
			size.Bytes += len("&amp;") - 1
		}
	}
	return size
}

// stringValue returns all the text within a node (section 5 of the standard).
func (r *run) stringValue(n Node) string {
	if value, isLeaf := r.Value(n); isLeaf {
		return r.read(value)
	}
	end, length, last := r.after(n), 0, ""
	r.spend(int(end - n))
	for m := n; m < end; m++ {
		if r.kind(m) == textNode {
			last, _ = r.Value(m)
			length += len(last)
		}
	}
	if length == len(last) {
		return r.read(last)
	}
	r.hold(length)
	var joined strings.Builder
	joined.Grow(length)
	for m := n; m < end; m++ {
		if r.kind(m) == textNode {
			joined.WriteString(r.texts[r.at(m).extent])
		}
	}
	return r.read(joined.String())
}
