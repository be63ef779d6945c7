package stubs

import (
	"encoding/json"
	"encoding/xml"
	"math"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/beevik/etree"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// anyElement lets the tests range over elements of every type.
type anyElement interface {
	name() xml.Name
	valueType() reflect.Type
	encodeValue(v reflect.Value) *etree.Element
	decodeValue(el *etree.Element, strict bool) (reflect.Value, error)
}

func (e Element[T]) name() xml.Name          { return e.Name }
func (e Element[T]) valueType() reflect.Type { return reflect.TypeFor[T]() }

func (e Element[T]) encodeValue(v reflect.Value) *etree.Element { return e.Encode(v.Interface().(T)) }

func (e Element[T]) decodeValue(el *etree.Element, strict bool) (reflect.Value, error) {
	v, err := e.decode(el, &decoder{strict: strict})
	return reflect.ValueOf(&v).Elem(), err
}

func parse(t require.TestingT, text string) *etree.Element {
	el, err := xmltree.Parse([]byte(text), xmltree.BulkLimits)
	require.NoError(t, err, text)
	return el
}

// overTheWire returns an element as its receiver sees it.
func overTheWire(t require.TestingT, el *etree.Element) *etree.Element {
	return parse(t, string(xmltree.Marshal(el)))
}

// A sampler makes values that the schemas allow.
type sampler struct {
	t     *rapid.T
	leave func() bool // whether to leave out an optional field
}

func pick[T any](s sampler, values ...T) T { return rapid.SampledFrom(values).Draw(s.t, "choice") }

func (s sampler) value(of reflect.Type) reflect.Value {
	v := reflect.New(of).Elem()
	if leaf := s.leaf(v.Interface()); leaf != nil {
		v.Set(reflect.ValueOf(leaf))
		return v
	}
	switch of.Kind() {
	case reflect.String:
		v.SetString(carriable(pick(s, "", " ", "<&>\"'\r\n\t]]>") + rapid.StringN(0, 8, -1).Draw(s.t, "text")))
		for _, values := range allEnumerations {
			if list := reflect.ValueOf(values); list.Type().Elem() == of {
				v.Set(list.Index(rapid.IntRange(0, list.Len()-1).Draw(s.t, "constant")))
			}
		}
	case reflect.Pointer:
		v.Set(s.value(of.Elem()).Addr())
	case reflect.Slice:
		for range pick(s, 1, 2) {
			v.Set(reflect.Append(v, s.value(of.Elem())))
		}
	default:
		for field, value := range v.Fields() {
			// A wildcard may need one element, and its tag does not say so.
			if !strings.HasSuffix(field.Tag.Get("json"), ",omitzero") || field.Name == "Any" || !s.leave() {
				value.Set(s.value(field.Type))
			}
		}
	}
	return v
}

func (s sampler) leaf(zero any) any {
	switch zero.(type) {
	case bool:
		return rapid.Bool().Draw(s.t, "bool")
	case int:
		return rapid.IntRange(math.MinInt32, math.MaxInt32).Draw(s.t, "int")
	case *int:
		return new(rapid.IntMin(0).Draw(s.t, "count"))
	case int64:
		return rapid.Int64().Draw(s.t, "long")
	case time.Time:
		const year9999 = 253402300799
		return time.Unix(rapid.Int64Range(0, year9999).Draw(s.t, "seconds"), pick[int64](s, 0, 1, 999_999_999)).UTC()
	case Duration:
		return Duration(rapid.Int64().Draw(s.t, "duration"))
	case Termination:
		return pick(s, TerminateAt(s.leaf(time.Time{}).(time.Time)), TerminateAfter(0), TerminateAfter(time.Hour))
	case URI:
		return pick[URI](s, "https://grid.example:8443/wsrf/services/DynamicGroupService/g1?a=1&b=2", "urn:x")
	case gsi.DN:
		return gsi.MustParseDN(pick(s, "/O=Lab/CN=Alice", "/O=R&D <x>/CN=José", `CN=ends in a space\ ,O=Lab`))
	case resource.URL:
		return resource.MustParse(pick(s, "gsiftp://se.example/data", "https://[::1]:8443/a%20b/c&d"))
	case xml.Name:
		return xml.Name{Space: pick(s, "", Namespace, NamespaceProperties, "urn:other", xmlNamespace), Local: "Name"}
	case Expression:
		return pick(s, SimpleTopic(xml.Name{Space: "urn:other", Local: "Loans"}), Expression{DialectXPath, "//p:a[. < 1]", map[string]string{"p": "urn:p"}})
	case Elements:
		// Some of the official wildcards admit only declared elements.
		return Elements{parse(s.t, pick(s,
			`<GroupPolicy xmlns="urn:gridshare:v1"><MinShares>1</MinShares></GroupPolicy>`,
			`<g:GroupKey xmlns:g="urn:gridshare:v1" xmlns:p="urn:p" p:a="1">p:x</g:GroupKey>`,
		))}
	}
	return nil
}

// comparableForm returns a value as JSON, without the namespace declarations that its open content and its expressions
// have inherited from the message around them.
func comparableForm(t require.TestingT, v reflect.Value) string {
	inherited := func(prefix, namespace string) bool { return prefixes[namespace] != "" && prefix != "" }
	var strip func(v reflect.Value)
	strip = func(v reflect.Value) {
		switch value := v.Interface().(type) {
		case Elements:
			for _, el := range value {
				el.Attr = slices.DeleteFunc(el.Attr, func(a etree.Attr) bool {
					return a.Space == "xmlns" && a.Key != el.Space && inherited(a.Key, a.Value)
				})
			}
		case Expression:
			for prefix, namespace := range value.Namespaces {
				if inherited(prefix, namespace) || namespace == "" {
					delete(value.Namespaces, prefix)
				}
			}
		default:
			for _, part := range partsOf(v) {
				strip(part)
			}
		}
	}
	strip(v)
	text, err := json.Marshal(v.Interface())
	require.NoError(t, err)
	return string(text)
}

func partsOf(v reflect.Value) []reflect.Value {
	var parts []reflect.Value
	switch {
	case v.Kind() == reflect.Pointer && !v.IsNil():
		parts = append(parts, v.Elem())
	case v.Kind() == reflect.Slice:
		for _, item := range v.Seq2() {
			parts = append(parts, item)
		}
	case v.Kind() == reflect.Struct:
		for field, value := range v.Fields() {
			if field.IsExported() {
				parts = append(parts, value)
			}
		}
	}
	return parts
}

// examples returns an element with every optional field, and one with none.
func examples(e anyElement) (full, bare *etree.Element) {
	example := func(leave bool) *etree.Element {
		return rapid.Custom(func(t *rapid.T) *etree.Element {
			rapid.Bool().Draw(t, "rapid insists on one draw")
			return e.encodeValue(sampler{t, func() bool { return leave }}.value(e.valueType()))
		}).Example(1)
	}
	return example(false), example(true)
}
