package gsi

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

var errDNForm = errors.New("write it like /DC=org/O=Lab/CN=Alice or CN=Alice,O=Lab,DC=org")

// ParseDN reads a DN as people type it and tools print it:
//
//	/DC=org/O=Lab/CN=Alice            the slash form, with raw UTF-8 or \xNN
//	CN=Alice,O=Lab,DC=org             RFC 2253, which runs backwards
//	DC = org, O = Lab, CN = Alice     what "openssl x509 -subject" prints in OpenSSL 1.1 to 3.1
//
// Attribute names ignore case. A separator that is not followed by a name and = belongs to the value,
// as in /CN=host/se.example.org and /CN=C++ Fan.
func ParseDN(text string) (DN, error) {
	dn, err := parseDN(text)
	if err != nil {
		return DN{}, fmt.Errorf("bad distinguished name %.100q: %w", text, err)
	}
	return dn, nil
}

// MustParseDN is like [ParseDN] but panics on an error. It is for constants.
func MustParseDN(text string) DN {
	dn, err := ParseDN(text)
	if err != nil {
		panic(err)
	}
	return dn
}

func parseDN(text string) (DN, error) {
	if len(text) > maxDNInput {
		return DN{}, errDNTooLong
	}
	text = strings.TrimSpace(strings.TrimPrefix(strings.TrimLeftFunc(text, unicode.IsSpace), "subject=")) + escapedFinalSpace(text)
	parse := parseCommaForm
	if strings.HasPrefix(text, "/") {
		parse = parseSlashForm
	}
	attrs, err := parse(text)
	if err != nil {
		return DN{}, err
	}
	return newDN(attrs)
}

// escapedFinalSpace returns the space that RFC 2253 writes as `\ ` at the very end, which trimming would lose.
func escapedFinalSpace(text string) string {
	trimmed := strings.TrimRightFunc(text, unicode.IsSpace)
	backslashes := len(trimmed) - len(strings.TrimRight(trimmed, `\`))
	if backslashes%2 == 1 && strings.HasPrefix(text[len(trimmed):], " ") {
		return " "
	}
	return ""
}

// A dnField is one NAME=value of a DN's text, with the value still escaped.
type dnField struct {
	oid    []byte
	value  string
	joined bool
}

// A dnSyntax says where the values of one written form end.
type dnSyntax struct {
	separators string // between RDNs
	escapable  string // what a backslash hides from the search for a separator
	quotes     bool   // a value that starts with a quote runs at least to the next one
}

var (
	slashSyntax = dnSyntax{separators: "/", escapable: "/+"}
	commaSyntax = dnSyntax{separators: ",;", escapable: `,;+\`, quotes: true}
)

// split cuts text, which starts with a name, at each + or separator that an attribute's name follows.
func (s dnSyntax) split(text string) ([]dnField, error) {
	var fields []dnField
	for joined := false; text != ""; {
		name, rest, ok := cutAttributeName(text)
		if !ok {
			return nil, errDNForm
		}
		oid := attributeOID(name)
		if oid == nil {
			return nil, fmt.Errorf("unknown attribute %.40q: give its OID, or put a backslash before a separator that is part of a value", name)
		}
		end := 0
		if opened := strings.TrimLeft(rest, " \t"); s.quotes && strings.HasPrefix(opened, `"`) {
			end = len(rest) - len(opened) + max(closingQuote(opened), 0)
		}
		end += s.valueEnd(rest[end:])
		fields = append(fields, dnField{oid: oid, value: rest[:end], joined: joined})
		if end == len(rest) {
			break
		}
		joined, text = rest[end] == '+', rest[end+1:]
	}
	return fields, nil
}

// cutAttributeName cuts "NAME=" from the start of text, where NAME is a word or an OID.
func cutAttributeName(text string) (name, rest string, ok bool) {
	const word = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789."
	text = strings.TrimLeft(text, " \t")
	rest = strings.TrimLeft(text, word)
	name = text[:len(text)-len(rest)]
	rest, ok = strings.CutPrefix(strings.TrimLeft(rest, " \t"), "=")
	return name, rest, ok && name != ""
}

func (s dnSyntax) valueEnd(text string) int {
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\' && i+1 < len(text) && strings.IndexByte(s.escapable, text[i+1]) >= 0:
			i++
		case c == '+' || strings.IndexByte(s.separators, c) >= 0:
			// After a separator an unknown name is more likely a typing slip than part of a value, so it is reported.
			if name, _, ok := cutAttributeName(text[i+1:]); ok && (c != '+' || attributeOID(name) != nil) {
				return i
			}
		}
	}
	return len(text)
}

// closingQuote returns the index of the quote that closes the one at the start of text, or -1.
func closingQuote(text string) int {
	for i := 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '"':
			return i
		}
	}
	return -1
}

func parseSlashForm(text string) ([]attribute, error) {
	fields, err := slashSyntax.split(strings.TrimPrefix(text, "/"))
	if err != nil {
		return nil, err
	}
	attrs := make([]attribute, len(fields))
	for i, field := range fields {
		attr, err := parseHexValue(field.value)
		if err != nil || !attr.opaque {
			if attr, err = printedValue(unescapeSlashValue(field.value)); err != nil {
				return nil, err
			}
		}
		attr.oid, attr.joined = field.oid, field.joined
		attrs[i] = attr
	}
	return attrs, nil
}

// unescapeSlashValue keeps a backslash that starts no escape, since OpenSSL prints backslashes bare.
func unescapeSlashValue(text string) []byte {
	value := make([]byte, 0, len(text))
	for i := 0; i < len(text); i++ {
		c := text[i]
		if rest := text[i+1:]; c == '\\' && rest != "" {
			if b, ok := leadingHexByte(rest[1:]); ok && rest[0] == 'x' {
				c, i = b, i+3
			} else if rest[0] == '/' || rest[0] == '+' {
				c, i = rest[0], i+1
			}
		}
		value = append(value, c)
	}
	return value
}

func leadingHexByte(text string) (byte, bool) {
	if len(text) < 2 {
		return 0, false
	}
	b, err := strconv.ParseUint(text[:2], 16, 8)
	return byte(b), err == nil
}

// printedValue turns the bytes of a slash-form value into UTF-8. OpenSSL prints a string's bytes without
// its type: a NUL among them marks a UniversalString or BMPString, and other invalid UTF-8 a T61String.
func printedValue(raw []byte) (attribute, error) {
	if bytes.IndexByte(raw, 0) < 0 {
		if !utf8.Valid(raw) {
			raw = latin1ToUTF8(raw)
		}
		return attribute{value: raw}, nil
	}
	// Those start with a low byte in all but East Asian scripts; plain text with a NUL in it does not.
	for _, width := range []int{4, 2} {
		if text, ok := wideToUTF8(raw, width); ok && raw[0] < ' ' && bytes.IndexByte(text, 0) < 0 {
			return attribute{value: text}, nil
		}
	}
	return attribute{}, errDNText
}
