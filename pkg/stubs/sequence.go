package stubs

import (
	"encoding/xml"
	"errors"
	"fmt"
	"strings"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

// A sequence is one walk over the fields of a struct, which either writes them or reads them. Each struct lists its
// fields once, in a walk method, so that the two directions cannot disagree.
type sequence struct {
	el *etree.Element

	// The rest is for reading, when decoder is set.
	decoder  *decoder
	space    string // the namespace of el
	children []child
	expected []xml.Name
	err      error // the first
}

type child struct {
	el    *etree.Element
	name  xml.Name
	taken bool
}

// structure makes the codec of a struct from its walk method. Children may come in any order.
func structure[T any](walk func(*T, *sequence)) codec[T] {
	return codec[T]{
		write: func(el *etree.Element, v *T) { walk(v, &sequence{el: el}) },
		read: func(d *decoder, el *etree.Element, v *T) error {
			s, err := startReading(d, el)
			if err != nil {
				return err
			}
			walk(v, s)
			return s.finishReading()
		},
	}
}

func startReading(d *decoder, el *etree.Element) (*sequence, error) {
	s := &sequence{el: el, decoder: d, space: xmltree.Name(el).Space, children: make([]child, 0, len(el.Child))}
	for _, token := range el.Child {
		switch token := token.(type) {
		case *etree.Element:
			s.children = append(s.children, child{el: token, name: xmltree.Name(token)})
		case *etree.CharData:
			if text := xmltree.Trim(token.Data); d.strict && text != "" {
				return nil, fmt.Errorf("found the text %.*q where only elements belong", maxQuoted, text)
			}
		}
	}
	return s, nil
}

// finishReading puts an unknown element before any other error, since a misspelt name also looks like a missing one.
func (s *sequence) finishReading() error {
	for _, c := range s.children {
		if s.decoder.strict && !c.taken {
			return s.unknown(c.name)
		}
	}
	return s.err
}

func (s *sequence) unknown(name xml.Name) error {
	hint := "none belongs here"
	var locals []string
	for _, want := range s.expected {
		if want.Local == name.Local {
			return fmt.Errorf("unknown element %s; the right namespace gives %s", xmltree.Describe(name), xmltree.Describe(want))
		}
		locals = append(locals, want.Local)
	}
	if len(locals) > 0 {
		hint = "the known ones are " + strings.Join(locals, ", ")
	}
	return fmt.Errorf("unknown element %s; %s", xmltree.Describe(name), hint)
}

func (s *sequence) writing() bool { return s.decoder == nil }

func (s *sequence) fail(err error) {
	if s.err == nil {
		s.err = err
	}
}

func (s *sequence) check(step string, err error) {
	if err != nil {
		s.fail(within(step, err))
	}
}

// take claims the children that go by a name. One that belongs in no namespace may be in its parent's,
// where a toolkit that writes a default namespace leaves it.
func (s *sequence) take(name xml.Name) []*etree.Element {
	if s.decoder.strict {
		s.expected = append(s.expected, name)
	}
	var found []*etree.Element
	for i := range s.children {
		c := &s.children[i]
		if c.name == name || (name.Space == "" && c.name == xml.Name{Space: s.space, Local: name.Local}) {
			c.taken = true
			found = append(found, c.el)
		}
	}
	return found
}

func required[T any](s *sequence, space, local string, v *T, c codec[T]) {
	name := xml.Name{Space: space, Local: local}
	if s.writing() {
		c.write(newChild(s.el, name), v)
		return
	}
	switch found := s.take(name); len(found) {
	case 0:
		s.check(local, errMissing)
	case 1:
		s.check(local, c.readPresent(s.decoder, found[0], v))
	default:
		s.check(local, errRepeated)
	}
}

func optional[T any](s *sequence, space, local string, v *T, c codec[T]) {
	name := xml.Name{Space: space, Local: local}
	if s.writing() {
		if !c.omit(v) {
			c.write(newChild(s.el, name), v)
		}
		return
	}
	switch found := s.take(name); len(found) {
	case 0:
	case 1:
		s.check(local, c.readOptional(s.decoder, found[0], v))
	default:
		s.check(local, errRepeated)
	}
}

// repeated never skips an empty or nil item: dropping the only Borrower would open a share to every member.
func repeated[T any](s *sequence, space, local string, items *[]T, c codec[T]) {
	name := xml.Name{Space: space, Local: local}
	if s.writing() {
		for i := range *items {
			c.write(newChild(s.el, name), &(*items)[i])
		}
		return
	}
	found := s.take(name)
	if len(found) == 0 {
		return
	}
	*items = make([]T, len(found))
	for i, el := range found {
		if err := c.readPresent(s.decoder, el, &(*items)[i]); err != nil {
			s.check(fmt.Sprintf("%s[%d]", local, i+1), err)
			return
		}
	}
}

func oneOrMore[T any](s *sequence, space, local string, items *[]T, c codec[T]) {
	repeated(s, space, local, items, c)
	if !s.writing() && len(*items) == 0 {
		s.check(local, errors.New("at least one is required"))
	}
}
