package xmltree

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

type encoding int

const (
	unlabelled encoding = iota
	unsupported
	encodingUTF8
	encodingUTF16
	encodingLatin1
)

func encodingNamed(label string) encoding {
	switch strings.ToLower(label) {
	case "":
		return unlabelled
	case "utf-8", "utf8", "us-ascii", "ascii":
		return encodingUTF8
	case "utf-16", "utf16", "utf-16le", "utf-16be":
		return encodingUTF16
	case "iso-8859-1", "iso8859-1", "iso_8859-1", "latin1", "latin-1", "l1":
		return encodingLatin1
	}
	return unsupported
}

// decode returns a document as UTF-8 that holds only characters legal in XML, with LF for every line end.
func decode(data []byte, charset string) (string, error) {
	text, err := transcode(data, charset)
	if err != nil {
		return "", err
	}
	for i, r := range text {
		if r == utf8.RuneError && !strings.HasPrefix(text[i:], "\uFFFD") {
			return "", errorAfter(text[:i], fmt.Errorf(
				"%w: byte 0x%02X is not UTF-8; send UTF-8, or declare the encoding ISO-8859-1", ErrEncoding, text[i]))
		}
		if !isChar(r) {
			return "", errorAfter(text[:i], malformed("XML cannot hold the character %U", r))
		}
	}
	return strings.ReplaceAll(strings.ReplaceAll(text, "\r\n", "\n"), "\r", "\n"), nil
}

// transcode follows RFC 7303, section 3: the first bytes outrank HTTP's charset, which outranks the declaration.
func transcode(data []byte, charset string) (string, error) {
	starts := func(prefix string) bool { return bytes.HasPrefix(data, []byte(prefix)) }
	switch {
	case starts("\xEF\xBB\xBF"):
		return string(data[3:]), nil
	case starts("\xFF\xFE\x00\x00"), starts("\x00\x00"), starts("<\x00\x00\x00"):
		return "", errUnsupported("UTF-32")
	case starts("\xFF\xFE"):
		return fromUTF16(data[2:], binary.LittleEndian)
	case starts("\xFE\xFF"):
		return fromUTF16(data[2:], binary.BigEndian)
	case len(data) > 1 && data[1] == 0:
		return fromUTF16(data, binary.LittleEndian)
	case len(data) > 1 && data[0] == 0:
		return fromUTF16(data, binary.BigEndian)
	}
	return fromLabelled(string(data), charset)
}

// fromLabelled decodes a document whose first bytes do not tell its encoding. Toolkits often send a fixed charset
// whatever the document declares, so where one label says UTF-8 and the other Latin-1, the content decides.
func fromLabelled(text, charset string) (string, error) {
	declared, _ := (&scanner{src: text}).declaration() // the parser reports a bad one
	label := charset
	if label == "" {
		label = declared
	}
	switch encodingNamed(label) {
	case unsupported:
		return "", errUnsupported(label)
	case encodingUTF16:
		return "", errorAfter("", fmt.Errorf("%w: the document is labelled UTF-16, but is not", ErrEncoding))
	case encodingLatin1:
		decoded := fromLatin1(text)
		if encodingNamed(declared) == encodingUTF8 && decoded != text && utf8.ValidString(text) {
			return "", errorAfter("", fmt.Errorf(
				"%w: HTTP says ISO-8859-1 and the XML declaration says UTF-8; make them agree", ErrEncoding))
		}
		return decoded, nil
	default:
		if encodingNamed(declared) == encodingLatin1 && !utf8.ValidString(text) {
			return fromLatin1(text), nil
		}
		return text, nil
	}
}

func errUnsupported(label string) error {
	return errorAfter("", fmt.Errorf("%w: %.40q is not supported; use UTF-8, UTF-16 or ISO-8859-1", ErrEncoding, label))
}

func fromLatin1(text string) string {
	var out strings.Builder
	out.Grow(len(text))
	for i := range len(text) {
		out.WriteRune(rune(text[i]))
	}
	return out.String()
}

func fromUTF16(data []byte, order binary.ByteOrder) (string, error) {
	var out strings.Builder
	out.Grow(len(data) / 2)
	for ; len(data) >= 2; data = data[2:] {
		r := rune(order.Uint16(data))
		if utf16.IsSurrogate(r) {
			if len(data) < 4 {
				break
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(data[2:]))); r == utf8.RuneError {
				break
			}
			data = data[2:]
		}
		out.WriteRune(r)
	}
	if len(data) > 0 {
		return "", errorAfter(out.String(), fmt.Errorf("%w: half a character in UTF-16", ErrEncoding))
	}
	return out.String(), nil
}
