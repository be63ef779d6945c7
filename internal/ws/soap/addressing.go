package soap

import (
	"crypto/rand"
	"encoding/xml"
	"fmt"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

// AddressingNamespace is that of WS-Addressing 1.0.
const AddressingNamespace = "http://www.w3.org/2005/08/addressing"

const (
	// Anonymous is the address that means "the other end of this connection".
	Anonymous = AddressingNamespace + "/anonymous"

	noAddress             = AddressingNamespace + "/none"
	replyRelationship     = AddressingNamespace + "/reply"
	addressingFaultAction = AddressingNamespace + "/fault"
	soapFaultAction       = AddressingNamespace + "/soap/fault"
)

// MaxReplyParameters bounds the reference parameters of a ReplyTo or FaultTo, which are copied into the reply.
const MaxReplyParameters = 8

func wsa(local string) xml.Name { return xml.Name{Space: AddressingNamespace, Local: local} }

var (
	isReferenceParameter = wsa("IsReferenceParameter")
	faultDetail          = wsa("FaultDetail")
)

// Addressing holds the WS-Addressing headers of a message. A caller may send any of them, or none.
type Addressing struct {
	Action    string
	MessageID string
	To        string
	RelatesTo string // the MessageID of the request that this message answers

	// ReferenceParameters are the header blocks marked with wsa:IsReferenceParameter.
	ReferenceParameters []*etree.Element

	addressed                        bool
	replyParameters, faultParameters []*etree.Element
}

func isAddressingHeader(name xml.Name) bool {
	return name == faultDetail || (name.Space == AddressingNamespace &&
		slices.Contains([]string{"Action", "MessageID", "To", "From", "ReplyTo", "FaultTo", "RelatesTo"}, name.Local))
}

// readAddressing reads every header that it can, and reports the first that is wrong.
func (m *Message) readAddressing() error {
	var first error
	for _, block := range m.Blocks {
		if marked, _ := flag(block, isReferenceParameter); marked {
			m.ReferenceParameters = append(m.ReferenceParameters, block)
		}
		if isAddressingHeader(xmltree.Name(block)) {
			m.addressed = true
			if err := m.readAddressingHeader(block); first == nil {
				first = err
			}
		}
	}
	if m.Block(wsa("FaultTo")) == nil {
		m.faultParameters = m.replyParameters
	}
	return first
}

func (m *Message) readAddressingHeader(block *etree.Element) (err error) {
	if block.Tag != "RelatesTo" && m.Block(wsa(block.Tag)) != block {
		return errAddressing(block, "InvalidCardinality", "appears more than once")
	}
	switch block.Tag {
	case "Action":
		if len(block.Child) > 0 { // zeep sends an empty one for an operation whose soapAction is empty
			m.Action, err = readURI(block)
		}
	case "MessageID":
		m.MessageID, err = readURI(block)
	case "To":
		m.To, err = readURI(block)
	case "ReplyTo":
		m.replyParameters, err = readReturnAddress(block)
	case "FaultTo":
		m.faultParameters, err = readReturnAddress(block)
	case "RelatesTo":
		if kind, given := xmltree.Attr(block, xml.Name{Local: "RelationshipType"}); given && xmltree.Trim(kind) != replyRelationship {
			return nil
		}
		if m.RelatesTo != "" {
			return errAddressing(block, "InvalidCardinality", "appears more than once")
		}
		m.RelatesTo, err = readURI(block)
	}
	return err
}

func readURI(block *etree.Element) (string, error) {
	uri := xmltree.Value(block)
	if uri == "" || len(block.ChildElements()) > 0 || strings.ContainsAny(uri, "\t\r\n") {
		return "", errAddressing(block, "", "must hold a URI and nothing else")
	}
	return uri, nil
}

// readReturnAddress returns the reference parameters of a ReplyTo or FaultTo.
func readReturnAddress(block *etree.Element) ([]*etree.Element, error) {
	addresses := xmltree.Children(block, wsa("Address"))
	if len(addresses) != 1 {
		return nil, errAddressing(block, "MissingAddressInEPR", "must hold one wsa:Address")
	}
	// Toolkits put the address "none" on one-way messages.
	if address := xmltree.Value(addresses[0]); address != Anonymous && address != noAddress {
		return nil, errAddressing(block, "OnlyAnonymousAddressSupported",
			"must be left out or be "+Anonymous+", since replies go back on the same connection")
	}
	parameters := xmltree.Child(block, wsa("ReferenceParameters")).NotNil().ChildElements()
	if len(parameters) > MaxReplyParameters {
		return nil, errAddressing(block, "InvalidEPR", fmt.Sprintf("has too many reference parameters (at most %d)", MaxReplyParameters))
	}
	for _, parameter := range parameters {
		if name := xmltree.Name(parameter); isReserved(name.Space) {
			return nil, errAddressing(block, "InvalidEPR", "cannot have the reference parameter "+xmltree.Describe(name))
		}
	}
	return parameters, nil
}

// isReserved reports whether a namespace is unfit for reference parameters. These become header blocks, which we may
// sign, so whoever wrote an endpoint reference could otherwise have us sign a wsa:To of his choice.
func isReserved(namespace string) bool {
	return slices.Contains([]string{"", AddressingNamespace, V11.Namespace(), V12.Namespace()}, namespace) ||
		strings.HasPrefix(namespace, "http://docs.oasis-open.org/wss/")
}

// errAddressing is a fault of WS-Addressing's SOAP binding, section 6.4.1.
func errAddressing(block *etree.Element, subcode, problem string) error {
	fault := Fault{Code: Sender, Subcodes: []xml.Name{wsa("InvalidAddressingHeader")}, Action: addressingFaultAction, AboutHeader: true}
	if subcode != "" {
		fault.Subcodes = append(fault.Subcodes, wsa(subcode))
	}
	return &RequestError{err: fmt.Errorf("%w: wsa:%s %s", ErrAddressing, block.Tag, problem), fault: fault}
}

// ActionNotSupported returns the fault for a wsa:Action that the endpoint does not serve (the same binding, section 6.4.4).
func ActionNotSupported(action, reason string, detail ...*etree.Element) *Fault {
	problem := etree.NewElement("wsa:ProblemAction")
	problem.CreateAttr("xmlns:wsa", AddressingNamespace)
	problem.CreateElement("wsa:Action").SetText(action)
	return &Fault{
		Code: Sender, Subcodes: []xml.Name{wsa("ActionNotSupported")}, Reason: reason,
		Detail: append([]*etree.Element{problem}, detail...), Action: addressingFaultAction, AboutHeader: true,
	}
}

// address gives an outgoing message a new MessageID, and the headers whose values are not empty.
func (m *Message) address(action, to, relatesTo string) {
	m.addressed, m.Action, m.MessageID, m.To, m.RelatesTo = true, action, newMessageID(), to, relatesTo
	m.header().CreateAttr("xmlns:wsa", AddressingNamespace)
	for _, header := range []struct{ tag, value string }{
		{"wsa:Action", action}, {"wsa:MessageID", m.MessageID}, {"wsa:To", to}, {"wsa:RelatesTo", relatesTo},
	} {
		if header.value != "" {
			block := etree.NewElement(header.tag)
			block.SetText(header.value)
			m.AddBlock(block)
		}
	}
}

func (m *Message) addReferenceParameters(parameters []*etree.Element) {
	for _, parameter := range parameters {
		block := xmltree.Detach(parameter)
		xmltree.SetAttr(block, isReferenceParameter, "wsa", "true")
		m.AddBlock(block)
		m.ReferenceParameters = append(m.ReferenceParameters, block)
	}
}

// newMessageID returns a random UUID (RFC 9562, version 4) as a URN.
func newMessageID() string {
	var id [16]byte
	rand.Read(id[:])
	id[6], id[8] = id[6]&0x0F|0x40, id[8]&0x3F|0x80
	return fmt.Sprintf("urn:uuid:%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:])
}
