package xmltree

import (
	"encoding/xml"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/beevik/etree"
)

const (
	xmlNamespace   = "http://www.w3.org/XML/1998/namespace"
	xmlnsNamespace = "http://www.w3.org/2000/xmlns/"
)

// Name returns an element's namespace and local name.
func Name(el *etree.Element) xml.Name {
	namespace, _ := Namespace(el, el.Space)
	return xml.Name{Space: namespace, Local: el.Tag}
}

// Describe quotes a name for an error message, as "{namespace}local".
func Describe(name xml.Name) string {
	if name.Space == "" {
		return fmt.Sprintf("%.*q", MaxName, name.Local)
	}
	return fmt.Sprintf("%.*q", 2*MaxName, "{"+name.Space+"}"+name.Local)
}

// Is reports whether an element has the given name, whatever its prefix. A nil element has none.
func Is(el *etree.Element, name xml.Name) bool {
	return el != nil && el.Tag == name.Local && Name(el) == name
}

// Children returns the children with the given name. A nil parent has none.
func Children(parent *etree.Element, name xml.Name) []*etree.Element {
	if parent == nil {
		return nil
	}
	var found []*etree.Element
	for _, token := range parent.Child {
		if child, ok := token.(*etree.Element); ok && Is(child, name) {
			found = append(found, child)
		}
	}
	return found
}

// Child returns the first child with the given name, or nil. A nil parent has none, so calls can be nested.
func Child(parent *etree.Element, name xml.Name) *etree.Element {
	if found := Children(parent, name); len(found) > 0 {
		return found[0]
	}
	return nil
}

// Attr returns the value of the attribute with the given name, and whether it is there.
// Unlike etree's SelectAttr, it never takes a qualified attribute for an unqualified one.
func Attr(el *etree.Element, name xml.Name) (string, bool) {
	if attr := findAttr(el, name); attr != nil {
		return attr.Value, true
	}
	return "", false
}

// SetAttr sets or replaces an attribute in a namespace, with a prefix chosen as by Qualify.
func SetAttr(el *etree.Element, name xml.Name, suggestedPrefix, value string) {
	if attr := findAttr(el, name); attr != nil {
		attr.Value = value
		return
	}
	el.CreateAttr(Qualify(el, name, suggestedPrefix), value)
}

func findAttr(el *etree.Element, name xml.Name) *etree.Attr {
	for i, attr := range el.Attr {
		if attr.Key != name.Local || (attr.Space == "") != (name.Space == "") {
			continue
		}
		if namespace, _ := Namespace(el, attr.Space); attr.Space == "" || namespace == name.Space {
			return &el.Attr[i]
		}
	}
	return nil
}

// Trim removes the white space that XML Schema ignores around a URI, a number, a time or a QName.
func Trim(text string) string { return strings.TrimFunc(text, isSpace) }

// Value returns the trimmed text that an element begins with. A nil element has none.
func Value(el *etree.Element) string {
	if el == nil {
		return ""
	}
	return Trim(el.Text())
}

// DeclaredPrefix reports whether an attribute is a namespace declaration, and of which prefix.
// The default namespace has the empty prefix.
func DeclaredPrefix(attr etree.Attr) (string, bool) {
	if attr.Space == "xmlns" {
		return attr.Key, true
	}
	return "", attr.Space == "" && attr.Key == "xmlns"
}

// Namespace returns what a prefix stands for at an element, and whether it is bound. The empty prefix always is.
func Namespace(el *etree.Element, prefix string) (string, bool) {
	if prefix == "xml" {
		return xmlNamespace, true
	}
	for ; el != nil; el = el.Parent() {
		for _, attr := range el.Attr {
			if declared, ok := DeclaredPrefix(attr); ok && declared == prefix {
				return attr.Value, true
			}
		}
	}
	return "", prefix == ""
}

// Scope returns the namespaces declared on an element and its ancestors, by prefix.
func Scope(el *etree.Element) map[string]string {
	scope := map[string]string{}
	for _, b := range bindings(el) {
		scope[b.prefix] = b.namespace
	}
	return scope
}

// bindings lists the declarations in force at an element, innermost first.
func bindings(el *etree.Element) []binding {
	var found []binding
	seen := map[string]bool{}
	for ; el != nil; el = el.Parent() {
		for _, attr := range el.Attr {
			if prefix, ok := DeclaredPrefix(attr); ok && !seen[prefix] {
				seen[prefix] = true
				found = append(found, binding{prefix, attr.Value})
			}
		}
	}
	return found
}

func errUnbound(prefix string) error {
	return fmt.Errorf("%w %.40q; declare it with an xmlns attribute", ErrUnboundPrefix, prefix)
}

// ResolveQName reads a QName found in the text or an attribute of el. Without a prefix it is in the default namespace.
func ResolveQName(el *etree.Element, text string) (xml.Name, error) {
	s := scanner{src: Trim(text)}
	if _, err := s.qualifiedName(); err != nil || s.rest() != "" {
		return xml.Name{}, malformed("%.80q is not a QName", s.src)
	}
	prefix, local, prefixed := strings.Cut(s.src, ":")
	if !prefixed {
		prefix, local = "", s.src
	}
	namespace, bound := Namespace(el, prefix)
	if !bound {
		return xml.Name{}, errUnbound(prefix)
	}
	return xml.Name{Space: namespace, Local: local}, nil
}

// ResolveName is ResolveQName, but also reads "{namespace}local", for writers that cannot declare a prefix for text.
func ResolveName(el *etree.Element, text string) (xml.Name, error) {
	expanded, braced := strings.CutPrefix(Trim(text), "{")
	if !braced {
		return ResolveQName(el, text)
	}
	namespace, local, _ := strings.Cut(expanded, "}")
	if local == "" || nameLength(local) != len(local) || len(local) > MaxName || len(namespace) > MaxName {
		return xml.Name{}, malformed("%.80q is not a QName, nor of the form {namespace}name", Trim(text))
	}
	return xml.Name{Space: namespace, Local: local}, nil
}

// IsBareName reports whether text is a name with neither a prefix nor a namespace in braces.
func IsBareName(text string) bool {
	text = Trim(text)
	return text != "" && nameLength(text) == len(text)
}

// Qualify returns "prefix:local" for a name in a namespace, to be used on or within el. If no prefix in scope
// fits, it declares one on el: the suggested one, numbered if that is taken.
func Qualify(el *etree.Element, name xml.Name, suggested string) string {
	for _, b := range bindings(el) {
		if b.namespace == name.Space && b.prefix != "" {
			return b.prefix + ":" + name.Local
		}
	}
	prefix := suggested
	for n := 2; ; n++ {
		if _, taken := Namespace(el, prefix); !taken {
			el.CreateAttr("xmlns:"+prefix, name.Space)
			return prefix + ":" + name.Local
		}
		prefix = suggested + strconv.Itoa(n)
	}
}

// Detach returns a copy of an element that stands alone. It declares every namespace that was in scope,
// used or not, since text may hold QNames.
func Detach(el *etree.Element) *etree.Element {
	detached := clone(el)
	declare(detached, bindings(el))
	return detached
}

// CopyAttributes gives an element the attributes of its namesake in another tree, if that has any. The namespaces in
// their scope come along, since a value may be a QName. The children of to must declare their own.
func CopyAttributes(to, from *etree.Element) {
	attributes := slices.DeleteFunc(slices.Clone(from.Attr), func(attr etree.Attr) bool {
		_, declares := DeclaredPrefix(attr)
		return declares
	})
	if len(attributes) == 0 {
		return
	}
	declare(to, bindings(from))
	if Name(to) != Name(from) { // its own prefix has been given another meaning
		to.Space = from.Space
	}
	for _, attr := range attributes {
		to.CreateAttr(attr.FullKey(), attr.Value)
	}
}

func declare(el *etree.Element, all []binding) {
	for _, b := range all {
		if b.prefix == "" {
			el.CreateAttr("xmlns", b.namespace)
		} else {
			el.CreateAttr("xmlns:"+b.prefix, b.namespace)
		}
	}
}

// clone copies elements and text. etree's Copy would leave each attribute pointing into the old tree.
func clone(el *etree.Element) *etree.Element {
	copied := etree.NewElement(el.FullTag())
	for _, attr := range el.Attr {
		copied.CreateAttr(attr.FullKey(), attr.Value)
	}
	for _, token := range el.Child {
		switch token := token.(type) {
		case *etree.Element:
			copied.AddChild(clone(token))
		case *etree.CharData:
			copied.CreateText("").SetData(token.Data)
		}
	}
	return copied
}
