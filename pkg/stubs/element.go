package stubs

import (
	"encoding/xml"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

// An Element is a global element of the schemas, whose value is a T: a message, a property, or content for the index.
type Element[T any] struct {
	Name  xml.Name
	codec codec[T]
}

// Encode returns a new element that declares every namespace it uses.
func (e Element[T]) Encode(v T) *etree.Element {
	el := newRoot(e.Name)
	e.codec.write(el, &v)
	return el
}

// Decode reads an element of this name, skipping the children that it does not know. Its error is a [*DecodeError].
func (e Element[T]) Decode(el *etree.Element) (T, error) {
	return e.decode(el, &decoder{})
}

func (e Element[T]) decode(el *etree.Element, d *decoder) (T, error) {
	var v, none T
	var err error
	switch {
	case el == nil:
		err = errMissing
	case !xmltree.Is(el, e.Name):
		err = fmt.Errorf("found %s in place of %s", xmltree.Describe(xmltree.Name(el)), xmltree.Describe(e.Name))
	case d.strict && isNil(el) && isBlank(el): // SOAP::Lite marks a request without arguments as nil
		err = e.codec.read(d, el, &v)
	default:
		err = e.codec.readPresent(d, el, &v)
	}
	if err != nil {
		return none, within(e.Name.Local, err)
	}
	return v, nil
}

// A DecodeError says where and why an element does not fit the schema. Its text is safe to show to the sender.
type DecodeError struct {
	Path string // such as AddResourceToGroup/Terms/Borrower[2]
	Err  error
}

func (e *DecodeError) Error() string { return e.Path + ": " + e.Err.Error() }
func (e *DecodeError) Unwrap() error { return e.Err }

// within puts one more step at the front of an error's path.
func within(step string, err error) error {
	if inner, ok := errors.AsType[*DecodeError](err); ok {
		return &DecodeError{step + "/" + inner.Path, inner.Err}
	}
	return &DecodeError{step, err}
}

var (
	errMissing  = errors.New("this element is required")
	errRepeated = errors.New("this element may appear only once")
	errNil      = errors.New("this element needs a value, and cannot be nil")
)

// A decoder holds the state of reading one message.
type decoder struct {
	strict bool // refuse what the schema does not list
	open   int  // the xsd:any elements read so far
}

// A codec writes a T as the content of an element, and reads it back.
type codec[T any] struct {
	write func(el *etree.Element, v *T)
	read  func(d *decoder, el *etree.Element, v *T) error

	// omit reports whether an optional element is left out for this value. Structs have none: they go by pointer.
	omit func(v *T) bool
	// absent reports whether an optional element counts as not sent. When it is nil, only xsi:nil does.
	absent func(el *etree.Element) bool
	// null is the value of xsi:nil, where the schema allows it.
	null *T
}

// readPresent reads an element that must give a value.
func (c codec[T]) readPresent(d *decoder, el *etree.Element, v *T) error {
	switch {
	case !isNil(el):
		return c.read(d, el, v)
	case c.null == nil:
		return errNil
	case !isBlank(el):
		return errors.New("this element is marked nil, yet has content")
	}
	*v = *c.null
	return nil
}

// readOptional reads an element that may stand for no value: toolkits send nil and empty elements for unset fields.
func (c codec[T]) readOptional(d *decoder, el *etree.Element, v *T) error {
	if isNil(el) {
		if c.null == nil && isBlank(el) {
			return nil
		}
	} else if c.absent != nil && c.absent(el) {
		return nil
	}
	return c.readPresent(d, el, v)
}

// nillable lets one value, null, travel as xsi:nil. Such an element is written even where it is optional.
func nillable[T comparable](c codec[T], null T) codec[T] {
	return nillableIf(c, null, func(v T) bool { return v == null })
}

func nillableIf[T any](c codec[T], null T, isNull func(T) bool) codec[T] {
	write, omit := c.write, c.omit
	c.null = &null
	c.omit = func(v *T) bool { return !isNull(*v) && omit(v) }
	c.write = func(el *etree.Element, v *T) {
		if isNull(*v) {
			el.CreateAttr(xmltree.Qualify(el, xsiNil, "xsi"), "true")
		} else {
			write(el, v)
		}
	}
	return c
}

// pointer keeps an absent value apart from a zero one.
func pointer[T any](c codec[T]) codec[*T] {
	return codec[*T]{
		write: func(el *etree.Element, v **T) { c.write(el, *v) },
		read: func(d *decoder, el *etree.Element, v **T) error {
			*v = new(T)
			return c.read(d, el, *v)
		},
		omit:   func(v **T) bool { return *v == nil },
		absent: c.absent,
	}
}

var xsiNil = xml.Name{Space: "http://www.w3.org/2001/XMLSchema-instance", Local: "nil"}

func isNil(el *etree.Element) bool {
	value, _ := xmltree.Attr(el, xsiNil)
	value = xmltree.Trim(value)
	return value == "true" || value == "1"
}

// isBlank reports whether an element holds nothing but white space.
func isBlank(el *etree.Element) bool {
	text, err := textOf(el)
	return err == nil && xmltree.Trim(text) == ""
}

// textOf returns all the text of an element that must have no children.
func textOf(el *etree.Element) (string, error) {
	if len(el.Child) == 1 {
		if only, ok := el.Child[0].(*etree.CharData); ok {
			return only.Data, nil
		}
	}
	var text strings.Builder
	for _, token := range el.Child {
		switch token := token.(type) {
		case *etree.CharData:
			text.WriteString(token.Data)
		case *etree.Element:
			return "", fmt.Errorf("found the element %s where only text belongs", xmltree.Describe(xmltree.Name(token)))
		}
	}
	return text.String(), nil
}

// carriable replaces what XML cannot carry. Doing so in the tree keeps a signature true to the bytes that are sent.
func carriable(text string) string {
	plain := 0
	for plain < len(text) && text[plain] < utf8.RuneSelf && (text[plain] >= ' ' || text[plain] == '\n') {
		plain++
	}
	if plain == len(text) {
		return text
	}
	return strings.Map(func(r rune) rune {
		if (r < ' ' && r != '\t' && r != '\n' && r != '\r') || r == 0xFFFE || r == 0xFFFF {
			return '\uFFFD'
		}
		return r
	}, text)
}

func prefixFor(namespace string) string {
	if prefix, known := prefixes[namespace]; known {
		return prefix
	}
	return "ns"
}

func newRoot(name xml.Name) *etree.Element {
	el := etree.NewElement(name.Local)
	if name.Space != "" {
		el.Space = prefixFor(name.Space)
		el.CreateAttr("xmlns:"+el.Space, name.Space)
	}
	return el
}

// newChild appends an element. It relies on no default namespace being declared above an element in no namespace.
func newChild(parent *etree.Element, name xml.Name) *etree.Element {
	el := parent.CreateElement(name.Local)
	if name.Space != "" {
		el.Space = prefixFor(name.Space)
		if bound, _ := xmltree.Namespace(parent, el.Space); bound != name.Space {
			parent.CreateAttr("xmlns:"+el.Space, name.Space)
		}
	}
	return el
}
