package wssec

import (
	"crypto"
	"encoding/base64"
	"encoding/xml"
	"fmt"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

// header is a Security header that has been read but not yet verified.
type header struct {
	security, timestamp, confirmation *etree.Element // the last may be nil
	signedInfo, keyInfo               *etree.Element
	ids                               map[string]*etree.Element

	prefixList string // for canonicalizing SignedInfo
	method     signatureMethod
	value      []byte
	references []reference
}

type reference struct {
	target     *etree.Element
	prefixList string
	hash       crypto.Hash
	digest     []byte
}

func readHeader(m *soap.Message) (*header, error) {
	if len(xmltree.Children(m.Header, Header)) > 1 {
		return nil, fmt.Errorf("%w: there is more than one", ErrMalformed)
	}
	if !Signed(m) {
		return nil, ErrUnsigned
	}
	h := &header{security: m.Block(Header)}
	var signature *etree.Element
	slots := map[xml.Name]**etree.Element{ds("Signature"): &signature, wsu("Timestamp"): &h.timestamp, confirmationName: &h.confirmation}
	for child := range h.security.ChildElementsSeq() {
		switch name := xmltree.Name(child); {
		case name == wsse("BinarySecurityToken"):
		case slots[name] == nil:
			return nil, fmt.Errorf("%w: %s is not supported", ErrMalformed, xmltree.Describe(name))
		case *slots[name] != nil:
			return nil, fmt.Errorf("%w: it holds more than one %s", ErrMalformed, name.Local)
		default:
			*slots[name] = child
		}
	}
	if err := h.indexIDs(m); err != nil {
		return nil, err
	}
	if err := h.readSignature(signature, m); err != nil {
		return nil, err
	}
	return h, nil
}

var idAttributes = []xml.Name{wsu("Id"), {Local: "Id"}, {Space: "http://www.w3.org/XML/1998/namespace", Local: "id"}}

// indexIDs notes the IDs outside the payload, none of which may occur twice anywhere. Those within it cannot be
// referred to, and may clash among themselves: an index's reply gathers content from many authors.
func (h *header) indexIDs(m *soap.Message) (err error) {
	h.ids = map[string]*etree.Element{}
	check := func(el *etree.Element, note bool) {
		for _, name := range idAttributes {
			id, present := xmltree.Attr(el, name)
			if id = xmltree.Trim(id); !present {
				continue
			}
			if other := h.ids[id]; other != nil && other != el {
				err = fmt.Errorf("%w: more than one element has the ID %.80q", ErrMalformed, id)
			} else if note {
				h.ids[id] = el
			}
		}
	}
	walk(m.Envelope, func(el *etree.Element) bool { check(el, true); return err == nil && el != m.Body })
	walk(m.Payload, func(el *etree.Element) bool { check(el, false); return err == nil })
	return err
}

// resolve returns the element that a reference's URI names.
func (h *header) resolve(reference *etree.Element) (*etree.Element, error) {
	uri := attr(reference, "URI")
	if id, local := strings.CutPrefix(uri, "#"); local && h.ids[id] != nil {
		return h.ids[id], nil
	}
	return nil, fmt.Errorf(`%w: the reference %.80q is not "#" and the wsu:Id of the Body or of a header`, ErrMalformed, uri)
}

func (h *header) readSignature(signature *etree.Element, m *soap.Message) error {
	parts, err := sequence(signature, "SignedInfo", "SignatureValue", "KeyInfo")
	if err != nil {
		return err
	}
	h.signedInfo, h.keyInfo = parts[0], parts[2]
	if h.value, err = decodeBase64(parts[1].Tag, parts[1].Text()); err != nil {
		return err
	}

	parts = h.signedInfo.ChildElements()
	if len(parts) < 3 || !xmltree.Is(parts[0], ds("CanonicalizationMethod")) || !xmltree.Is(parts[1], ds("SignatureMethod")) {
		return fmt.Errorf("%w: SignedInfo must hold CanonicalizationMethod, SignatureMethod and references", ErrMalformed)
	}
	if h.prefixList, err = readCanonicalization(parts[0]); err != nil {
		return err
	}
	if h.method, err = readAlgorithm(parts[1], signatureMethods, "RSA or ECDSA with SHA-256 or better"); err != nil {
		return err
	}
	for _, el := range parts[2:] {
		ref, err := h.readReference(el)
		if err != nil {
			return err
		}
		if err := h.checkTarget(ref.target, m); err != nil {
			return err
		}
		h.references = append(h.references, ref)
	}
	return nil
}

func (h *header) readReference(el *etree.Element) (ref reference, err error) {
	if !xmltree.Is(el, ds("Reference")) {
		return ref, fmt.Errorf("%w: SignedInfo cannot hold %s", ErrMalformed, xmltree.Describe(xmltree.Name(el)))
	}
	parts, err := sequence(el, "Transforms", "DigestMethod", "DigestValue")
	if err != nil {
		return ref, err
	}
	transform := onlyChild(parts[0])
	if !xmltree.Is(transform, ds("Transform")) {
		return ref, fmt.Errorf("%w: each reference must have one transform, %s", ErrAlgorithm, exclusiveC14N)
	}
	if ref.prefixList, err = readCanonicalization(transform); err != nil {
		return ref, err
	}
	if ref.hash, err = readAlgorithm(parts[1], digestMethods, "SHA-256 or better"); err != nil {
		return ref, err
	}
	if ref.digest, err = decodeBase64(parts[2].Tag, parts[2].Text()); err != nil {
		return ref, err
	}
	ref.target, err = h.resolve(el)
	return ref, err
}

// checkTarget admits a reference only to an element in its proper place, which stops signature wrapping attacks.
// These places do not overlap and each is admitted once, so the message is hashed at most once over.
func (h *header) checkTarget(target *etree.Element, m *soap.Message) error {
	if h.covers(target) {
		return fmt.Errorf("%w: %s is referred to more than once", ErrMalformed, target.Tag)
	}
	switch {
	case len(h.references) == MaxReferences:
		return fmt.Errorf("%w: too many references (at most %d)", ErrMalformed, MaxReferences)
	case target == m.Body, target == h.keyInfo,
		target.Parent() == m.Header && !strings.HasPrefix(xmltree.Name(target).Space, securityNamespaces),
		target.Parent() == h.security && target != h.signedInfo.Parent():
		return nil
	}
	return fmt.Errorf("%w: the signed %s is out of place; sign the Body and header blocks whole", ErrCoverage, target.Tag)
}

func (h *header) covers(el *etree.Element) bool {
	return slices.ContainsFunc(h.references, func(ref reference) bool { return ref.target == el })
}

// readCanonicalization returns the PrefixList of a CanonicalizationMethod or a Transform.
func readCanonicalization(el *etree.Element) (string, error) {
	if _, err := readAlgorithm(el, map[string]bool{exclusiveC14N: true}, exclusiveC14N); err != nil {
		return "", err
	}
	inclusive := xmltree.Child(el, xml.Name{Space: exclusiveC14N, Local: "InclusiveNamespaces"})
	return attr(inclusive.NotNil(), "PrefixList"), nil
}

func readAlgorithm[T any](el *etree.Element, known map[string]T, advice string) (T, error) {
	uri := attr(el, "Algorithm")
	algorithm, ok := known[uri]
	if !ok {
		return algorithm, fmt.Errorf("%w: the %s is %.200q; use %s", ErrAlgorithm, el.Tag, uri, advice)
	}
	return algorithm, nil
}

// sequence returns the children of parent, which must be exactly the named elements of XML Signature.
func sequence(parent *etree.Element, locals ...string) ([]*etree.Element, error) {
	children := parent.ChildElements()
	if !slices.EqualFunc(children, locals, func(el *etree.Element, local string) bool { return xmltree.Is(el, ds(local)) }) {
		return nil, fmt.Errorf("%w: %s must hold exactly %s", ErrMalformed, parent.Tag, strings.Join(locals, ", "))
	}
	return children, nil
}

func attr(el *etree.Element, local string) string {
	value, _ := xmltree.Attr(el, xml.Name{Local: local})
	return xmltree.Trim(value)
}

var withoutIndentation = strings.NewReplacer(" ", "", "\t", "")

func decodeBase64(what, text string) ([]byte, error) {
	data, err := base64.StdEncoding.DecodeString(withoutIndentation.Replace(text))
	if err != nil {
		return nil, fmt.Errorf("%w: %s is not base64", ErrMalformed, what)
	}
	return data, nil
}
