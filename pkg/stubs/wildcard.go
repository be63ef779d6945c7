package stubs

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

// maxOpenElements bounds the xsd:any elements in one request. Each gets its own copy of the namespace declarations
// around it, so without a bound a small message could grow several hundredfold.
const maxOpenElements = 1000

// Elements is content that the schema leaves open (xsd:any). It is copied on the way in and out, together with
// the namespaces in its scope, so that the QNames in its text keep their meaning.
// In JSON each element is a string of XML.
type Elements []*etree.Element

// MarshalJSON implements [json.Marshaler].
func (e Elements) MarshalJSON() ([]byte, error) {
	texts := make([]string, len(e))
	for i, el := range e {
		texts[i] = string(xmltree.Marshal(el))
	}
	return json.Marshal(texts)
}

// UnmarshalJSON implements [json.Unmarshaler].
func (e *Elements) UnmarshalJSON(data []byte) error {
	var texts []string
	if err := json.Unmarshal(data, &texts); err != nil {
		return err
	}
	var elements Elements
	for _, text := range texts {
		el, err := xmltree.Parse([]byte(text), xmltree.BulkLimits)
		if err != nil {
			return err
		}
		elements = append(elements, el)
	}
	*e = elements
	return nil
}

// A wildcard is one of the forms of xsd:any that the schemas use.
type wildcard int

const (
	anyNumber wildcard = iota
	anyOne
	anyOneOrMore
	anyForeign // any number, from namespaces other than the schema's
)

// open takes the children that no field before it took.
func open(s *sequence, space string, v *Elements, w wildcard) {
	if s.writing() {
		for _, el := range *v {
			s.el.AddChild(xmltree.Detach(el))
		}
		return
	}
	for i := range s.children {
		c := &s.children[i]
		if c.taken || (w == anyForeign && (c.name.Space == space || c.name.Space == "")) {
			continue
		}
		c.taken = true
		if s.decoder.open++; s.decoder.strict && s.decoder.open > maxOpenElements {
			s.fail(errTooOpen)
			continue
		}
		*v = append(*v, xmltree.Detach(c.el))
	}
	switch {
	case w == anyOne && len(*v) != 1:
		s.fail(fmt.Errorf("exactly one element belongs here, not %d", len(*v)))
	case w == anyOneOrMore && len(*v) == 0:
		s.fail(errors.New("at least one element belongs here"))
	}
}

var errTooOpen = fmt.Errorf("a request may hold at most %d elements of open content; send them under one parent", maxOpenElements)

// openContent is the codec of a type that holds nothing but a wildcard.
func openContent(space string, w wildcard) codec[Elements] {
	c := structure(func(v *Elements, s *sequence) { open(s, space, v, w) })
	c.omit = func(v *Elements) bool { return len(*v) == 0 }
	return c
}
