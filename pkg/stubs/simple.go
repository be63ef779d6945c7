package stubs

import (
	"encoding/xml"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// maxQuoted bounds the characters of a bad value that an error repeats.
const maxQuoted = 80

// A URI is an xsd:anyURI. Its syntax is not checked.
type URI string

var (
	codecString      = text[string]()
	codecURI         = simple(func(u URI) string { return string(u) }, trimmed(func(s string) (URI, error) { return URI(s), nil }))
	codecBool        = simple(strconv.FormatBool, trimmed(parseBool))
	codecInt         = integer[int](math.MinInt32, math.MaxInt32)
	codecLong        = integer[int64](math.MinInt64, math.MaxInt64)
	codecCount       = simple(strconv.Itoa, trimmed(parseCount))
	codecDN          = simple(gsi.DN.String, gsi.ParseDN)
	codecResourceURL = simple(resource.URL.String, trimmed(resource.Parse))
	codecQName       = codec[xml.Name]{write: writeQName, read: readQName}
)

// simple makes the codec of a value that is written as text.
func simple[T comparable](format func(T) string, parse func(string) (T, error)) codec[T] {
	var zero T
	return codec[T]{
		write: func(el *etree.Element, v *T) { setText(el, format(*v)) },
		read: func(_ *decoder, el *etree.Element, v *T) error {
			text, err := textOf(el)
			if err == nil {
				*v, err = parse(text)
			}
			return err
		},
		omit:   func(v *T) bool { return *v == zero },
		absent: isBlank,
	}
}

func setText(el *etree.Element, text string) {
	if text != "" {
		el.SetText(carriable(text))
	}
}

func trimmed[T any](parse func(string) (T, error)) func(string) (T, error) {
	return func(text string) (T, error) { return parse(xmltree.Trim(text)) }
}

// text makes the codec of an xsd:string, in which white space counts.
func text[T ~string]() codec[T] {
	c := simple(func(v T) string { return string(v) }, func(s string) (T, error) { return T(s), nil })
	c.absent = nil
	return c
}

func enumeration[T ~string](values ...T) codec[T] {
	names := make([]string, len(values))
	for i, value := range values {
		names[i] = string(value)
	}
	return simple(func(v T) string { return string(v) }, trimmed(func(s string) (T, error) {
		if !slices.Contains(names, s) {
			return "", badValue(s, "one of "+strings.Join(names, ", "))
		}
		return T(s), nil
	}))
}

func badValue(text, want string) error { return fmt.Errorf("%.*q is not %s", maxQuoted, text, want) }

func parseBool(text string) (bool, error) {
	switch text {
	case "true", "1":
		return true, nil
	case "false", "0":
		return false, nil
	}
	return false, badValue(text, "true or false")
}

func integer[T int | int64](lowest, highest int64) codec[T] {
	return simple(func(v T) string { return strconv.FormatInt(int64(v), 10) }, trimmed(func(s string) (T, error) {
		n, err := strconv.ParseInt(s, 10, 64)
		if err != nil || n < lowest || n > highest {
			return 0, badValue(s, fmt.Sprintf("a whole number from %d to %d", lowest, highest))
		}
		return T(n), nil
	}))
}

// parseCount reads an xsd:nonNegativeInteger. That type has no upper end, so a larger value reads as the largest int.
func parseCount(text string) (int, error) {
	n, err := strconv.Atoi(text)
	tooLarge := errors.Is(err, strconv.ErrRange) && strings.Trim(strings.TrimPrefix(text, "+"), "0123456789") == ""
	if n < 0 || (err != nil && !tooLarge) {
		return 0, badValue(text, "a whole number from 0 up")
	}
	return n, nil
}

func writeQName(el *etree.Element, name *xml.Name) {
	text := name.Local
	if name.Space == xmlNamespace {
		text = "xml:" + text
	} else if canBind(name.Space) {
		text = xmltree.Qualify(el, xml.Name{Space: carriable(name.Space), Local: name.Local}, prefixFor(name.Space))
	}
	setText(el, text)
}

const xmlNamespace = "http://www.w3.org/XML/1998/namespace"

// canBind reports whether XML lets a document declare a prefix for a namespace.
func canBind(namespace string) bool {
	return namespace != "" && namespace != xmlNamespace && namespace != "http://www.w3.org/2000/xmlns/"
}

func isNCName(text string) bool {
	name, err := xmltree.ResolveQName(nil, text)
	return err == nil && name.Local == carriable(text)
}

func readQName(_ *decoder, el *etree.Element, name *xml.Name) error {
	text, err := textOf(el)
	if err == nil {
		*name, err = xmltree.ResolveName(el, text)
	}
	return err
}
