package gsi

import (
	"bytes"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// maxDNLength bounds DN.String, so that a DN fits in a database index. Real ones stay under 300 bytes.
const maxDNLength = 1999

var (
	errDNEmpty   = errors.New("it is empty")
	errDNTooLong = fmt.Errorf("it is longer than %d bytes in slash form", maxDNLength)
)

// A DN is an X.500 distinguished name. The zero value means none.
//
// DNs can be compared with == and used as map keys. Two are equal when they have the same attributes
// with the same text in the same RDNs, whichever ASN.1 string types held that text. Case and spaces count.
type DN struct {
	text string
}

// An attribute is one type and value of a DN.
type attribute struct {
	oid    []byte // the contents of the OBJECT IDENTIFIER
	value  []byte // UTF-8 without NUL, or a whole DER element when opaque
	opaque bool   // the value is not a string
	joined bool   // it is in the same RDN as the attribute before it
}

// String returns the slash form that OpenSSL 3 prints, such as /DC=org/O=Lab/CN=Jos\xC3\xA9.
// It is printable ASCII, differs for different DNs, is read back by [ParseDN], and never changes
// between releases, so it may be stored.
//
// It departs from OpenSSL only where that is ambiguous or depends on the encoding: values are always
// UTF-8, a backslash is \x5C, a final space is \x20, a value that is no string is # and its DER
// in hex, and a string that looks like such a value starts with \x23.
func (d DN) String() string { return d.text }

// IsZero reports whether d is the zero value.
func (d DN) IsZero() bool { return d.text == "" }

// EqualFold reports whether two DNs are equal when ASCII case is ignored, as Globus compares them.
func (d DN) EqualFold(other DN) bool { return strings.EqualFold(d.text, other.text) }

// CommonName returns the last CN in UTF-8, or "" when there is none. It is for display: it is not
// unique, and characters that do not print are replaced by U+FFFD.
func (d DN) CommonName() string {
	for _, attr := range slices.Backward(d.attributes()) {
		if attributeTypesByOID[string(attr.oid)].name == "CN" && !attr.opaque {
			return strings.Map(printableRune, string(attr.value))
		}
	}
	return ""
}

func printableRune(r rune) rune {
	if !unicode.IsGraphic(r) {
		return unicode.ReplacementChar
	}
	return r
}

// MarshalText returns the same as String.
func (d DN) MarshalText() ([]byte, error) { return []byte(d.text), nil }

// UnmarshalText reads what [ParseDN] does. Empty text gives the zero DN.
func (d *DN) UnmarshalText(text []byte) error {
	if len(text) == 0 {
		*d = DN{}
		return nil
	}
	parsed, err := ParseDN(string(text))
	if err != nil {
		return err
	}
	*d = parsed
	return nil
}

func (d DN) attributes() []attribute {
	attrs, _ := parseSlashForm(d.text) // text came from newDN, so it parses
	return attrs
}

// newDN gives the attributes their canonical order and spelling.
func newDN(attrs []attribute) (DN, error) {
	if len(attrs) == 0 {
		return DN{}, errDNEmpty
	}
	text := make([]byte, 0, 256)
	for len(attrs) > 0 {
		var rdn []attribute
		rdn, attrs = cutRDN(attrs)
		if len(rdn) > 1 {
			rdn = sortedRDN(rdn)
		}
		separator := byte('/')
		for _, attr := range rdn {
			text = append(text, separator)
			text = append(text, attributeName(attr.oid)...)
			text = append(text, '=')
			text = appendAttributeValue(text, attr)
			separator = '+'
		}
	}
	if last := len(text) - 1; text[last] == ' ' {
		text = appendHexEscape(text[:last], ' ')
	}
	if len(text) > maxDNLength {
		return DN{}, errDNTooLong
	}
	return DN{text: string(text)}, nil
}

// cutRDN splits the first RDN from the rest.
func cutRDN(attrs []attribute) (rdn, rest []attribute) {
	end := 1
	for end < len(attrs) && attrs[end].joined {
		end++
	}
	return attrs[:end], attrs[end:]
}

// sortedRDN orders a multi-valued RDN as DER does, which is the order that OpenSSL prints.
func sortedRDN(rdn []attribute) []attribute {
	sorted := append([]attribute(nil), rdn...)
	slices.SortFunc(sorted, func(a, b attribute) int { return bytes.Compare(a.der(), b.der()) })
	return sorted
}

func attributeName(oid []byte) string {
	if known, ok := attributeTypesByOID[string(oid)]; ok {
		return known.name
	}
	var dotted x509.OID
	_ = dotted.UnmarshalBinary(oid) // checked when the attribute was read
	return dotted.String()
}

func appendAttributeValue(text []byte, attr attribute) []byte {
	if attr.opaque {
		return append(text, "#"+strings.ToUpper(hex.EncodeToString(attr.value))...)
	}
	for i, c := range attr.value {
		switch {
		case c == '/' || c == '+':
			text = append(text, '\\', c)
		case c < ' ' || c > '~' || c == '\\', i == 0 && c == '#' && isOpaqueText(string(attr.value)):
			text = appendHexEscape(text, c)
		default:
			text = append(text, c)
		}
	}
	return text
}

func appendHexEscape(text []byte, c byte) []byte {
	const digits = "0123456789ABCDEF"
	return append(text, '\\', 'x', digits[c>>4], digits[c&0xF])
}

// isOpaqueText reports whether text is how the slash form writes a value that is no string.
func isOpaqueText(text string) bool {
	attr, err := parseHexValue(text)
	return err == nil && attr.opaque
}

// parseHexValue reads a value written as # and its DER in hex.
func parseHexValue(text string) (attribute, error) {
	digits, marked := strings.CutPrefix(text, "#")
	element, err := hex.DecodeString(digits)
	if !marked || err != nil {
		return attribute{}, errDNEncoding
	}
	return readAttributeValue(element)
}
