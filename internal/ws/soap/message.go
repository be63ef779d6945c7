package soap

import (
	"encoding/xml"
	"fmt"
	"slices"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

// MaxHeaders bounds the header blocks of a message, each of which may need a digest. Real messages have under ten.
const MaxHeaders = 32

// Message is an envelope, received or about to be sent. The elements are all part of one tree.
type Message struct {
	Version  Version
	Envelope *etree.Element
	Header   *etree.Element // nil if there is none
	Body     *etree.Element
	Payload  *etree.Element // the one child of Body
	Addressing

	// Blocks are the header blocks that count: those of WS-Addressing, the reference parameters, and those
	// that the reader said it understands. No others may be acted on, for a signature need not cover them.
	Blocks []*etree.Element
}

// Block returns the one of Blocks that has the given name, or nil.
func (m *Message) Block(name xml.Name) *etree.Element {
	for _, block := range m.Blocks {
		if xmltree.Is(block, name) {
			return block
		}
	}
	return nil
}

// IsFault reports whether the payload is a SOAP fault.
func (m *Message) IsFault() bool { return xmltree.Is(m.Payload, m.Version.name("Fault")) }

// newMessage puts payload in an envelope: itself if it has no parent, and otherwise a copy.
func newMessage(version Version, payload *etree.Element) *Message {
	if payload.Parent() != nil {
		payload = xmltree.Detach(payload)
	}
	m := &Message{Version: version, Envelope: etree.NewElement("soap:Envelope"), Payload: payload}
	m.Envelope.CreateAttr("xmlns:soap", version.Namespace())
	m.Body = m.Envelope.CreateElement("soap:Body")
	m.Body.AddChild(payload)
	return m
}

// marshal returns the message as it is sent. Ruby's soap4r cannot read one that has no XML declaration.
func (m *Message) marshal() []byte {
	return slices.Concat([]byte(xml.Header), xmltree.Marshal(m.Envelope))
}

// AddBlock appends a header block to a message that is about to be sent.
func (m *Message) AddBlock(block *etree.Element) {
	m.header().AddChild(block)
	m.Blocks = append(m.Blocks, block)
}

func (m *Message) header() *etree.Element {
	if m.Header == nil {
		m.Header = etree.NewElement("soap:Header")
		m.Envelope.InsertChildAt(0, m.Header)
	}
	return m.Header
}

// read fills the message from a parsed document. After an error it holds what is needed to answer.
func (m *Message) read(root *etree.Element, understood []xml.Name) error {
	switch name := xmltree.Name(root); name {
	case V11.name("Envelope"):
		m.Version = V11
	case V12.name("Envelope"):
		m.Version = V12
	default:
		return &RequestError{
			err:   fmt.Errorf("%w: the root element is %s", ErrVersionMismatch, xmltree.Describe(name)),
			fault: Fault{Code: VersionMismatch, blocks: []*etree.Element{upgradeBlock()}},
		}
	}
	m.Envelope = root

	parts, err := elementsOf(root)
	if err != nil {
		return err
	}
	if len(parts) > 0 && xmltree.Is(parts[0], m.Version.name("Header")) {
		m.Header, parts = parts[0], parts[1:]
	}
	if len(parts) != 1 || !xmltree.Is(parts[0], m.Version.name("Body")) {
		return fmt.Errorf("%w: it must hold an optional Header, then a Body, and nothing else", ErrEnvelope)
	}
	m.Body = parts[0]
	if err := m.readHeader(understood); err != nil {
		refusal := newRequestError(err)
		refusal.fault.AboutHeader = true
		return refusal
	}

	payloads, err := elementsOf(m.Body)
	if err != nil {
		return err
	}
	if len(payloads) != 1 {
		return fmt.Errorf("%w: the Body must hold one element, not %d", ErrEnvelope, len(payloads))
	}
	m.Payload = payloads[0]
	return nil
}

// elementsOf returns the children of a part of the envelope, where text has no place.
func elementsOf(part *etree.Element) ([]*etree.Element, error) {
	for _, token := range part.Child {
		if text, ok := token.(*etree.CharData); ok && xmltree.Trim(text.Data) != "" {
			return nil, fmt.Errorf("%w: stray text %.20q in the %s", ErrEnvelope, xmltree.Trim(text.Data), part.Tag)
		}
	}
	return part.ChildElements(), nil
}

func (m *Message) readHeader(understood []xml.Name) error {
	if m.Header == nil {
		return nil
	}
	blocks, err := elementsOf(m.Header)
	if err != nil {
		return err
	}
	if len(blocks) > MaxHeaders {
		return fmt.Errorf("%w: too many header blocks (at most %d)", xmltree.ErrLimit, MaxHeaders)
	}
	var unknown []xml.Name
	for _, block := range blocks {
		if !m.Version.addressedToUs(block) {
			continue
		}
		mandatory, err := flag(block, m.Version.name("mustUnderstand"))
		if err != nil {
			return err
		}
		parameter, err := flag(block, isReferenceParameter)
		if err != nil {
			return err
		}
		name := xmltree.Name(block)
		known := isAddressingHeader(name) || slices.Contains(understood, name)
		if mandatory && !known {
			unknown = append(unknown, name)
		}
		if known || parameter {
			m.Blocks = append(m.Blocks, block)
		}
	}

	// Addressing is read in any case, so that a fault can name the message that it answers.
	err = m.readAddressing()
	if len(unknown) > 0 {
		return errNotUnderstood(m.Version, unknown)
	}
	if err != nil {
		return err
	}
	for _, block := range m.Blocks {
		if name := xmltree.Name(block); slices.Contains(understood, name) && m.Block(name) != block {
			return fmt.Errorf("%w: more than one %s header", ErrEnvelope, xmltree.Describe(name))
		}
	}
	return nil
}

// addressedToUs reports whether a header block is meant for the ultimate receiver.
func (v Version) addressedToUs(block *etree.Element) bool {
	role, _ := xmltree.Attr(block, v.name(either(v, "actor", "role")))
	switch xmltree.Trim(role) {
	case "":
		return true
	case "http://schemas.xmlsoap.org/soap/actor/next":
		return v == V11
	case V12.Namespace() + "/role/next", V12.Namespace() + "/role/ultimateReceiver":
		return v == V12
	}
	return false
}

// flag reads an xsd:boolean attribute, which is false when absent.
func flag(block *etree.Element, name xml.Name) (bool, error) {
	text, present := xmltree.Attr(block, name)
	switch text = xmltree.Trim(text); {
	case text == "1", text == "true":
		return true, nil
	case text == "0", text == "false", !present:
		return false, nil
	}
	return false, fmt.Errorf("%w: %s is %.20q, not 1 or 0", ErrEnvelope, name.Local, text)
}

func errNotUnderstood(version Version, names []xml.Name) error {
	fault := Fault{Code: MustUnderstand}
	for _, name := range names {
		if version == V12 && name.Space != "" {
			block := etree.NewElement("soap:NotUnderstood")
			block.CreateAttr("qname", xmltree.Qualify(block, name, "h"))
			fault.blocks = append(fault.blocks, block)
		}
	}
	return &RequestError{err: fmt.Errorf("%w: %s", ErrMustUnderstand, xmltree.Describe(names[0])), fault: fault}
}

// upgradeBlock lists the envelopes that are spoken, in the form that both versions use (SOAP 1.2 part 1, appendix A).
func upgradeBlock() *etree.Element {
	block := etree.NewElement("soap12:Upgrade")
	block.CreateAttr("xmlns:soap12", V12.Namespace())
	for _, version := range []Version{V12, V11} {
		supported := block.CreateElement("soap12:SupportedEnvelope")
		supported.CreateAttr("qname", xmltree.Qualify(supported, version.name("Envelope"), "soap11"))
	}
	return block
}
