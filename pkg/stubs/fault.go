package stubs

import (
	"cmp"
	"encoding/xml"
	"strings"
	"time"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

const errorCodeDialect = "urn:gridshare:v1:errors"

// An ErrorCode names the exact cause of a fault.
type ErrorCode string

// A Fault is any WS-BaseFault, or a [DelegationException], which carries only a description.
type Fault struct {
	Name        xml.Name // such as [AccessDeniedFault]; the zero value is sent as [BaseFault]
	Code        ErrorCode
	Description string
	Timestamp   time.Time

	// Refused lists the filters of an [InvalidFilterFault],
	// or the policies of an [UnrecognizedPolicyRequestFault] or [UnsupportedPolicyRequestFault].
	Refused []xml.Name

	// MinimumTime and MaximumTime are the range that an [UnacceptableTerminationTimeFault] or
	// [UnacceptableInitialTerminationTimeFault] offers. The minimum defaults to the timestamp.
	MinimumTime, MaximumTime time.Time
}

// Error returns the description, or failing that the name.
func (f *Fault) Error() string { return cmp.Or(f.Description, f.name().Local) }

func (f *Fault) name() xml.Name {
	if !canBind(f.Name.Space) || !isNCName(f.Name.Local) {
		return BaseFault
	}
	return xml.Name{Space: carriable(f.Name.Space), Local: f.Name.Local}
}

// Action returns the wsa:Action of the message that carries the fault.
func (f *Fault) Action() string {
	if f.Name.Space == NamespaceNotification {
		return notificationFaultAction
	}
	return resourceFaultAction
}

// Detail returns the element that goes in the detail of a SOAP fault.
func (f *Fault) Detail() *etree.Element {
	sent := *f
	sent.Name = f.name()
	if sent.MinimumTime.IsZero() {
		sent.MinimumTime = f.Timestamp
	}
	if sent.Name == InvalidFilterFault && len(sent.Refused) == 0 {
		sent.Refused = []xml.Name{ElementFilter.Name} // the schema demands one
	}
	return Element[Fault]{sent.Name, codecFault}.Encode(sent)
}

// DecodeFault reads an element from the detail of a SOAP fault. Whatever its name, it must be a WS-BaseFault or
// a [DelegationException]; otherwise the error is a [*DecodeError].
func DecodeFault(detail *etree.Element) (*Fault, error) {
	name := BaseFault
	if detail != nil {
		name = xmltree.Name(detail)
	}
	f, err := Element[Fault]{name, codecFault}.Decode(detail)
	if err != nil {
		return nil, err
	}
	return &f, nil
}

var codecFault = structure((*Fault).walk)

func (f *Fault) walk(s *sequence) {
	f.Name = xmltree.Name(s.el)
	if f.Name == DelegationException {
		required(s, "", "msg", &f.Description, nillable(codecString, ""))
		return
	}
	required(s, NamespaceBaseFaults, "Timestamp", &f.Timestamp, codecTime)
	optional(s, NamespaceBaseFaults, "ErrorCode", &f.Code, codecErrorCode)

	var descriptions []string
	if f.Description != "" {
		descriptions = []string{f.Description}
	}
	repeated(s, NamespaceBaseFaults, "Description", &descriptions, codecString)
	f.Description = strings.Join(descriptions, "; ")

	switch f.Name {
	case InvalidFilterFault:
		repeated(s, NamespaceNotification, "UnknownFilter", &f.Refused, codecQName)
	case UnrecognizedPolicyRequestFault:
		repeated(s, NamespaceNotification, "UnrecognizedPolicy", &f.Refused, codecQName)
	case UnsupportedPolicyRequestFault:
		repeated(s, NamespaceNotification, "UnsupportedPolicy", &f.Refused, codecQName)
	case UnacceptableTerminationTimeFault, UnacceptableInitialTerminationTimeFault:
		required(s, NamespaceNotification, "MinimumTime", &f.MinimumTime, codecTime)
		optional(s, NamespaceNotification, "MaximumTime", &f.MaximumTime, codecTime)
	}
}

// codecErrorCode reads a code in another dialect as none, so that it cannot be taken for one of ours.
var codecErrorCode = codec[ErrorCode]{
	write: func(el *etree.Element, code *ErrorCode) {
		el.CreateAttr("dialect", errorCodeDialect)
		setText(el, string(*code))
	},
	read: func(_ *decoder, el *etree.Element, code *ErrorCode) error {
		if dialect, _ := xmltree.Attr(el, xml.Name{Local: "dialect"}); xmltree.Trim(dialect) == errorCodeDialect {
			*code = ErrorCode(xmltree.Value(el))
		}
		return nil
	},
	omit: func(code *ErrorCode) bool { return *code == "" },
}
