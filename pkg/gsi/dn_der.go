package gsi

import (
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"unicode/utf8"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
)

// maxDNInput bounds the work spent on one name. No spelling or encoding of a DN within maxDNLength needs more.
const maxDNInput = 16 << 10

// The string types for which cryptobyte has no name.
const (
	tagNumericString   = asn1.Tag(18)
	tagVideotexString  = asn1.Tag(21)
	tagGraphicString   = asn1.Tag(25)
	tagVisibleString   = asn1.Tag(26)
	tagUniversalString = asn1.Tag(28)
	tagBMPString       = asn1.Tag(30)
)

var (
	errDNEncoding = errors.New("it is not a DER-encoded name")
	errDNText     = errors.New("a value holds a NUL or is not valid Unicode")
)

// DNFromDER reads an encoded name, such as a certificate's RawSubject or RawIssuer. An empty name is an error.
func DNFromDER(raw []byte) (DN, error) {
	var room [12]attribute // keeps ordinary names off the heap
	attrs, err := readAttributes(room[:0], raw)
	var dn DN
	if err == nil {
		dn, err = newDN(attrs)
	}
	if err != nil {
		return DN{}, fmt.Errorf("bad distinguished name: %w", err)
	}
	return dn, nil
}

func readAttributes(attrs []attribute, input cryptobyte.String) ([]attribute, error) {
	if len(input) > maxDNInput {
		return nil, errDNTooLong
	}
	var name cryptobyte.String
	if !input.ReadASN1(&name, asn1.SEQUENCE) || !input.Empty() {
		return nil, errDNEncoding
	}
	for !name.Empty() {
		var rdn cryptobyte.String
		if !name.ReadASN1(&rdn, asn1.SET) || rdn.Empty() {
			return nil, errDNEncoding
		}
		for joined := false; !rdn.Empty(); joined = true {
			var pair, oid cryptobyte.String
			if !rdn.ReadASN1(&pair, asn1.SEQUENCE) || !pair.ReadASN1(&oid, asn1.OBJECT_IDENTIFIER) || !isAttributeOID(oid) {
				return nil, errDNEncoding
			}
			attr, err := readAttributeValue(pair)
			if err != nil {
				return nil, err
			}
			attr.oid, attr.joined = oid, joined
			attrs = append(attrs, attr)
		}
	}
	return attrs, nil
}

func isAttributeOID(oid []byte) bool {
	_, known := attributeTypesByOID[string(oid)]
	return known || new(x509.OID).UnmarshalBinary(oid) == nil
}

// readAttributeValue reads one DER element, turning every kind of string into UTF-8.
func readAttributeValue(element cryptobyte.String) (attribute, error) {
	var contents cryptobyte.String
	var tag asn1.Tag
	if rest := element; !rest.ReadAnyASN1(&contents, &tag) || !rest.Empty() {
		return attribute{}, errDNEncoding
	}
	text, ok := []byte(contents), true
	switch tag {
	case asn1.UTF8String:
		ok = utf8.Valid(text)
	case asn1.PrintableString, asn1.IA5String, asn1.T61String, asn1.GeneralString,
		tagNumericString, tagVideotexString, tagGraphicString, tagVisibleString:
		text = latin1ToUTF8(text) // as OpenSSL and crypto/x509 read T61String
	case tagBMPString:
		text, ok = wideToUTF8(text, 2)
	case tagUniversalString:
		text, ok = wideToUTF8(text, 4)
	default:
		return attribute{value: element, opaque: true}, nil
	}
	// A NUL would end the name early for every peer written in C.
	if !ok || bytes.IndexByte(text, 0) >= 0 {
		return attribute{}, errDNText
	}
	return attribute{value: text}, nil
}

func latin1ToUTF8(raw []byte) []byte {
	for _, c := range raw {
		if c >= utf8.RuneSelf {
			text, _ := wideToUTF8(raw, 1)
			return text
		}
	}
	return raw
}

// wideToUTF8 converts big-endian code points of width bytes each, and refuses what is not Unicode.
func wideToUTF8(raw []byte, width int) ([]byte, bool) {
	if len(raw)%width != 0 {
		return nil, false
	}
	text := make([]byte, 0, len(raw))
	for ; len(raw) > 0; raw = raw[width:] {
		var r rune
		for _, c := range raw[:width] {
			r = r<<8 | rune(c)
		}
		if !utf8.ValidRune(r) {
			return nil, false
		}
		text = utf8.AppendRune(text, r)
	}
	return text, true
}

// DER returns an encoding of d that [DNFromDER] reads back, or nil for the zero DN. It uses the usual
// string type of each attribute, so its bytes may differ from those of the certificate that d came from.
func (d DN) DER() []byte {
	if d.IsZero() {
		return nil
	}
	var name []byte
	for attrs := d.attributes(); len(attrs) > 0; {
		var rdn []attribute
		rdn, attrs = cutRDN(attrs)
		var set []byte
		for _, attr := range rdn {
			set = append(set, attr.der()...)
		}
		name = append(name, nameElement(asn1.SET, set)...)
	}
	return nameElement(asn1.SEQUENCE, name)
}

func (a attribute) der() []byte {
	value := a.value
	if !a.opaque {
		value = nameElement(a.stringTag(), value)
	}
	return nameElement(asn1.SEQUENCE, append(nameElement(asn1.OBJECT_IDENTIFIER, a.oid), value...))
}

// stringTag is the type that RFC 5280 gives the attribute when the value fits it, and otherwise UTF8String.
func (a attribute) stringTag() asn1.Tag {
	const printable = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789 '()+,-./:=?"
	switch tag := attributeTypesByOID[string(a.oid)].tag; {
	case tag == asn1.PrintableString && len(bytes.Trim(a.value, printable)) == 0,
		tag == asn1.IA5String && utf8.RuneCount(a.value) == len(a.value):
		return tag
	}
	return asn1.UTF8String
}

func nameElement(tag asn1.Tag, contents []byte) []byte {
	var b cryptobyte.Builder
	b.AddASN1(tag, func(b *cryptobyte.Builder) { b.AddBytes(contents) })
	return b.BytesOrPanic() // fails only past 4 GiB or on a tag that we never use
}
