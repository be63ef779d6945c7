package tomlfile

import (
	"bytes"
	"encoding"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/gridshare/gridshare/internal/textfile"
)

// A valueChecker compares each value of a document with the type that will hold it.
//
// The decoder alone is not enough. It bypasses UnmarshalText for named string and integer types, so a
// misspelt setting would be stored as it stands and a duration of 12 would be 12 nanoseconds.
// Its messages also speak of Go types, and not of keys.
type valueChecker struct {
	parser unstable.Parser
}

// checkValues leaves syntax and unknown keys to the decoder.
func checkValues(text []byte, root reflect.Type) *textfile.Error {
	var c valueChecker
	c.parser.Reset(text)
	table := place{holder: root}
	for c.parser.NextExpression() {
		switch node := c.parser.Expression(); node.Kind {
		case unstable.Table, unstable.ArrayTable:
			table = place{holder: root}.enter(node.Key())
		case unstable.KeyValue:
			if fault := c.check(table.enter(node.Key()), node.Value()); fault != nil {
				return fault
			}
		default:
		}
	}
	return nil
}

// A place is a position in both the document and the Go type.
type place struct {
	key    string
	offset uint32
	holder reflect.Type // nil under an unknown key
}

func (p place) enter(key unstable.Iterator) place {
	for key.Next() {
		part := key.Node()
		name := string(part.Data)
		p = place{key: strings.TrimPrefix(p.key+"."+name, "."), offset: part.Raw.Offset, holder: memberType(p.holder, name)}
	}
	return p
}

func memberType(table reflect.Type, name string) reflect.Type {
	if table == nil {
		return nil
	}
	switch table.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array:
		return memberType(table.Elem(), name)
	case reflect.Map:
		return table.Elem()
	case reflect.Struct:
		for _, field := range reflect.VisibleFields(table) {
			if field.IsExported() && strings.EqualFold(keyOf(field), name) {
				return field.Type
			}
		}
	default:
	}
	return nil
}

func (c *valueChecker) check(at place, value *unstable.Node) *textfile.Error {
	if at.holder == nil {
		return nil
	}
	for at.holder.Kind() == reflect.Pointer {
		at.holder = at.holder.Elem()
	}
	at.offset = max(at.offset, value.Raw.Offset)
	if err := checkValue(at.holder, value); err != nil {
		line := 1 + bytes.Count(c.parser.Data()[:at.offset], []byte("\n"))
		return &textfile.Error{Line: line, Err: fmt.Errorf("%s: %w", printableKey(at.key), err)}
	}
	for children := value.Children(); children.Next(); {
		child, inner := children.Node(), at
		switch kind := at.holder.Kind(); {
		case child.Kind == unstable.KeyValue:
			child, inner = child.Value(), at.enter(child.Key())
		case kind == reflect.Slice || kind == reflect.Array:
			inner.holder = at.holder.Elem()
		}
		if fault := c.check(inner, child); fault != nil {
			return fault
		}
	}
	return nil
}

func checkValue(holder reflect.Type, value *unstable.Node) error {
	if holder == reflect.TypeFor[time.Time]() {
		return nil // TOML has dates of its own, which the decoder checks
	}
	want := func(kind unstable.Kind, description string) error {
		if value.Kind != kind {
			return errors.New("want " + description)
		}
		return nil
	}
	target := reflect.New(holder)
	if custom, ok := reflect.TypeAssert[encoding.TextUnmarshaler](target); ok {
		if err := want(unstable.String, "text in quotes"); err != nil {
			return err
		}
		if err := custom.UnmarshalText(value.Data); err != nil {
			return err
		}
		if holder.Kind() == reflect.String && target.Elem().String() != string(value.Data) {
			return fmt.Errorf("write it as %q", target.Elem().String())
		}
		return nil
	}
	switch kind := holder.Kind(); {
	case kind == reflect.String:
		return want(unstable.String, "text in quotes")
	case kind == reflect.Bool:
		return want(unstable.Bool, "true or false, without quotes")
	case target.Elem().CanInt() || target.Elem().CanUint():
		return want(unstable.Integer, "a whole number, without quotes")
	case target.Elem().CanFloat() && value.Kind != unstable.Integer:
		return want(unstable.Float, "a number, without quotes")
	case kind == reflect.Slice:
		return want(unstable.Array, "a list in square brackets")
	case kind == reflect.Map, kind == reflect.Struct:
		return want(unstable.InlineTable, "a table")
	}
	return nil
}

// printableKey quotes a key only when it would not show as it is.
func printableKey(key string) string {
	if quoted := strconv.Quote(key); quoted != `"`+key+`"` {
		return quoted
	}
	return key
}
