package soap

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"strings"
	"unicode"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

// Code says who is to blame for a fault. The zero value is Receiver.
type Code int

// The fault codes. SOAP 1.1 calls the first two Server and Client.
const (
	Receiver Code = iota
	Sender
	VersionMismatch
	MustUnderstand
)

func (c Code) String() string { return c.local(V12) }

func (c Code) local(v Version) string {
	switch c {
	case Sender:
		return either(v, "Client", "Sender")
	case VersionMismatch:
		return "VersionMismatch"
	case MustUnderstand:
		return "MustUnderstand"
	default:
		return either(v, "Server", "Receiver")
	}
}

// Fault is a SOAP fault in either version.
type Fault struct {
	Code Code
	// Subcodes refine Code, the most general first. SOAP 1.1 has room for one name only, so there the first
	// takes the place of Code, as WS-Addressing and WS-Security prescribe, and is read back as a Sender fault.
	Subcodes []xml.Name
	Reason   string
	Detail   []*etree.Element
	Action   string // its wsa:Action; if empty, the one for SOAP's own faults
	// AboutHeader says that a header block is at fault. SOAP 1.1, section 4.4, keeps the detail element for the Body, so
	// there Detail travels in a wsa:FaultDetail header.
	AboutHeader bool

	blocks []*etree.Element // header blocks that go with it
	status int              // if not the one that follows from Code
}

// Error returns the reason on one line that is safe for a terminal.
func (f *Fault) Error() string {
	if reason := printable(f.Reason); reason != "" {
		return reason
	}
	return fmt.Sprintf("SOAP %s fault with no reason given", f.Code)
}

func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return unicode.ReplacementChar
	}, strings.Join(strings.Fields(text), " "))
}

// message returns the fault in an envelope.
func (f *Fault) message(v Version) *Message {
	m := newMessage(v, etree.NewElement("soap:Fault"))
	setQName := func(el *etree.Element, name xml.Name) { el.SetText(xmltree.Qualify(el, name, "code")) }
	codes := append([]xml.Name{v.name(f.Code.local(v))}, f.Subcodes...)
	if v == V11 {
		setQName(m.Payload.CreateElement("faultcode"), codes[min(1, len(f.Subcodes))])
		m.Payload.CreateElement("faultstring").SetText(f.Reason)
	} else {
		parent, tag := m.Payload, "soap:Code"
		for _, code := range codes {
			parent, tag = parent.CreateElement(tag), "soap:Subcode"
			setQName(parent.CreateElement("soap:Value"), code)
		}
		text := m.Payload.CreateElement("soap:Reason").CreateElement("soap:Text")
		text.CreateAttr("xml:lang", "en")
		text.SetText(f.Reason)
	}
	if len(f.Detail) > 0 {
		detail := etree.NewElement(either(v, "detail", "soap:Detail"))
		if v == V11 && f.AboutHeader {
			detail.Space, detail.Tag = "wsa", faultDetail.Local
			detail.CreateAttr("xmlns:wsa", AddressingNamespace)
			m.AddBlock(detail)
		} else {
			m.Payload.AddChild(detail)
		}
		for _, el := range f.Detail {
			detail.AddChild(xmltree.Detach(el))
		}
	}
	for _, block := range f.blocks {
		m.AddBlock(xmltree.Detach(block))
	}
	return m
}

// fault reads the payload as a fault. It takes what it can from a malformed one, so that the reason is not lost.
func (m *Message) fault() *Fault {
	f := &Fault{Action: m.Action}
	var values []*etree.Element
	var detail *etree.Element
	if v := m.Version; v == V11 {
		// These are unqualified, but some servers leave a default namespace in force: match any.
		values = m.Payload.SelectElements("faultcode")
		f.Reason = m.Payload.SelectElement("faultstring").NotNil().Text()
		detail = cmp.Or(m.Payload.SelectElement("detail"), m.Block(faultDetail))
	} else {
		for code := xmltree.Child(m.Payload, v.name("Code")); code != nil; code = xmltree.Child(code, v.name("Subcode")) {
			values = append(values, xmltree.Children(code, v.name("Value"))...)
		}
		f.Reason = xmltree.Child(xmltree.Child(m.Payload, v.name("Reason")), v.name("Text")).NotNil().Text()
		detail = xmltree.Child(m.Payload, v.name("Detail"))
	}
	f.Detail = detail.NotNil().ChildElements()

	for i, value := range values {
		switch name, err := xmltree.ResolveQName(value, value.Text()); {
		case err != nil:
		case i > 0:
			f.Subcodes = append(f.Subcodes, name)
		case name.Space == m.Version.Namespace():
			f.Code = codeNamed(m.Version, name.Local)
		default:
			f.Code, f.Subcodes = Sender, []xml.Name{name}
		}
	}
	return f
}

func codeNamed(v Version, local string) Code {
	general, _, _ := strings.Cut(local, ".") // as in SOAP 1.1's Client.Authentication
	for _, code := range []Code{Sender, VersionMismatch, MustUnderstand} {
		if code.local(v) == general {
			return code
		}
	}
	return Receiver
}
