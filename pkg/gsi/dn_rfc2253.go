package gsi

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"unicode/utf8"
)

// parseCommaForm reads RFC 2253 and the look-alike that OpenSSL prints by default.
func parseCommaForm(text string) ([]attribute, error) {
	fields, err := commaSyntax.split(text)
	if err != nil || len(fields) == 0 {
		return nil, err
	}
	attrs := make([]attribute, len(fields))
	for i, field := range fields {
		if attrs[i], err = parseCommaValue(field.value); err != nil {
			return nil, err
		}
		attrs[i].oid, attrs[i].joined = field.oid, field.joined
	}

	// RFC 2253 starts at the user's end of the name. OpenSSL's default output starts at the root, and
	// always has a space after its commas; up to version 3.1 it has spaces around = too.
	name, _, _ := strings.Cut(text, "=")
	rootFirst, rootLast := isRootAttribute(attrs[0]), isRootAttribute(attrs[len(attrs)-1])
	switch {
	case strings.HasSuffix(name, " ") && (rootFirst || !rootLast):
		return attrs, nil
	case rootFirst && !rootLast && strings.HasPrefix(text[len(name)+1+len(fields[0].value):], ", "):
		return nil, errors.New(`tools differ on which way this form runs; use the slash form, which "openssl x509 -subject -nameopt compat" prints`)
	}
	return reverseRDNs(attrs), nil
}

func isRootAttribute(attr attribute) bool {
	name := attributeName(attr.oid)
	return name == "C" || name == "DC"
}

func reverseRDNs(attrs []attribute) []attribute {
	var rdns [][]attribute
	for len(attrs) > 0 {
		var rdn []attribute
		rdn, attrs = cutRDN(attrs)
		rdns = append(rdns, rdn)
	}
	slices.Reverse(rdns)
	return slices.Concat(rdns...)
}

func parseCommaValue(text string) (attribute, error) {
	text = strings.TrimSpace(text) + escapedFinalSpace(text)
	if attr, err := parseHexValue(text); err == nil {
		return attr, nil
	}
	if strings.HasPrefix(text, `"`) {
		if closingQuote(text) != len(text)-1 {
			return attribute{}, errors.New("a quoted value must end with its closing quote")
		}
		text = text[1 : len(text)-1]
	}
	value := make([]byte, 0, len(text))
	for i := 0; i < len(text); i++ {
		c := text[i]
		if rest := text[i+1:]; c == '\\' {
			if b, ok := leadingHexByte(rest); ok {
				c, i = b, i+2
			} else if rest != "" && strings.IndexByte(` "#+,/;<=>\`, rest[0]) >= 0 {
				c, i = rest[0], i+1
			} else {
				return attribute{}, errors.New("a backslash must come before punctuation or two hex digits")
			}
		}
		value = append(value, c)
	}
	if !utf8.Valid(value) || bytes.IndexByte(value, 0) >= 0 {
		return attribute{}, errDNText
	}
	return attribute{value: value}, nil
}
